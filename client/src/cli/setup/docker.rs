//! An entry under `credHelpers` in docker's `config.json`, which skopeo and podman read too.

use std::path::PathBuf;

use authd_proto::Result;
use serde_json::Value;

use super::journal::Journal;
use super::json::{self, Object};
use super::options::{Mode, RuleArgs};
use super::places::path_from;
use super::podman;
use super::text_file::TextFile;
use super::tool::{Applied, Edit, Job, Kind, Name, Refusal, Replaced, Tool};
use crate::cli::errors::usage;
use crate::cli::output::warning;
use crate::programs;

const HELPER: &str = "docker-credential-authd";
const TABLE: &str = "credHelpers";
const OURS: &str = "\"authd\"";

/// Docker looks up its own hub under a URL, and every other registry under its host.
const HUB_KEY: &str = "https://index.docker.io/v1/";

#[derive(clap::Args)]
pub(super) struct Args {
    /// The registry as it stands in image names, such as registry.example.com:5000
    registry: String,
    #[command(flatten)]
    rule: RuleArgs,
    #[command(flatten)]
    pub(super) mode: Mode,
}

/// An entry in docker's or podman's file. Its key is the name's target.
pub(super) struct Registry(pub(super) Name);

pub(super) fn job(args: Args, journal: &Journal) -> Result<Job> {
    let host = parse_registry(&args.registry)?;
    if !args.mode.undo && programs::on_path(HELPER).is_none() {
        warning(format!(
            "{HELPER} is not on PATH, and docker looks nowhere else"
        ));
    }

    let podmans_key = podman::registry_name(&host);
    let is_hub = podmans_key == podman::registry_name(HUB_KEY);
    let dockers_key = if is_hub { HUB_KEY } else { &host };

    let config = path_from("DOCKER_CONFIG", ".docker")?.join("config.json");
    let mut edits = vec![Edit::new(Registry::new(Kind::Docker, dockers_key), &config)];
    if is_hub {
        edits.push(Edit::new(Registry::new(Kind::Podman, podmans_key), &config));
    }

    let podmans_files = if args.mode.undo {
        podmans_recorded_files(podmans_key, journal)
    } else {
        podman::files_in_the_way(podmans_key)
    };
    for path in podmans_files {
        edits.push(Edit::new(Registry::new(Kind::Podman, podmans_key), path));
    }

    let rule = args
        .rule
        .rule(dockers_key.trim_end_matches("/v1/").to_owned());
    Ok(Job {
        edits,
        rule: Some(rule),
    })
}

impl Registry {
    fn new(kind: Kind, key: &str) -> Self {
        Self(Name::new(kind, key))
    }

    fn key(&self) -> &str {
        &self.0.target
    }

    fn is_ours(&self, text: &str) -> Result<bool, Refusal> {
        let helpers = Object::parse(text)?.child(TABLE)?;
        Ok(helpers.get(self.key()) == Some(OURS))
    }
}

impl Tool for Registry {
    fn name(&self) -> Name {
        self.0.clone()
    }

    fn action(&self) -> String {
        format!("set {TABLE}.\"{}\" to {OURS}", self.key())
    }

    fn lines(&self) -> String {
        format!(
            "\"{TABLE}\": {{\n  {}: {OURS}\n}}\n",
            Value::from(self.key())
        )
    }

    fn apply(&self, text: &str) -> Result<Applied, Refusal> {
        if self.is_ours(text)? {
            return Ok(Applied::unchanged(text));
        }

        json::set_entry(text, TABLE, self.key(), OURS)
    }

    fn revert(&self, text: &str, replaced: &Replaced) -> Result<String, Refusal> {
        if !self.is_ours(text)? {
            return Ok(text.to_owned());
        }

        json::restore_entry(text, TABLE, self.key(), replaced)
    }

    fn helper(&self, text: &str) -> Option<Vec<String>> {
        self.is_ours(text).ok()?.then(|| vec![HELPER.to_owned()])
    }
}

/// Podman's own files that a set-up has given our helper for this registry.
fn podmans_recorded_files(key: &str, journal: &Journal) -> Vec<PathBuf> {
    let name = Name::new(Kind::Podman, key);

    let mut files = podman::files();
    files.retain(|path| TextFile::open(path).is_ok_and(|file| journal.has(&name, &file)));
    files
}

/// The registry's `HOST[:PORT]`, from the forms in which people write it.
fn parse_registry(text: &str) -> Result<String> {
    let registry = text.trim().to_ascii_lowercase();
    let host = registry
        .trim_start_matches("https://")
        .trim_end_matches('/')
        .trim_end_matches("/v1")
        .trim_end_matches("/v2");

    if host.contains('/') {
        let message =
            "docker tells a helper only the registry's host and port, with no scheme or path";
        return Err(usage(message, "give the registry as HOST or HOST:PORT"));
    }
    Ok(host.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::setup::tool::assert_round_trip;

    #[test]
    fn every_layout_comes_back_byte_for_byte() {
        for before in [
            "{}\n",
            "{\"z\":1,\"a\":[1, 2]}\n",
            "{\n    \"credHelpers\": null\n}\n",
            "{\n  \"credHelpers\": { },\n  \"a\": 1\n}\n",
            "{\n\t\"credHelpers\": {\n\t\t\"z.test\": \"gcloud\"\n\t}\n}\n",
            "{ \"credHelpers\": { \"r.test\": \"pass\", \"a\": \"b\" } }\n",
        ] {
            let after = assert_round_trip(&Registry::new(Kind::Docker, "r.test"), before);
            let parsed: Value = serde_json::from_str(&after).unwrap();
            assert_eq!(parsed[TABLE]["r.test"], "authd");
        }
    }

    #[test]
    fn a_new_entry_is_indented_like_the_rest() {
        let after = assert_round_trip(&Registry::new(Kind::Docker, "r"), "{\n  \"z\": 1\n}\n");
        assert_eq!(
            after,
            "{\n  \"z\": 1,\n  \"credHelpers\": {\n    \"r\": \"authd\"\n  }\n}\n"
        );
    }
}
