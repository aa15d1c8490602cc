//! `git-credential-authd [--basic] get|store|erase|capability`.

mod request;

use std::fmt::Write;
use std::process::ExitCode;

use authd_client::cli::{block_on, print};
use authd_client::{Client, Error, ExposeSecret, HostCredential, Reason, Result, TokenKind};
use authd_proto::DEFAULT_USERNAME;

use crate::helper::{Helper, arguments, bad_arguments};
use crate::input::{Until, read_request};
pub use request::{Request, parse};

const HELPER: Helper = Helper("git-credential-authd: ");

const USAGE: &str = "\
Gives git the tokens of authd. Run `auth-client setup git HOST` to use it.

Usage: git-credential-authd [--basic] get|store|erase|capability

  --basic  Send the token as a password even to a server that offers Bearer
";

/// How git is to send the token.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Scheme {
    Basic,
    Bearer,
}

/// Runs the helper with this process's arguments and input.
pub fn main() -> ExitCode {
    let words = arguments();

    let done = match words.as_slice() {
        [option, verb] if option == "--basic" => run(verb, Scheme::Basic),
        [verb] => run(verb, Scheme::Bearer),
        _ => Err(unknown_arguments()),
    };
    HELPER.exit(done)
}

fn run(verb: &str, preferred: Scheme) -> Result<()> {
    match verb {
        "get" => get(&read()?, preferred),
        "erase" => erase(&read()?),
        "capability" => print("version 0\ncapability authtype\n"),
        "--help" | "-h" => print(USAGE),
        "--version" | "-V" => HELPER.print_version(),
        option if option.starts_with('-') => Err(unknown_arguments()),
        // There is nothing to store, and git asks helpers to ignore verbs that they do not know.
        _ => read().map(drop),
    }
}

fn unknown_arguments() -> Error {
    bad_arguments("expected get, store or erase")
}

fn read() -> Result<Request> {
    parse(read_request(Until::BlankLine)?.expose_secret())
}

fn get(request: &Request, preferred: Scheme) -> Result<()> {
    let Some(url) = &request.url else {
        return Ok(());
    };

    let client = HELPER.client();
    if let Some(username) = &request.username {
        check_account(username, url, &client)?;
    }

    let credential = match HELPER.host_credential(&client, url) {
        Ok(Some(credential)) => credential,
        Ok(None) => return Ok(()),
        Err(error) => {
            if is_about_our_host(error.reason()) {
                print("quit=1\n")?;
            }
            return Err(error);
        }
    };

    let can_use_bearer = request.offers_authtype
        && request.server_takes_bearer
        && credential.token.kind == TokenKind::Bearer;
    let scheme = if can_use_bearer {
        preferred
    } else {
        Scheme::Basic
    };
    print(&reply(&credential, scheme))
}

/// Fails if git asks for one account and the rule is for another. A rule with the default username
/// names no account.
fn check_account(asked: &str, url: &str, client: &Client) -> Result<()> {
    let Some(ours) = block_on(client.host_username(url))? else {
        return Ok(());
    };
    if ours == DEFAULT_USERNAME || ours.eq_ignore_ascii_case(asked) {
        return Ok(());
    }

    let message = format!("git asks for the account {asked}, but the rule for {url} is for {ours}");
    let remedy = format!(
        "take `{asked}@` out of the remote, or run \
         `auth-client setup git {url} --username {asked} --profile NAME`"
    );
    Err(Error::new(Reason::Denied, message).with_remedy(remedy))
}

/// Drops the refused token. A daemon that is not running has nothing cached, so none is started.
fn erase(request: &Request) -> Result<()> {
    let Some(url) = &request.url else {
        return Ok(());
    };

    let client = HELPER.client().without_autostart();
    match block_on(client.drop_host_token(url, request.secret.as_ref())) {
        Err(error) if error.reason() != Reason::DaemonUnreachable => Err(error),
        _ => Ok(()),
    }
}

/// Whether a rule must have matched, so that asking for a password would only bury the remedy.
/// After any other failure, git should go on to its other helpers.
fn is_about_our_host(reason: Reason) -> bool {
    matches!(
        reason,
        Reason::LoginRequired
            | Reason::Denied
            | Reason::InvalidToken
            | Reason::LifetimeTooShort
            | Reason::ProviderUnavailable
            | Reason::RefreshOutcomeUnknown
            | Reason::KeyringLocked
            | Reason::StoreUnavailable
    )
}

/// The lines for git. The client library has refused any token or username that could add one.
fn reply(credential: &HostCredential, scheme: Scheme) -> String {
    let secret = credential.token.secret.expose_secret();
    let mut reply = match scheme {
        Scheme::Basic => format!("username={}\npassword={secret}\n", credential.username),
        Scheme::Bearer => {
            format!("capability[]=authtype\nauthtype=Bearer\ncredential={secret}\nephemeral=1\n")
        }
    };

    if let Some(expiry) = credential.token.expires_at_unix() {
        let _ = writeln!(reply, "password_expiry_utc={expiry}");
    }
    reply
}
