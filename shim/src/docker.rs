//! `docker-credential-authd get|store|erase|list|version`. Docker reads errors from standard output.

use std::process::ExitCode;

use authd_client::cli::{block_on, print};
use authd_client::{Client, Error, ExposeSecret, HostCredential, Reason, Result, SecretString, v1};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::{bad_input, host_credential, is_plain_authority, read_request};

const PREFIX: &str = "docker-credential-authd: ";

/// Docker compares this text to tell a miss from a failure.
const NOT_FOUND: &str = "credentials not found in native keychain";

const USAGE: &str = "\
Gives docker, skopeo and podman the tokens of authd. Run `auth-client setup docker REGISTRY` to use it.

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
    let words: Vec<_> = std::env::args_os().skip(1).collect();
    let verb = words
        .first()
        .filter(|_| words.len() == 1)
        .and_then(|verb| verb.to_str());
    let read = || read_request(|_| false);
    let reply = match verb {
        Some("get") => read().and_then(|input| get(&input)),
        Some("store") => read().and_then(|input| store(&parse_stored(&input)?)),
        Some("erase") => read().and_then(|input| block_on(erase(&input))),
        Some("list") => block_on(list()),
        Some("version" | "--version" | "-V") => Ok(format!(
            "docker-credential-authd {}\n",
            authd_proto::VERSION
        )),
        Some("--help" | "-h") => Ok(USAGE.to_owned()),
        _ => Err(
            Error::new(Reason::Usage, "expected get, store, erase or list")
                .with_remedy("see --help"),
        ),
    };
    match reply.and_then(|reply| print(&reply)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let prefix = if error.reason() == Reason::NoHostRule {
                ""
            } else {
                PREFIX
            };
            let _ = print(&format!("{prefix}{}\n", error.with_remedy_inline()));
            ExitCode::FAILURE
        }
    }
}

/// Turns the server that docker names into `scheme://host[:port]`, unless it is no plain web host.
pub fn parse(input: &[u8]) -> Option<String> {
    let server = std::str::from_utf8(input).ok()?.trim();
    let (scheme, rest) = server.split_once("://").unwrap_or(("https", server));
    let scheme = ["https", "http"]
        .into_iter()
        .find(|known| scheme.eq_ignore_ascii_case(known))?;
    let authority = rest
        .split('/')
        .next()
        .filter(|authority| is_plain_authority(authority))?;
    (!server.contains(char::is_control)).then(|| format!("{scheme}://{authority}"))
}

/// Parses the input of `store`.
pub fn parse_stored(input: &[u8]) -> Result<Stored> {
    serde_json::from_slice(input).map_err(|_| bad_input("is not JSON with ServerURL and Secret"))
}

fn get(input: &[u8]) -> Result<String> {
    let credential = look_up(input)?.ok_or_else(not_found)?;
    let reply = json!({
        "ServerURL": String::from_utf8_lossy(input).trim(),
        "Username": credential.username,
        "Secret": credential.token.secret.expose_secret(),
    });
    Ok(format!("{reply}\n"))
}

/// A `docker login` with no password hands back the token that `get` gave it, and that one needs no saving.
fn store(stored: &Stored) -> Result<String> {
    match look_up(stored.server.as_bytes()) {
        Ok(Some(ours)) if ours.token.secret.expose_secret() == stored.secret.expose_secret() => Ok(String::new()),
        _ => Err(Error::new(Reason::Usage, "the password was not saved, because authd keeps no passwords").with_remedy(
            "sign in with `auth-client login`, or give the registry back with `auth-client setup docker REGISTRY --undo`",
        )),
    }
}

async fn erase(input: &[u8]) -> Result<String> {
    let url = parse(input).ok_or_else(not_found)?;
    Client::from_env()
        .drop_host_token(&url, None)
        .await?
        .then(String::new)
        .ok_or_else(not_found)
}

/// Lists the rules that a bare registry name can match: HTTPS, with no path.
async fn list() -> Result<String> {
    let hosts = Client::from_env()
        .rpc()
        .await?
        .list_hosts(v1::Empty {})
        .await?
        .into_inner()
        .hosts;
    let entry = |host: &v1::Host| {
        let registry = host
            .url
            .strip_prefix("https://")
            .filter(|rest| !rest.contains('/'))?;
        Some((registry.to_owned(), Value::from(host.username.as_str())))
    };
    Ok(format!(
        "{}\n",
        Value::Object(hosts.iter().filter_map(entry).collect::<Map<_, _>>())
    ))
}

fn look_up(server: &[u8]) -> Result<Option<HostCredential>> {
    parse(server).map_or(Ok(None), |url| host_credential(PREFIX, &url))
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
