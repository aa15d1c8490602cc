//! What `setup` needs to know of each tool.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use authd_proto::v1;
use serde::Deserialize;

/// What one `setup` command is to do.
pub(super) struct Job {
    /// The first one is what the person asked for, and the rest go with it.
    pub(super) edits: Vec<Edit>,
    pub(super) rule: Option<v1::Host>,
}

/// One entry in one file.
pub(super) struct Edit {
    pub(super) tool: Box<dyn Tool>,
    pub(super) path: PathBuf,
}

/// What is set up, such as `git https://git.example.com`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Name {
    pub(super) kind: Kind,
    /// The host, registry, context or server.
    pub(super) target: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    Aws,
    Cargo,
    Claude,
    Codex,
    Docker,
    Git,
    Go,
    Kubectl,
    /// The file that is kept for any other MCP client.
    Mcp,
    Pip,
    Pnpm,
    /// The files that podman and skopeo read before docker's.
    Podman,
    Uv,
}

/// An entry in a tool's config that leads to our helper. It works on text, and does no I/O.
pub(super) trait Tool {
    fn name(&self) -> Name;

    /// What [`apply`](Self::apply) does, to follow "would".
    fn action(&self) -> String;

    /// The lines that a person would paste to do the same.
    fn lines(&self) -> String;

    /// Points the config at our helper.
    fn apply(&self, text: &str) -> Result<Applied, Refusal>;

    /// Takes our helper out, and puts back what it replaced. A value that someone else has set
    /// since then stays.
    fn revert(&self, text: &str, replaced: &Replaced) -> Result<String, Refusal>;

    /// The program and arguments of ours that the tool would run, if the config still leads there.
    fn helper(&self, text: &str) -> Option<Vec<String>>;
}

/// A config that points at our helper.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Applied {
    pub(super) text: String,
    /// What the edit replaced, unless the config pointed at our helper already.
    pub(super) replaced: Option<Replaced>,
}

/// Earlier settings, by name, as they were written.
pub(super) type Replaced = BTreeMap<String, String>;

/// Why a config was left alone.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    /// The tool itself could not read it.
    Invalid(String),
    /// It is sound, but cannot be edited safely.
    Unsafe { cause: String, remedy: String },
}

impl Edit {
    pub(super) fn new(tool: impl Tool + 'static, path: impl Into<PathBuf>) -> Self {
        Self {
            tool: Box::new(tool),
            path: path.into(),
        }
    }
}

impl Name {
    pub(super) fn new(kind: Kind, target: &str) -> Self {
        Self {
            kind,
            target: target.to_owned(),
        }
    }

    /// Reads what `Display` writes.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (kind, target) = text.split_once(' ')?;
        let kind = serde_json::from_value(kind.into()).ok()?;

        Some(Self::new(kind, target))
    }
}

impl Applied {
    pub(super) fn unchanged(text: &str) -> Self {
        Self {
            text: text.to_owned(),
            replaced: None,
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind, self.target)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Aws => "aws",
            Self::Cargo => "cargo",
            Self::Claude => "claude",
            Self::Codex => "codex",
            Self::Docker => "docker",
            Self::Git => "git",
            Self::Go => "go",
            Self::Kubectl => "kubectl",
            Self::Mcp => "mcp",
            Self::Pip => "pip",
            Self::Pnpm => "pnpm",
            Self::Podman => "podman",
            Self::Uv => "uv",
        })
    }
}

/// Asserts that an edit leads to our helper, is idempotent, and is undone byte for byte. Gives the
/// edited text.
#[cfg(test)]
pub(super) fn assert_round_trip(tool: &impl Tool, before: &str) -> String {
    let Applied { text, replaced } = tool.apply(before).unwrap();

    assert!(
        tool.helper(before).is_none() && tool.helper(&text).is_some(),
        "{text}"
    );
    assert_eq!(tool.apply(&text).unwrap(), Applied::unchanged(&text));
    assert_eq!(
        tool.revert(&text, &replaced.unwrap_or_default()).unwrap(),
        before
    );
    text
}
