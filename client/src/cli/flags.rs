//! The flags that several commands share, and the readers of their values.

use std::time::Duration;

use authd_proto::v1;

use super::names;
use crate::request::{is_blank, is_blank_scope};
use crate::{Client, TokenRequest};

#[derive(Clone, Copy, clap::Args)]
pub(super) struct JsonFlag {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

// Which login is meant.
#[derive(clap::Args)]
pub(super) struct LoginTarget {
    /// The provider [default: that of the selected profile, or the only one]
    #[arg(value_parser = parse_non_blank, add = names::providers())]
    provider: Option<String>,
    /// Use this profile's provider
    #[arg(long, value_name = "NAME", value_parser = parse_non_blank, add = names::profiles())]
    profile: Option<String>,
}

// Which token is meant.
#[derive(clap::Args)]
#[command(next_help_heading = "Selection")]
pub(super) struct SelectionArgs {
    /// Start from this profile [env: AUTHD_PROFILE]
    #[arg(long, value_name = "NAME", value_parser = parse_non_blank, add = names::profiles())]
    profile: Option<String>,
    /// Use the login at this provider [env: AUTHD_PROVIDER]
    #[arg(long, value_name = "NAME", value_parser = parse_non_blank, add = names::providers())]
    provider: Option<String>,
    /// The org that the token is for [env: AUTHD_ORG]
    #[arg(long, value_parser = parse_non_blank)]
    org: Option<String>,
    /// The workspace to pass on beside the token [env: AUTHD_WORKSPACE]
    #[arg(long, value_parser = parse_non_blank)]
    workspace: Option<String>,
    /// The audience that the token is for [env: AUTHD_AUDIENCE]
    #[arg(long, value_parser = parse_non_blank)]
    audience: Option<String>,
    /// The resource (RFC 8707) that the token is for
    #[arg(long, value_name = "URL", value_parser = parse_non_blank)]
    resource: Option<String>,
    /// A scope to ask for; may be repeated
    #[arg(long = "scope", value_name = "SCOPE", value_parser = parse_scope)]
    scopes: Vec<String>,
}

// The flags that say which token is wanted.
#[derive(clap::Args)]
pub struct RequestArgs {
    /// Renew a token that has less than this left: seconds, or a span such as 5m
    #[arg(long, value_name = "SECONDS", value_parser = parse_span)]
    min_ttl: Option<Duration>,
    /// Get a new token even if one is cached
    #[arg(long)]
    force_refresh: bool,
    /// Use the login's ID token
    #[arg(long)]
    id_token: bool,
    #[command(flatten)]
    selection: SelectionArgs,
}

impl LoginTarget {
    /// The provider that the command itself names.
    pub(super) fn named_provider(&self) -> Option<&str> {
        self.provider.as_deref()
    }

    /// The profile that the command itself names.
    pub(super) fn named_profile(&self) -> Option<&str> {
        self.profile.as_deref()
    }

    /// The same, but for this provider if there is one.
    pub(super) fn with_provider(self, provider: Option<String>) -> Self {
        Self {
            provider: provider.or(self.provider),
            ..self
        }
    }

    /// The selection, with the caller's variables and directory.
    pub(super) fn selection(self, client: &Client) -> v1::Selection {
        client.with_ambient(v1::Selection {
            provider: self.provider.unwrap_or_default(),
            profile: self.profile.unwrap_or_default(),
            ..v1::Selection::default()
        })
    }
}

impl RequestArgs {
    /// The profile that the flags name.
    pub(super) fn profile(&self) -> Option<&str> {
        self.selection.profile.as_deref()
    }
}

impl SelectionArgs {
    /// The same selection as arguments for another program.
    pub(super) fn to_words(&self) -> Vec<String> {
        let flags = [
            ("profile", self.profile.as_slice()),
            ("provider", self.provider.as_slice()),
            ("org", self.org.as_slice()),
            ("workspace", self.workspace.as_slice()),
            ("audience", self.audience.as_slice()),
            ("resource", self.resource.as_slice()),
            ("scope", self.scopes.as_slice()),
        ];

        let mut words = Vec::new();
        for (flag, values) in flags {
            words.extend(values.iter().map(|value| format!("--{flag}={value}")));
        }
        words
    }
}

impl From<SelectionArgs> for TokenRequest {
    fn from(args: SelectionArgs) -> Self {
        Self {
            profile: args.profile,
            provider: args.provider,
            org: args.org,
            workspace: args.workspace,
            audience: args.audience,
            resource: args.resource,
            scopes: args.scopes,
            ..Self::default()
        }
    }
}

impl From<RequestArgs> for TokenRequest {
    fn from(args: RequestArgs) -> Self {
        Self::from(args.selection)
            .min_ttl(args.min_ttl.unwrap_or_default())
            .force_refresh(args.force_refresh)
            .id_token(args.id_token)
    }
}

/// Reads the value of a flag that selects or checks something.
///
/// A blank one is refused: `--org "$UNSET"` must not give a broader token or switch a check off.
pub(super) fn parse_non_blank(text: &str) -> Result<String, &'static str> {
    if is_blank(text) {
        return Err("it is blank; give a value, or leave it out");
    }

    Ok(text.to_owned())
}

/// Reads the value of `--scope`, which must name at least one.
pub(super) fn parse_scope(text: &str) -> Result<String, &'static str> {
    if is_blank_scope(text) {
        return Err("it names no scope; give one, or leave the flag out");
    }

    Ok(text.to_owned())
}

/// Reads seconds, or a span such as `5m`.
pub(super) fn parse_span(text: &str) -> Result<Duration, humantime::DurationError> {
    match text.parse() {
        Ok(seconds) => Ok(Duration::from_secs(seconds)),
        Err(_) => humantime::parse_duration(text),
    }
}
