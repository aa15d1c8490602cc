//! A kubeconfig user that runs our helper, and a context pointed at it.
//!
//! The earlier user stays in the file, so the journal needs its name and none of its credentials.
//! Lines are edited in place, because `kubectl config` would drop the file's comments. Each result
//! is parsed again, and refused unless all else means what it did.

use std::ops::Range;

use serde_json::json;

use super::kubeconfig::{Kubeconfig, all_else, key_of, user_name};
use crate::cli::setup::tool::{Applied, Kind, Name, Refusal, Replaced, Tool};

/// The journal's names for the context's earlier user, and for a `users` line with no entries.
const EARLIER_USER: &str = "user";
const EARLIER_USERS_LINE: &str = "users";

const UNUSUAL: &str = "it is JSON, or YAML that cannot be edited line by line";
const SHARED: &str = "it has anchors or `<<`, so an edit could change other contexts";
const REWRITE_REMEDY: &str = "make the change above by hand, or have kubectl rewrite the file, \
    without its comments: `kubectl config view --raw --kubeconfig FILE >FILE.new && mv FILE.new FILE`";

/// One set-up: a user, and the context that has it.
#[derive(Default)]
pub(in crate::cli::setup) struct Kubectl {
    /// What the user is named after: the context's name at the time, unless that was taken.
    pub(super) name: String,
    /// `None` for whichever context has the user now.
    pub(super) context: Option<String>,
    pub(super) api_version: String,
    pub(super) command: String,
    pub(super) arguments: Vec<String>,
}

impl Tool for Kubectl {
    fn name(&self) -> Name {
        Name::new(Kind::Kubectl, &self.name)
    }

    fn action(&self) -> String {
        format!(
            "give the context {} the user {}, which runs `{}`,",
            self.context.as_ref().unwrap_or(&self.name),
            self.user(),
            self.words().join(" ")
        )
    }

    fn lines(&self) -> String {
        let context = json!(self.context.as_ref().unwrap_or(&self.name));
        let user = json!(self.user());

        format!(
            "# Under `users`:\n{}# In the context {context} alone, after any `<<`:\n    user: {user}\n",
            self.entry("")
        )
    }

    fn apply(&self, text: &str) -> Result<Applied, Refusal> {
        let config = Kubeconfig::parse(text)?;
        let context = self.context_in(&config).ok_or_else(|| refuse(UNUSUAL))?;
        if self.is_in_force(&config, context) {
            return Ok(Applied::unchanged(text));
        }
        if config.shares_nodes() {
            return Err(refuse(SHARED));
        }

        let mut replaced = Replaced::new();
        let edited = self.edit(&config, context, &mut replaced);
        let edited = edited.ok_or_else(|| refuse(UNUSUAL))?;

        let is_in_force = Kubeconfig::parse(&edited).is_ok_and(|it| self.is_in_force(&it, context));
        if !is_in_force || !self.keeps_all_else(text, &edited, context) {
            return Err(refuse(UNUSUAL));
        }

        let was_pointed = config.user_of(context) == Some(&self.user());
        Ok(Applied {
            text: edited,
            replaced: (!was_pointed).then_some(replaced),
        })
    }

    fn revert(&self, text: &str, replaced: &Replaced) -> Result<String, Refusal> {
        let config = Kubeconfig::parse(text)?;
        let context = self.context_in(&config).unwrap_or_default();

        let reverted = self.take_back(&config, context, replaced);
        match reverted {
            Some(reverted) if self.keeps_all_else(text, &reverted, context) => Ok(reverted),
            _ => Err(Refusal::Unsafe {
                cause: if config.shares_nodes() {
                    SHARED
                } else {
                    UNUSUAL
                }
                .to_owned(),
                remedy: format!(
                    "take the user {} out by hand, and run this again",
                    self.user()
                ),
            }),
        }
    }

    fn helper(&self, text: &str) -> Option<Vec<String>> {
        let config = Kubeconfig::parse(text).ok()?;
        if config.contexts_of(&self.user()).is_empty() {
            return None;
        }

        config.helper_words(&self.user())
    }
}

impl Kubectl {
    pub(in crate::cli::setup) fn named(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            ..Self::default()
        }
    }

    fn user(&self) -> String {
        user_name(&self.name)
    }

    fn words(&self) -> Vec<String> {
        [std::slice::from_ref(&self.command), &self.arguments].concat()
    }

    /// The user's entry. Strings are written as JSON, which is also YAML.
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

    /// The context that is meant: the given one, else the one of the set-up's name if it has the
    /// user, else the only one that has.
    fn context_in<'a>(&'a self, config: &'a Kubeconfig<'_>) -> Option<&'a str> {
        if let Some(context) = &self.context {
            return Some(context);
        }

        match config.contexts_of(&self.user()).as_slice() {
            [only] => Some(only),
            several => several.contains(&self.name.as_str()).then_some(&self.name),
        }
    }

    fn is_in_force(&self, config: &Kubeconfig<'_>, context: &str) -> bool {
        let user = self.user();
        let wanted_text = format!("users:\n{}", self.entry(""));
        let Ok(wanted) = Kubeconfig::parse(&wanted_text) else {
            return false;
        };

        config.user_of(context) == Some(&user) && config.user(&user) == wanted.user(&user)
    }

    /// Whether two texts mean the same, but for our user and for which user the context has.
    fn keeps_all_else(&self, before: &str, after: &str, context: &str) -> bool {
        let user = self.user();
        before == after || all_else(before, &user, context) == all_else(after, &user, context)
    }

    /// Writes the user afresh, and points the context at it. Like each step below, it gives `None`
    /// for a layout that lines cannot edit.
    fn edit(
        &self,
        config: &Kubeconfig<'_>,
        context: &str,
        replaced: &mut Replaced,
    ) -> Option<String> {
        if let Some(earlier) = user_as_written(config, context) {
            replaced.insert(EARLIER_USER.to_owned(), earlier.to_owned());
        }

        let without_user = self.remove_user(config, None)?;
        let with_user = self.add_user(&Kubeconfig::parse(&without_user).ok()?, replaced)?;

        let name = json!(self.user()).to_string();
        point_context(&Kubeconfig::parse(&with_user).ok()?, context, Some(&name))
    }

    /// Gives the context its earlier user, and removes ours unless another context has it.
    fn take_back(
        &self,
        config: &Kubeconfig<'_>,
        context: &str,
        replaced: &Replaced,
    ) -> Option<String> {
        let user = self.user();

        let mut text = config.text.to_owned();
        if config.user_of(context) == Some(&user) {
            let earlier = replaced.get(EARLIER_USER).map(String::as_str);
            text = point_context(config, context, earlier)?;
        }

        let config = Kubeconfig::parse(&text).ok()?;
        if !config.contexts_of(&user).is_empty() {
            return Some(text.clone());
        }
        self.remove_user(&config, replaced.get(EARLIER_USERS_LINE))
    }

    fn add_user(&self, config: &Kubeconfig<'_>, replaced: &mut Replaced) -> Option<String> {
        let text = config.text;
        let end = text.len();

        let users_line = match key_of(&config.root, "users") {
            Some(key) => config.own_line(key, "")?.range,
            None => end..end,
        };
        let Some(first_user) = config.entries("users").first() else {
            replaced.insert(
                EARLIER_USERS_LINE.to_owned(),
                text[users_line.clone()].to_owned(),
            );
            return Some(splice(
                text,
                users_line,
                &format!("users:\n{}", self.entry("")),
            ));
        };

        let indent = config.own_line(first_user, "-")?.indent;
        Some(splice(
            text,
            users_line.end..users_line.end,
            &self.entry(indent),
        ))
    }

    /// Takes our user's lines out. If it was the only one, the `users` line becomes the earlier one.
    fn remove_user(
        &self,
        config: &Kubeconfig<'_>,
        earlier_line: Option<&String>,
    ) -> Option<String> {
        let text = config.text;
        let Some(user) = config.user(&self.user()) else {
            return Some(text.to_owned());
        };

        let first_line = config.own_line(user, "-")?;
        let deeper = format!("{} ", first_line.indent);
        let following = text[first_line.range.end..].split_inclusive('\n');
        let own_lines = following.take_while(|line| line.starts_with(&deeper));
        let end = first_line.range.end + own_lines.map(str::len).sum::<usize>();

        if let Some(earlier_line) = earlier_line
            && config.entries("users").len() == 1
        {
            let users_line = config.own_line(key_of(&config.root, "users")?, "")?;
            return Some(splice(text, users_line.range.start..end, earlier_line));
        }
        Some(splice(text, first_line.range.start..end, ""))
    }
}

/// What follows `user:` in a context, with any comment.
fn user_as_written<'a>(config: &Kubeconfig<'a>, context: &str) -> Option<&'a str> {
    let line = config.own_line(key_of(config.context(context)?, "user")?, "")?;
    let (_, value) = config.text[line.range].split_once(':')?;

    Some(value.trim())
}

/// Sets the context's `user` to a value as written, or takes the key out.
fn point_context(config: &Kubeconfig<'_>, context: &str, value: Option<&str>) -> Option<String> {
    let settings = config.context(context)?;

    let line = if let Some(key) = key_of(settings, "user") {
        config.own_line(key, "")?
    } else {
        let first_key = settings.data.as_mapping()?.keys().next()?;
        let mut place = config.own_line(first_key, "")?;
        place.range.end = place.range.start;
        place
    };

    let new_line = value.map(|value| format!("{}user: {value}\n", line.indent));
    Some(splice(
        config.text,
        line.range,
        &new_line.unwrap_or_default(),
    ))
}

fn splice(text: &str, range: Range<usize>, with: &str) -> String {
    let mut text = text.to_owned();
    text.replace_range(range, with);
    text
}

fn refuse(cause: &str) -> Refusal {
    Refusal::Unsafe {
        cause: cause.to_owned(),
        remedy: REWRITE_REMEDY.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::super::kubeconfig::HELPER;
    use super::*;
    use crate::cli::setup::tool::assert_round_trip;

    const CONTEXTS: &str =
        "# café\ncontexts:\n- context:\n    cluster: c\n    user: old # mine\n  name: dev\n";

    fn kubectl(arguments: &[&str]) -> Kubectl {
        let arguments = arguments.iter().map(ToString::to_string).collect();
        Kubectl {
            name: "dev".into(),
            context: Some("dev".into()),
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
            assert_round_trip(&kubectl(&[]), &before);

            let first = kubectl(&[]).apply(&before).unwrap();
            let second = kubectl(&["--org=a: #b"]).apply(&first.text).unwrap();
            assert_eq!(second.replaced, None);
            assert!(second.text.contains("a: #b") && second.text.matches(HELPER).count() == 1);

            let reverted = Kubectl::named("dev").revert(&second.text, &first.replaced.unwrap());
            assert_eq!(reverted.unwrap(), before);
        }
    }

    #[test]
    fn a_layout_that_lines_cannot_edit_is_refused() {
        for odd in [
            r#"{"contexts": [{"name": "dev", "context": {"user": "old"}}], "users": []}"#
                .to_owned(),
            "contexts:\n- {name: dev, context: {user: old}}\n".to_owned(),
            format!("{CONTEXTS}users: [{{name: old}}]\n"),
            format!("{CONTEXTS}---\nkind: Other\n"),
            CONTEXTS.replace("old # mine", "a\n      b"),
        ] {
            assert_eq!(
                kubectl(&[]).apply(&odd).unwrap_err(),
                refuse(UNUSUAL),
                "{odd}"
            );
        }
    }

    #[test]
    fn an_edit_that_reaches_another_context_is_noticed() {
        let shared =
            "contexts:\n- name: dev\n  context: &a\n    user: old\n- name: b\n  context: *a\n";
        assert_eq!(kubectl(&[]).apply(shared).unwrap_err(), refuse(SHARED));

        let edited = shared.replace("old", "authd-dev");
        assert!(!kubectl(&[]).keeps_all_else(shared, &edited, "dev"));
        assert!(kubectl(&[]).revert(&edited, &Replaced::new()).is_err());
    }
}
