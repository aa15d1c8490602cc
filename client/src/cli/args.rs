//! The commands, and the flags that several of them share.

use std::time::Duration;

use authd_proto::v1;
use clap::builder::NonEmptyStringValueParser as NonEmpty;

use super::{audit, config, daemon, exec, lock, login, orgs, setup, status, token, verify, watch};
use crate::TokenRequest;

const EXIT_CODES: &str = "\
Exit codes:
  0 done                    4 denied, or an invalid token
  1 anything else           5 provider unreachable or failing; try again
  2 usage or configuration  6 keyring or agent locked or unavailable
  3 login required          7 daemon unreachable";

/// Sign in once, then get short-lived tokens from any local program
#[derive(clap::Parser)]
#[command(name = "auth-client", version, after_help = EXIT_CODES)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Sign in to a provider
    Login(login::Args),
    /// Print a valid token
    Token(token::Args),
    /// Run a command with a token, or with a socket that serves only some profiles
    Exec(exec::Args),
    /// Keep a valid token in a file
    Watch(watch::Args),
    /// Show who is signed in where
    Status(JsonFlag),
    /// Show a token's claims, without verifying them
    Info(status::InfoArgs),
    /// Sign out, and revoke the tokens
    Logout(status::LogoutArgs),
    /// List the orgs that you belong to
    Orgs(orgs::Args),
    /// List the workspaces of an org
    Workspaces(orgs::Args),
    /// Add, list or remove identity providers
    #[command(subcommand)]
    Provider(config::ProviderCommand),
    /// Add, list, choose or remove profiles
    #[command(subcommand)]
    Profile(config::ProfileCommand),
    /// Make git, docker, kubectl or cargo use your login
    #[command(subcommand)]
    Setup(setup::Command),
    /// Check a token on standard input against the trusted issuers
    Verify(verify::Args),
    /// Drop every token from memory, and refuse requests until `unlock`
    Lock(lock::Args),
    /// Serve requests again after `lock`
    Unlock(lock::Args),
    /// Show who asked for what
    Audit(audit::Args),
    /// Check the set-up, and say how to mend it
    Doctor(JsonFlag),
    /// Sign in with a password, for development and emergencies only
    DevLogin(login::PasswordArgs),
    /// Start, stop or look at the daemon
    #[command(subcommand)]
    Daemon(daemon::Command),
    /// Print a completion script
    Completions {
        /// The shell to complete in
        shell: clap_complete::Shell,
    },
}

#[derive(clap::Args)]
pub(super) struct JsonFlag {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

// An empty value is refused: `--org "$UNSET"` must not yield the broader login token.
#[derive(clap::Args)]
#[command(next_help_heading = "Selection")]
pub struct SelectionArgs {
    /// Start from this profile [env: AUTHD_PROFILE]
    #[arg(long, value_name = "NAME", value_parser = NonEmpty::new())]
    profile: Option<String>,
    /// Use the login at this provider [env: AUTHD_PROVIDER]
    #[arg(long, value_name = "NAME", value_parser = NonEmpty::new())]
    provider: Option<String>,
    /// The org that the token is for [env: AUTHD_ORG]
    #[arg(long, value_parser = NonEmpty::new())]
    org: Option<String>,
    /// The workspace to pass on beside the token [env: AUTHD_WORKSPACE]
    #[arg(long, value_parser = NonEmpty::new())]
    workspace: Option<String>,
    /// The audience that the token is for [env: AUTHD_AUDIENCE]
    #[arg(long, value_parser = NonEmpty::new())]
    audience: Option<String>,
    /// The resource (RFC 8707) that the token is for
    #[arg(long, value_name = "URL", value_parser = NonEmpty::new())]
    resource: Option<String>,
    /// A scope to ask for; may be repeated
    #[arg(long = "scope", value_name = "SCOPE", value_parser = NonEmpty::new())]
    scopes: Vec<String>,
}

/// The flags that say which token is wanted.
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

impl SelectionArgs {
    /// The same selection as arguments for another program.
    pub fn to_words(&self) -> Vec<String> {
        let single = [
            ("profile", &self.profile),
            ("provider", &self.provider),
            ("org", &self.org),
            ("workspace", &self.workspace),
            ("audience", &self.audience),
            ("resource", &self.resource),
        ];
        let given = single
            .into_iter()
            .filter_map(|(flag, value)| Some((flag, value.as_ref()?)));
        let scopes = self.scopes.iter().map(|scope| ("scope", scope));
        given
            .chain(scopes)
            .map(|(flag, value)| format!("--{flag}={value}"))
            .collect()
    }
}

impl From<SelectionArgs> for v1::Selection {
    fn from(args: SelectionArgs) -> Self {
        Self {
            profile: args.profile.unwrap_or_default(),
            provider: args.provider.unwrap_or_default(),
            org: args.org.unwrap_or_default(),
            workspace: args.workspace.unwrap_or_default(),
            audience: args.audience.unwrap_or_default(),
            resource: args.resource.unwrap_or_default(),
            scopes: args.scopes,
            ambient: None,
        }
    }
}

impl From<RequestArgs> for TokenRequest {
    fn from(args: RequestArgs) -> Self {
        Self {
            selection: args.selection.into(),
            ..Self::default()
        }
        .min_ttl(args.min_ttl.unwrap_or_default())
        .force_refresh(args.force_refresh)
        .id_token(args.id_token)
    }
}

fn parse_span(text: &str) -> Result<Duration, humantime::DurationError> {
    text.parse()
        .map(Duration::from_secs)
        .or_else(|_| humantime::parse_duration(text))
}
