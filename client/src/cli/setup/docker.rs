//! An entry under `credHelpers` in docker's `config.json`, which skopeo and podman read too.

use authd_proto::Result;

use super::json::Object;
use super::{Job, Mode, Replaced, RuleArgs, TextFile, Tool, is_on_path, path_from};
use crate::cli::errors::usage;
use crate::cli::output::say;

const HELPER: &str = "docker-credential-authd";
const TABLE: &str = "credHelpers";
const OURS: &str = "\"authd\"";

/// Docker looks up its own hub under a URL, and every other registry under its host.
const HUB_HOST: &str = "index.docker.io";
const HUB_KEY: &str = "https://index.docker.io/v1/";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The registry as it stands in image names, such as registry.example.com:5000
    registry: String,
    #[command(flatten)]
    rule: RuleArgs,
    #[command(flatten)]
    pub(super) mode: Mode,
}

struct Docker {
    key: String,
}

pub(super) fn job(args: Args) -> Result<Job> {
    let registry = args.registry.trim().to_ascii_lowercase();
    let host = registry.strip_prefix("https://").unwrap_or(&registry);
    let host = host
        .trim_end_matches('/')
        .trim_end_matches("/v1")
        .trim_end_matches("/v2");
    if host.contains('/') {
        let message =
            "docker tells a helper only the registry's host and port, with no scheme or path";
        return Err(usage(message, "give the registry as HOST or HOST:PORT"));
    }
    let (host, key) = if ["docker.io", HUB_HOST].contains(&host) {
        (HUB_HOST, HUB_KEY)
    } else {
        (host, host)
    };
    if !args.mode.undo && !is_on_path(HELPER) {
        say(format!(
            "warning: {HELPER} is not on PATH, and docker looks nowhere else"
        ));
    }
    Ok(Job {
        tool: Box::new(Docker {
            key: key.to_owned(),
        }),
        file: TextFile::open(&path_from("DOCKER_CONFIG", ".docker")?.join("config.json"))?,
        rule: Some(args.rule.rule(host.to_owned())),
    })
}

impl Tool for Docker {
    fn name(&self) -> String {
        format!("docker {}", self.key)
    }

    fn action(&self) -> String {
        format!("set {TABLE}.\"{}\" to {OURS}", self.key)
    }

    fn apply(&self, text: &str) -> Result<(String, Option<Replaced>), String> {
        let root = Object::parse(if text.trim().is_empty() { "{}\n" } else { text })?;
        let helpers = helpers(&root)?;
        let earlier = helpers.get(&self.key);
        if earlier == Some(OURS) {
            return Ok((text.to_owned(), None));
        }
        let earlier_table = root.get(TABLE).filter(|_| helpers.lead().is_none());
        let replaced = [("helper", earlier), ("table", earlier_table)]
            .into_iter()
            .filter_map(|(name, value)| Some((name.to_owned(), value?.to_owned())));
        let lead = root.lead().unwrap_or("\n\t");
        let deeper = format!(
            "{lead}{}",
            lead.rsplit_once('\n').map_or("", |(_, indent)| indent)
        );
        let table = helpers.set(&self.key, OURS, (&deeper, lead));
        Ok((
            root.set(TABLE, &table, (lead, "\n")),
            Some(replaced.collect()),
        ))
    }

    fn revert(&self, text: &str, replaced: &Replaced) -> Result<String, String> {
        let root = Object::parse(if text.trim().is_empty() { "{}" } else { text })?;
        let helpers = helpers(&root)?;
        if helpers.get(&self.key) != Some(OURS) {
            return Ok(text.to_owned());
        }
        let table = match replaced.get("helper") {
            Some(earlier) => helpers.set(&self.key, earlier, ("", "")),
            None => helpers.remove(&self.key),
        };
        Ok(
            match if table == "{}" {
                replaced.get("table")
            } else {
                Some(&table)
            } {
                Some(table) => root.set(TABLE, table, ("", "")),
                None => root.remove(TABLE),
            },
        )
    }
}

fn helpers<'a>(root: &Object<'a>) -> Result<Object<'a>, String> {
    let table = root.get(TABLE).filter(|table| *table != "null");
    Object::parse(table.unwrap_or("{}")).map_err(|_| format!("{TABLE} is not an object"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_layout_comes_back_byte_for_byte() {
        let docker = Docker {
            key: "r.test".into(),
        };
        for before in [
            "{}\n",
            "{\"z\":1,\"a\":[1, 2]}\n",
            "{\n    \"credHelpers\": null\n}\n",
            "{\n  \"credHelpers\": { },\n  \"a\": 1\n}\n",
            "{\n\t\"credHelpers\": {\n\t\t\"z.test\": \"gcloud\"\n\t}\n}\n",
            "{ \"credHelpers\": { \"r.test\": \"pass\", \"a\": \"b\" } }\n",
        ] {
            let (after, replaced) = docker.apply(before).unwrap();
            assert_eq!(
                serde_json::from_str::<serde_json::Value>(&after).unwrap()[TABLE]["r.test"],
                "authd"
            );
            assert_eq!(docker.apply(&after).unwrap(), (after.clone(), None));
            assert_eq!(docker.revert(&after, &replaced.unwrap()).unwrap(), before);
        }
    }

    #[test]
    fn a_new_entry_is_indented_like_the_rest() {
        let (after, _) = Docker { key: "r".into() }
            .apply("{\n  \"z\": 1\n}\n")
            .unwrap();
        assert_eq!(
            after,
            "{\n  \"z\": 1,\n  \"credHelpers\": {\n    \"r\": \"authd\"\n  }\n}\n"
        );
    }
}
