//! A caller's selection, parsed once as it comes off the wire.

use std::path::PathBuf;

use authd_proto::{Error, Reason, Result, v1};

use super::target::{BadValue, NonBlank, Scopes, Target};

/// What a caller asked for. No value in it is blank.
#[derive(Clone, Debug, Default)]
pub(crate) struct Selection {
    pub flags: Choices,
    /// From the caller's `AUTHD_*` variables.
    pub environment: Choices,
    /// The caller's working directory.
    pub directory: Option<PathBuf>,
    /// Whether no profile is to stand in where none is named.
    pub ignores_default: bool,
}

/// The values that one source gives: the flags, the environment or a profile.
#[derive(Clone, Debug, Default)]
pub(crate) struct Choices {
    pub profile: Option<NonBlank>,
    pub provider: Option<NonBlank>,
    pub workspace: Option<NonBlank>,
    pub target: Target,
}

impl Selection {
    /// Parses a request's selection. An empty string there means "not set"; a blank one is refused.
    pub(crate) fn parse(wire: Option<&v1::Selection>) -> Result<Self> {
        let Some(wire) = wire else {
            return Ok(Self::default());
        };

        let mut selection = Self {
            flags: flags(wire)?,
            ..Self::default()
        };
        if let Some(ambient) = &wire.ambient {
            selection.environment = environment(ambient)?;
            selection.directory = Some(ambient.directory.as_str())
                .filter(|directory| !directory.is_empty())
                .map(PathBuf::from);
        }
        Ok(selection)
    }

    /// Selects a profile as it is configured, or with `None`, the default.
    pub(crate) fn of_profile(name: Option<&str>) -> Self {
        let mut selection = Self::default();
        selection.flags.profile = name.and_then(|name| NonBlank::new(name).ok());
        selection
    }

    /// Selects a provider's own login token, whatever the default profile is.
    pub(crate) fn of_login(provider: &str) -> Self {
        let mut selection = Self::default();
        selection.flags.provider = NonBlank::new(provider).ok();
        selection.ignores_default = true;
        selection
    }

    /// The profile that the caller named, by flag or by variable.
    pub(crate) fn named_profile(&self) -> Option<&str> {
        let environment = self.environment.profile.as_deref();
        self.flags.profile.as_deref().or(environment)
    }
}

impl Choices {
    /// Fills what is not set from a weaker source.
    ///
    /// A source that names another provider is ignored, and so is the workspace of another org.
    pub(super) fn or(self, weaker: Self) -> Self {
        if conflict(self.provider.as_ref(), weaker.provider.as_ref()) {
            return self;
        }

        let is_other_org = conflict(self.target.org.as_ref(), weaker.target.org.as_ref());
        let weaker_workspace = weaker.workspace.filter(|_| !is_other_org);
        let scopes = if self.target.scopes.is_empty() {
            weaker.target.scopes
        } else {
            self.target.scopes
        };

        Self {
            profile: self.profile.or(weaker.profile),
            provider: self.provider.or(weaker.provider),
            workspace: self.workspace.or(weaker_workspace),
            target: Target {
                org: self.target.org.or(weaker.target.org),
                audience: self.target.audience.or(weaker.target.audience),
                resource: self.target.resource.or(weaker.target.resource),
                scopes,
            },
        }
    }
}

/// Whether both are set, and differ.
pub(super) fn conflict(one: Option<&NonBlank>, other: Option<&NonBlank>) -> bool {
    one.zip(other).is_some_and(|(one, other)| one != other)
}

fn flags(wire: &v1::Selection) -> Result<Choices> {
    Ok(Choices {
        profile: parse_value("the profile", &wire.profile)?,
        provider: parse_value("the provider", &wire.provider)?,
        workspace: parse_value("the workspace", &wire.workspace)?,
        target: Target {
            org: parse_value("the org", &wire.org)?,
            audience: parse_value("the audience", &wire.audience)?,
            resource: parse_value("the resource", &wire.resource)?,
            scopes: Scopes::new(&wire.scopes).map_err(|problem| refuse("a scope", problem))?,
        },
    })
}

fn environment(ambient: &v1::Ambient) -> Result<Choices> {
    Ok(Choices {
        profile: parse_value("AUTHD_PROFILE", &ambient.profile)?,
        provider: parse_value("AUTHD_PROVIDER", &ambient.provider)?,
        workspace: parse_value("AUTHD_WORKSPACE", &ambient.workspace)?,
        target: Target {
            org: parse_value("AUTHD_ORG", &ambient.org)?,
            audience: parse_value("AUTHD_AUDIENCE", &ambient.audience)?,
            ..Target::default()
        },
    })
}

/// Parses one value off the wire. `what` names it in the error.
pub(crate) fn parse_value(what: &str, text: &str) -> Result<Option<NonBlank>> {
    if text.is_empty() {
        return Ok(None);
    }
    NonBlank::new(text)
        .map(Some)
        .map_err(|problem| refuse(what, problem))
}

fn refuse(what: &str, problem: BadValue) -> Error {
    Error::new(Reason::Usage, format!("{what} {problem}"))
        .with_remedy("give it a value or leave it out; check the flags and the AUTHD_* variables")
}
