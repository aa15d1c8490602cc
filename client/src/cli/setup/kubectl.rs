//! A kubeconfig user that runs our helper, and a context pointed at it.
//!
//! The earlier user stays in the file, so the journal needs its name and none of its credentials. Lines are
//! edited in place, because `kubectl config` would drop the file's comments.

use std::ops::Range;

use authd_proto::Result;
use saphyr::{LoadableYamlNode, MarkedYaml, Marker, SafelyIndex};
use serde_json::json;

use super::{Job, Mode, Replaced, TextFile, Tool, helper_command, path_from};
use crate::cli::errors::usage;
use crate::cli::flags::SelectionArgs;

const HELPER: &str = "kubectl-credential-authd";
const UNUSUAL: &str =
    "it is JSON or unusual YAML; `kubectl config use-context NAME` rewrites it in the usual form";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The context [default: the current one]
    context: Option<String>,
    /// Send the login's ID token, as a cluster that trusts the provider directly expects
    #[arg(long)]
    id_token: bool,
    /// The version of the credential API; kubectl before 1.22 needs v1beta1
    #[arg(long, value_name = "VERSION", default_value = "v1", value_parser = ["v1", "v1beta1"])]
    api_version: String,
    #[command(flatten)]
    pub(super) mode: Mode,
    #[command(flatten)]
    selection: SelectionArgs,
}

struct Kubectl {
    context: String,
    api_version: String,
    command: String,
    arguments: Vec<String>,
}

pub(super) fn job(args: Args) -> Result<Job> {
    let paths = path_from("KUBECONFIG", ".kube/config")?;
    let paths = std::env::split_paths(&paths).filter(|path| !path.as_os_str().is_empty());
    let files: Vec<TextFile> = paths
        .map(|path| TextFile::open(&path))
        .collect::<Result<_>>()?;
    let parsed = files
        .iter()
        .map(|file| parse(file.text()).map_err(|cause| file.unusable(&cause)));
    let configs: Vec<MarkedYaml> = parsed.collect::<Result<_>>()?;
    let current = || {
        configs
            .iter()
            .find_map(|config| text_at(config, "current-context").filter(|name| !name.is_empty()))
    };
    let context = args.context.or_else(|| current().map(str::to_owned));
    let context = context.ok_or_else(|| {
        usage(
            "there is no current context",
            "name one: `auth-client setup kubectl CONTEXT`",
        )
    })?;
    let holder = configs
        .iter()
        .position(|config| named(config, "contexts", &context).is_some());
    drop(configs);
    let file = holder
        .and_then(|index| files.into_iter().nth(index))
        .ok_or_else(|| {
            usage(
                format!("the kubeconfig has no context {context}"),
                "see `kubectl config get-contexts`",
            )
        })?;
    let mut arguments = args.selection.to_words();
    arguments.extend(args.id_token.then(|| "--id-token".to_owned()));
    // Before 1.20, kubectl does not tell the helper which version it expects.
    if args.api_version != "v1" {
        arguments.push(format!("--api-version={}", args.api_version));
    }
    let tool = Kubectl {
        context,
        api_version: args.api_version,
        command: helper_command(HELPER)?,
        arguments,
    };
    Ok(Job {
        tool: Box::new(tool),
        file,
        rule: None,
    })
}

impl Tool for Kubectl {
    fn name(&self) -> String {
        format!("kubectl {}", self.context)
    }

    fn action(&self) -> String {
        let command = [std::slice::from_ref(&self.command), &self.arguments]
            .concat()
            .join(" ");
        format!(
            "give the context {} the user {}, which runs `{command}`,",
            self.context,
            self.user()
        )
    }

    fn apply(&self, text: &str) -> Result<(String, Option<Replaced>), String> {
        let (config, entry) = (parse(text)?, self.entry(""));
        let is_pointed = self.user_of_context(&config)? == Some(&self.user());
        let wanted = parse(&entry)?;
        if is_pointed && named(&config, "users", &self.user()) == wanted.get(0) {
            return Ok((text.to_owned(), None));
        }
        let mut replaced = Replaced::new();
        let with_user = self.add_user(&self.remove_user(text, &Replaced::new())?, &mut replaced)?;
        let (after, earlier) =
            self.point_context(&with_user, Some(&json!(self.user()).to_string()))?;
        replaced.extend(earlier.map(|earlier| ("user".to_owned(), earlier)));
        let config = parse(&after).map_err(|_| UNUSUAL)?;
        if named(&config, "users", &self.user()) != wanted.get(0)
            || self.user_of_context(&config)? != Some(&self.user())
        {
            return Err(UNUSUAL.to_owned());
        }
        Ok((after.clone(), (!is_pointed).then_some(replaced)))
    }

    fn revert(&self, text: &str, replaced: &Replaced) -> Result<String, String> {
        let mut after = self.remove_user(text, replaced)?;
        if self.user_of_context(&parse(text)?)? == Some(&self.user()) {
            after = self
                .point_context(&after, replaced.get("user").map(String::as_str))?
                .0;
        }
        parse(&after).map_err(|_| UNUSUAL)?;
        Ok(after)
    }
}

impl Kubectl {
    fn user(&self) -> String {
        format!("authd-{}", self.context)
    }

    /// Strings are written as JSON, which is also YAML.
    fn entry(&self, indent: &str) -> String {
        let lines = [
            format!("- name: {}", json!(self.user())),
            "  user:".to_owned(),
            "    exec:".to_owned(),
            format!(
                "      apiVersion: client.authentication.k8s.io/{}",
                self.api_version
            ),
            format!("      command: {}", json!(self.command)),
            format!("      args: {}", json!(self.arguments)),
            "      interactiveMode: Never".to_owned(),
        ];
        lines.map(|line| format!("{indent}{line}\n")).concat()
    }

    fn settings<'a>(&self, config: &'a MarkedYaml<'a>) -> Result<&'a MarkedYaml<'a>, &'static str> {
        named(config, "contexts", &self.context)
            .and_then(|entry| entry.get("context"))
            .ok_or(UNUSUAL)
    }

    fn user_of_context<'a>(
        &self,
        config: &'a MarkedYaml<'a>,
    ) -> Result<Option<&'a str>, &'static str> {
        Ok(text_at(self.settings(config)?, "user"))
    }

    /// Sets the context's user to `value`, or takes the key out. Also gives the earlier value, as written.
    fn point_context(
        &self,
        text: &str,
        value: Option<&str>,
    ) -> Result<(String, Option<String>), String> {
        let config = parse(text)?;
        let settings = self.settings(&config)?;
        let Some(key) = key_of(settings, "user") else {
            let first = settings
                .data
                .as_mapping()
                .and_then(|keys| keys.keys().next())
                .ok_or(UNUSUAL)?;
            let (line, indent) = own_line(text, first.span.start, "")?;
            let added = value
                .map(|value| format!("{indent}user: {value}\n"))
                .unwrap_or_default();
            return Ok((splice(text, line.start..line.start, &added), None));
        };
        let (line, indent) = own_line(text, key.span.start, "")?;
        let earlier = text[line.clone()]
            .split_once(':')
            .ok_or(UNUSUAL)?
            .1
            .trim()
            .to_owned();
        let changed = value
            .map(|value| format!("{indent}user: {value}\n"))
            .unwrap_or_default();
        Ok((splice(text, line, &changed), Some(earlier)))
    }

    fn add_user(&self, text: &str, replaced: &mut Replaced) -> Result<String, String> {
        let config = parse(text)?;
        let Some(key) = key_of(&config, "users") else {
            replaced.insert("users".to_owned(), String::new());
            return Ok(format!("{text}users:\n{}", self.entry("")));
        };
        let (line, _) = own_line(text, key.span.start, "")?;
        let Some(first) = config.get("users").and_then(|users| users.get(0)) else {
            replaced.insert("users".to_owned(), text[line.clone()].to_owned());
            return Ok(splice(text, line, &format!("users:\n{}", self.entry(""))));
        };
        let (_, indent) = own_line(text, first.span.start, "-")?;
        Ok(splice(text, line.end..line.end, &self.entry(indent)))
    }

    fn remove_user(&self, text: &str, replaced: &Replaced) -> Result<String, String> {
        let config = parse(text)?;
        let Some(user) = named(&config, "users", &self.user()) else {
            return Ok(text.to_owned());
        };
        let (first, indent) = own_line(text, user.span.start, "-")?;
        let deeper = format!("{indent} ");
        let rest = text[first.end..]
            .split_inclusive('\n')
            .take_while(|line| line.starts_with(&deeper));
        let end = first.end + rest.map(str::len).sum::<usize>();
        let is_only_user = config
            .get("users")
            .is_some_and(|users| users.get(1).is_none());
        Ok(match (replaced.get("users"), key_of(&config, "users")) {
            (Some(earlier), Some(key)) if is_only_user => splice(
                text,
                own_line(text, key.span.start, "")?.0.start..end,
                earlier,
            ),
            _ => splice(text, first.start..end, ""),
        })
    }
}

fn parse(text: &str) -> Result<MarkedYaml<'_>, String> {
    let documents = MarkedYaml::load_from_str(text)
        .map_err(|cause| format!("line {}: {}", cause.marker().line(), cause.info()))?;
    Ok(documents
        .into_iter()
        .next()
        .unwrap_or_else(|| MarkedYaml::value_from_str("")))
}

fn text_at<'a>(mapping: &'a MarkedYaml<'a>, key: &str) -> Option<&'a str> {
    mapping.get(key)?.data.as_str()
}

fn key_of<'a>(mapping: &'a MarkedYaml<'a>, name: &str) -> Option<&'a MarkedYaml<'a>> {
    mapping
        .data
        .as_mapping()?
        .keys()
        .find(|key| key.data.as_str() == Some(name))
}

fn named<'a>(config: &'a MarkedYaml<'a>, list: &str, name: &str) -> Option<&'a MarkedYaml<'a>> {
    config
        .get(list)?
        .data
        .as_sequence()?
        .iter()
        .find(|entry| text_at(entry, "name") == Some(name))
}

/// The line that `at` is on, and its indentation. Only `prefix` may stand between the two.
fn own_line<'a>(
    text: &'a str,
    at: Marker,
    prefix: &str,
) -> Result<(Range<usize>, &'a str), &'static str> {
    let mut lines = text.split_inclusive('\n');
    let start: usize = lines
        .by_ref()
        .take(at.line().saturating_sub(1))
        .map(str::len)
        .sum();
    let line = lines.next().ok_or(UNUSUAL)?;
    let before = line
        .get(..at.col())
        .filter(|before| before.trim() == prefix)
        .ok_or(UNUSUAL)?;
    Ok((
        start..start + line.len(),
        &before[..before.len() - before.trim_start().len()],
    ))
}

fn splice(text: &str, range: Range<usize>, with: &str) -> String {
    [&text[..range.start], with, &text[range.end..]].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    const CONTEXTS: &str =
        "# café\ncontexts:\n- context:\n    cluster: c\n    user: old # mine\n  name: dev\n";

    fn kubectl(arguments: &[&str]) -> Kubectl {
        let arguments = arguments.iter().map(ToString::to_string).collect();
        Kubectl {
            context: "dev".into(),
            api_version: "v1".into(),
            command: HELPER.into(),
            arguments,
        }
    }

    #[test]
    fn every_layout_comes_back_byte_for_byte() {
        for before in [
            CONTEXTS.to_owned(),
            CONTEXTS.replace("    user: old # mine\n", ""),
            format!("users: []\n{CONTEXTS}"),
            format!("{CONTEXTS}users: null\n"),
            format!("{CONTEXTS}users:\n- name: old\n  user:\n    token: t\n"),
            format!("users: # all\n  # first\n  - name: old\n    user: {{}}\n{CONTEXTS}"),
        ] {
            let (first, replaced) = kubectl(&[]).apply(&before).unwrap();
            let tool = kubectl(&["--org=a: #b"]);
            let (after, again) = tool.apply(&first).unwrap();
            assert!(
                again.is_none() && after.contains("a: #b") && after.matches(HELPER).count() == 1,
                "{after}"
            );
            assert_eq!(tool.apply(&after).unwrap().0, after);
            assert_eq!(tool.revert(&after, &replaced.unwrap()).unwrap(), before);
        }
    }

    #[test]
    fn a_layout_that_lines_cannot_edit_is_refused() {
        for odd in [
            r#"{"contexts": [{"name": "dev", "context": {"user": "old"}}], "users": []}"#
                .to_owned(),
            "contexts:\n- {name: dev, context: {user: old}}\n".to_owned(),
            format!("{CONTEXTS}users: [{{name: old}}]\n"),
        ] {
            assert_eq!(kubectl(&[]).apply(&odd).unwrap_err(), UNUSUAL);
        }
    }
}
