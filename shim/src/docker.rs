//! `docker-credential-authd get|store|erase|list|version`. Docker reads errors from standard
//! output.

use std::process::ExitCode;

use authd_client::cli::{block_on, print};
use authd_client::{Client, Error, ExposeSecret, HostCredential, Reason, Result, SecretString, v1};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::helper::{Helper, arguments, bad_arguments};
use crate::input::{Until, bad_input, read_request, web_origin};

const HELPER: Helper = Helper("docker-credential-authd: ");

/// Docker compares this text to tell a miss from a failure.
const NOT_FOUND: &str = "credentials not found in native keychain";

/// What docker calls its hub, and what skopeo and podman do.
const HUB: &str = "https://index.docker.io";
const HUB_ALIASES: [&str; 2] = ["https://docker.io", "https://registry-1.docker.io"];

const USAGE: &str = "\
Gives docker, skopeo and podman the tokens of authd.
Run `auth-client setup docker REGISTRY` to use it.

Usage: docker-credential-authd get|store|erase|list|version
";

/// What docker sends with `store`.
#[derive(Debug, Deserialize)]
pub struct Stored {
    /// The registry.
    #[serde(rename = "ServerURL")]
    pub server: String,
    /// The password or token.
    #[serde(rename = "Secret")]
    pub secret: SecretString,
}

/// Runs the helper with this process's arguments and input.
pub fn main() -> ExitCode {
    let words = arguments();
    let done = match words.as_slice() {
        [verb] => run(verb),
        _ => run(""),
    };
    let Err(error) = done else {
        return ExitCode::SUCCESS;
    };

    let line = match error.reason() {
        Reason::NoHostRule => NOT_FOUND.to_owned(),
        _ => format!("{}{}", HELPER.0, error.with_remedy_inline()),
    };
    let _ = print(&format!("{line}\n"));
    ExitCode::FAILURE
}

/// Turns the server that docker names into `scheme://host[:port]`, unless it is no plain web host.
pub fn parse(input: &[u8]) -> Option<String> {
    let server = std::str::from_utf8(input).ok()?.trim();
    if server.contains(char::is_control) {
        return None;
    }

    let (scheme, rest) = server.split_once("://").unwrap_or(("https", server));
    web_origin(scheme, rest.split('/').next()?)
}

/// Parses the input of `store`.
pub fn parse_stored(input: &[u8]) -> Result<Stored> {
    serde_json::from_slice(input).map_err(|_| bad_input("is not JSON with ServerURL and Secret"))
}

fn run(verb: &str) -> Result<()> {
    match verb {
        "get" => get(read_request(Until::EndOfInput)?.expose_secret()),
        "store" => store(read_request(Until::EndOfInput)?.expose_secret()),
        "erase" => erase(read_request(Until::EndOfInput)?.expose_secret()),
        "list" => block_on(list()),
        "version" | "--version" | "-V" => HELPER.print_version(),
        "--help" | "-h" => print(USAGE),
        _ => Err(bad_arguments("expected get, store, erase or list")),
    }
}

fn get(server: &[u8]) -> Result<()> {
    // Docker hides any answer but a miss, and its SDK fails on one even for a registry that the
    // build never uses. Both pass standard error on.
    let credential = match look_up(server) {
        Ok(credential) => credential.ok_or_else(not_found)?,
        Err(error) => {
            HELPER.report(&error);
            return Err(not_found());
        }
    };

    let reply = json!({
        "ServerURL": String::from_utf8_lossy(server).trim(),
        "Username": credential.username,
        "Secret": credential.token.secret.expose_secret(),
    });
    print(&format!("{reply}\n"))
}

/// Refuses to save anything. A `docker login` with no password hands back the token that `get`
/// gave it, and that one needs no saving.
fn store(input: &[u8]) -> Result<()> {
    let stored = parse_stored(input)?;

    if let Ok(Some(ours)) = look_up(stored.server.as_bytes())
        && ours.token.secret.expose_secret() == stored.secret.expose_secret()
    {
        return Ok(());
    }

    let message = "the password was not saved, because authd keeps no passwords";
    let remedy = "sign in with `auth-client login`, \
                  or give the registry back with `auth-client setup docker REGISTRY --undo`";
    Err(Error::new(Reason::Usage, message).with_remedy(remedy))
}

fn erase(server: &[u8]) -> Result<()> {
    let client = HELPER.client();
    let url = rule_url(server, &client)?.ok_or_else(not_found)?;

    let has_rule = block_on(client.drop_host_token(&url, None))?;
    if !has_rule {
        return Err(not_found());
    }
    Ok(())
}

/// Lists the rules that a bare registry name can match: HTTPS, with no path.
async fn list() -> Result<()> {
    let mut rpc = HELPER.client().rpc().await?;
    let rules = rpc.list_hosts(v1::Empty {}).await?.into_inner().hosts;

    let mut usernames = Map::new();
    for rule in rules {
        if let Some(registry) = rule.url.strip_prefix("https://")
            && !registry.contains('/')
        {
            usernames.insert(registry.to_owned(), rule.username.into());
        }
    }

    print(&format!("{}\n", Value::Object(usernames)))
}

fn look_up(server: &[u8]) -> Result<Option<HostCredential>> {
    let client = HELPER.client();
    let Some(url) = rule_url(server, &client)? else {
        return Ok(None);
    };

    HELPER.host_credential(&client, &url)
}

/// The URL to ask about a server: its own, or the hub's if it is an alias with no rule of its own.
fn rule_url(server: &[u8], client: &Client) -> Result<Option<String>> {
    let Some(url) = parse(server) else {
        return Ok(None);
    };
    if !HUB_ALIASES.contains(&url.as_str()) {
        return Ok(Some(url));
    }

    let has_own_rule = block_on(client.has_host_rule(&url))?;
    Ok(Some(if has_own_rule { url } else { HUB.to_owned() }))
}

fn not_found() -> Error {
    Error::new(Reason::NoHostRule, NOT_FOUND)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_loses_its_path_and_keeps_its_scheme() {
        assert_eq!(parse(b"r.test:5000\n").unwrap(), "https://r.test:5000");
        assert_eq!(
            parse(b"https://index.docker.io/v1/").unwrap(),
            "https://index.docker.io"
        );
        assert_eq!(
            parse(b"HTTP://[::1]:5000/v2/").unwrap(),
            "http://[::1]:5000"
        );
    }

    #[test]
    fn anything_else_is_no_server() {
        for input in [
            "",
            "ftp://r.test",
            "a.test@r.test",
            "r.test/\nb.test",
            "b.test/https://r.test",
            "r.test#b",
        ] {
            assert_eq!(parse(input.as_bytes()), None, "{input}");
        }
    }

    #[test]
    fn a_bad_store_request_is_not_quoted() {
        assert!(
            !parse_stored(b"\"hunter2\"")
                .unwrap_err()
                .to_string()
                .contains("hunter2")
        );
    }
}
