//! Reading a kubeconfig, with where each part of it lies in the text.

use std::ops::Range;

use saphyr::{LoadableYamlNode, MarkedYaml, SafelyIndex, Yaml};
use saphyr_parser::{Event, Parser, ScalarStyle};

use crate::cli::setup::tool::Refusal;

pub(super) const HELPER: &str = "kubectl-credential-authd";

/// How the names of the users that we write begin.
const USER_PREFIX: &str = "authd-";

/// A parsed file.
pub(super) struct Kubeconfig<'a> {
    pub(super) text: &'a str,
    pub(super) root: MarkedYaml<'a>,
}

/// A line of the text.
pub(super) struct Line<'a> {
    pub(super) range: Range<usize>,
    pub(super) indent: &'a str,
}

/// The user of the set-up that has this name.
pub(super) fn user_name(setup: &str) -> String {
    format!("{USER_PREFIX}{setup}")
}

impl<'a> Kubeconfig<'a> {
    pub(super) fn parse(text: &'a str) -> Result<Self, Refusal> {
        let documents = MarkedYaml::load_from_str(text).map_err(|cause| {
            Refusal::Invalid(format!("line {}: {}", cause.marker().line(), cause.info()))
        })?;

        let root = documents.into_iter().next();
        Ok(Self {
            text,
            root: root.unwrap_or_else(|| MarkedYaml::value_from_str("")),
        })
    }

    pub(super) fn current_context(&self) -> Option<&str> {
        text_at(&self.root, "current-context").filter(|name| !name.is_empty())
    }

    /// A context's `context` mapping, which names its cluster and its user.
    pub(super) fn context(&self, name: &str) -> Option<&MarkedYaml<'a>> {
        self.entry("contexts", name)?.get("context")
    }

    /// An entry of `users`.
    pub(super) fn user(&self, name: &str) -> Option<&MarkedYaml<'a>> {
        self.entry("users", name)
    }

    pub(super) fn user_of(&self, context: &str) -> Option<&str> {
        text_at(self.context(context)?, "user")
    }

    /// The contexts that have this user.
    pub(super) fn contexts_of(&self, user: &str) -> Vec<&str> {
        self.entries("contexts")
            .iter()
            .filter_map(|entry| text_at(entry, "name"))
            .filter(|context| self.user_of(context) == Some(user))
            .collect()
    }

    /// The name of the set-up whose user a context has. After `rename-context`, that is the
    /// context's old name. A context that only borrows the user of another has none.
    pub(super) fn setup_of(&self, context: &str) -> Option<&str> {
        let user = self.user_of(context)?;
        self.helper_words(user)?;

        let name = user.strip_prefix(USER_PREFIX)?;
        let is_borrowed = name != context && self.user_of(name) == Some(user);
        (!is_borrowed).then_some(name)
    }

    /// A user's command and arguments, if the command is our helper.
    pub(super) fn helper_words(&self, user: &str) -> Option<Vec<String>> {
        let exec = self.user(user)?.get("user")?.get("exec")?;
        let command = text_at(exec, "command").filter(|command| command.contains(HELPER))?;

        let mut words = vec![command.to_owned()];
        let arguments = exec.get("args").and_then(|args| args.data.as_sequence());
        for argument in arguments.into_iter().flatten() {
            words.push(argument.data.as_str()?.to_owned());
        }
        Some(words)
    }

    /// The entries of one of the file's lists.
    pub(super) fn entries(&self, list: &str) -> &[MarkedYaml<'a>] {
        let entries = self.root.get(list).and_then(|it| it.data.as_sequence());
        entries.map_or(&[], Vec::as_slice)
    }

    /// The line that a node begins on, if only `prefix` stands between its indentation and the node.
    pub(super) fn own_line(&self, node: &MarkedYaml<'_>, prefix: &str) -> Option<Line<'a>> {
        let mut lines = self.text.split_inclusive('\n');
        let earlier_lines = lines
            .by_ref()
            .take(node.span.start.line().saturating_sub(1));
        let start: usize = earlier_lines.map(str::len).sum();

        let line = lines.next()?;
        let before = line.get(..node.span.start.col())?;
        (before.trim() == prefix).then(|| Line {
            range: start..start + line.len(),
            indent: &before[..before.len() - before.trim_start().len()],
        })
    }

    /// Whether one part of the text can stand for another, through an anchor or a merge key.
    pub(super) fn shares_nodes(&self) -> bool {
        let mut events = Parser::new_from_str(self.text).map_while(Result::ok);

        events.any(|(event, _)| match event {
            Event::Alias(_) => true,
            Event::Scalar(text, ScalarStyle::Plain, ..) => text == "<<",
            _ => false,
        })
    }

    fn entry(&self, list: &str, name: &str) -> Option<&MarkedYaml<'a>> {
        let mut entries = self.entries(list).iter();
        entries.find(|entry| text_at(entry, "name") == Some(name))
    }
}

/// All that a text means but for one user, and for which user one context has.
pub(super) fn all_else<'a>(text: &'a str, user: &str, context: &str) -> Option<Vec<Yaml<'a>>> {
    let mut documents = Yaml::load_from_str(text).ok()?;
    let root = documents.first_mut()?.as_mapping_mut()?;

    let users = root.remove(&Yaml::value_from_str("users"));
    let mut users = users.and_then(Yaml::into_sequence).unwrap_or_default();
    users.retain(|entry| !has_name(entry, user));

    let contexts = root.get_mut(&Yaml::value_from_str("contexts"));
    let mut contexts = contexts
        .and_then(Yaml::as_sequence_mut)
        .into_iter()
        .flatten();
    if let Some(entry) = contexts.find(|entry| has_name(entry, context)) {
        let settings = entry.as_mapping_get_mut("context")?.as_mapping_mut()?;
        settings.remove(&Yaml::value_from_str("user"));
    }

    documents.extend(users);
    Some(documents)
}

/// The node of a mapping's key, as opposed to its value.
pub(super) fn key_of<'a, 'b>(
    mapping: &'a MarkedYaml<'b>,
    name: &str,
) -> Option<&'a MarkedYaml<'b>> {
    let mut keys = mapping.data.as_mapping()?.keys();
    keys.find(|key| key.data.as_str() == Some(name))
}

fn text_at<'a>(mapping: &'a MarkedYaml<'_>, key: &str) -> Option<&'a str> {
    mapping.get(key)?.data.as_str()
}

fn has_name(entry: &Yaml<'_>, name: &str) -> bool {
    entry.as_mapping_get("name").and_then(Yaml::as_str) == Some(name)
}
