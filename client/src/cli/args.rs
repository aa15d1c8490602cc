//! The commands of `auth-client`.

use super::flags::JsonFlag;
use super::{
    audit, aws, daemon, exec, go_auth, info, lock, login, logout, orgs, profile, provider, setup,
    token, verify, watch,
};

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
    /// Trade a token for an AWS role's credentials, as a `credential_process`
    AwsCredentials(aws::Args),
    /// Run a command with a token, or with a socket that serves only some profiles
    Exec(exec::Args),
    /// Keep a valid token in a file
    Watch(watch::Args),
    /// Show who is signed in where
    Status(JsonFlag),
    /// Show a token's claims, without verifying them
    Info(info::Args),
    /// Sign out, and revoke the tokens
    Logout(logout::Args),
    /// List the orgs that you belong to
    Orgs(orgs::Args),
    /// List the workspaces of an org
    Workspaces(orgs::Args),
    /// Add, list or remove identity providers
    #[command(subcommand)]
    Provider(provider::Command),
    /// Add, list, choose or remove profiles
    #[command(subcommand)]
    Profile(profile::Command),
    /// Make git, docker, kubectl, a package manager or an MCP client use your login
    Setup(setup::Args),
    /// Answer the go command, which runs this after `setup go`
    GoAuth(go_auth::Args),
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
