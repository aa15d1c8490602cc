//! The commands of `auth-client`.

use super::flags::JsonFlag;
use super::{
    audit, aws, config, daemon, exec, go_auth, info, lock, login, logout, orgs, profile, provider,
    setup, token, verify, watch,
};

/// The help is wrapped to the terminal, or to this if that is wider.
const MAX_HELP_WIDTH: usize = 100;

/// Sign in once, then get short-lived tokens from any local program
#[derive(clap::Parser)]
#[command(name = "auth-client", version, max_term_width = MAX_HELP_WIDTH)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

// The commands of [`Command`] that tools run for every token. Parsed by themselves, they need not
// wait for all the others to be set up.
#[derive(clap::Parser)]
#[command(defer = true, disable_help_subcommand = true)]
pub(super) enum Frequent {
    Token(token::Args),
    GoAuth(go_auth::Args),
}

// In the order of the help's groups.
#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Sign in to a provider
    Login(login::Args),
    /// Sign out, and revoke the tokens
    Logout(logout::Args),
    /// Show who is signed in where
    Status(JsonFlag),
    /// List the orgs that you belong to
    Orgs(orgs::Args),
    /// List the workspaces of an org
    Workspaces(orgs::Args),
    /// Sign in with a password, for development and emergencies only
    DevLogin(login::PasswordArgs),

    /// Print a valid token
    Token(token::Args),
    /// Run a command with a token, or with a socket that serves only some profiles
    Exec(exec::Args),
    /// Keep a valid token in a file
    Watch(watch::Args),
    /// Show a token's claims, without verifying them
    Info(info::Args),
    /// Check a token on standard input against the trusted issuers
    Verify(verify::Args),

    /// Make git, docker, kubectl, a package manager or an MCP client use your login
    Setup(setup::Args),
    /// Trade a token for an AWS role's credentials, as a `credential_process`
    AwsCredentials(aws::Args),
    /// Answer the go command, which runs this after `setup go`
    GoAuth(go_auth::Args),

    /// Add, change, list or remove identity providers
    #[command(subcommand)]
    Provider(provider::Command),
    /// Add, change, list, choose or remove profiles
    #[command(subcommand)]
    Profile(profile::Command),
    /// Edit, find or check config.toml
    #[command(subcommand)]
    Config(config::Command),
    /// Print a completion script
    Completions {
        /// The shell to complete in
        shell: clap_complete::Shell,
    },

    /// Check the set-up, and say how to mend it
    Doctor(JsonFlag),
    /// Show who asked for what
    Audit(audit::Args),
    /// Drop every token from memory, and refuse requests until `unlock`
    Lock(lock::Args),
    /// Serve requests again after `lock`
    Unlock(lock::Args),
    /// Start, stop or look at the daemon
    #[command(subcommand)]
    Daemon(daemon::Command),
}
