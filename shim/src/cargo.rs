//! `cargo-credential-authd`, a cargo credential provider. Its one option, `--raw`, arrives in each
//! request.

use std::process::ExitCode;

use authd_client::cli::{block_on, print};
use authd_client::{Client, Error, ExposeSecret, Reason, Result, Token};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::helper::{Helper, arguments, bad_arguments};
use crate::input::{Until, bad_input, read_request, web_origin};

const HELPER: Helper = Helper("cargo-credential-authd: ");
const PROTOCOL_VERSION: u32 = 1;

const USAGE: &str = "\
Gives cargo the tokens of authd. Run `auth-client setup cargo REGISTRY` to use it.

Usage, in cargo's config: credential-provider = [\"cargo-credential-authd\", \"--raw\"]

  --raw  Optional. Send the token alone, without \"Bearer \" before it
";

/// What cargo sent.
#[derive(Debug, PartialEq, Eq)]
pub struct Request {
    /// Whether it wants a token, as opposed to `cargo login` or `cargo logout`.
    pub is_get: bool,
    /// The index, unless it is not on a plain HTTP or HTTPS host.
    pub url: Option<String>,
    /// Whether the provider is configured with `--raw`.
    pub is_raw: bool,
}

/// Runs the helper with this process's arguments and input.
pub fn main() -> ExitCode {
    let done = match arguments().first().map(String::as_str) {
        Some("--cargo-plugin") => serve(),
        Some("--help" | "-h") => print(USAGE),
        Some("--version" | "-V") => HELPER.print_version(),
        _ => Err(bad_arguments("this program is for cargo to run")),
    };

    HELPER.exit(done)
}

/// Parses one line of cargo's protocol.
pub fn parse(line: &[u8]) -> Result<Request> {
    let wire: Wire =
        serde_json::from_slice(line).map_err(|_| bad_input("is not in cargo's protocol"))?;

    if wire.v != PROTOCOL_VERSION {
        return Err(bad_input(&format!(
            "has protocol version {}, and only {PROTOCOL_VERSION} is known",
            wire.v
        )));
    }
    if wire.args.iter().any(|argument| argument != "--raw") {
        let message = "the only option that credential-provider can give is --raw";
        let remedy = "choose the profile with `auth-client setup cargo REGISTRY --profile NAME`";
        return Err(Error::new(Reason::Config, message).with_remedy(remedy));
    }

    Ok(Request {
        is_get: wire.kind == "get",
        url: web_url(&wire.registry.index_url),
        is_raw: !wire.args.is_empty(),
    })
}

/// A request as cargo writes it.
#[derive(Deserialize)]
struct Wire {
    v: u32,
    kind: String,
    registry: Registry,
    #[serde(default)]
    args: Vec<String>,
}

#[derive(Deserialize)]
struct Registry {
    #[serde(rename = "index-url")]
    index_url: String,
}

/// Greets cargo, and answers its requests until it closes our input.
fn serve() -> Result<()> {
    let client = HELPER.client();
    send(&json!({ "v": [PROTOCOL_VERSION] }))?;

    loop {
        let line = read_request(Until::EndOfLine)?;
        if line.expose_secret().is_empty() {
            return Ok(());
        }

        let reply = answer(line.expose_secret(), &client);
        send(&reply.unwrap_or_else(|error| failure(&error)))?;
    }
}

fn answer(line: &[u8], client: &Client) -> Result<Value> {
    let request = parse(line)?;
    let Some(url) = &request.url else {
        return Ok(not_ours());
    };

    if request.is_get {
        let credential = HELPER.host_credential(client, url)?;
        return Ok(credential.map_or_else(not_ours, |it| granted(&it.token, request.is_raw)));
    }

    let is_ours = block_on(client.has_host_rule(url))?;
    if !is_ours {
        return Ok(not_ours());
    }
    Ok(json!({ "Err": { "kind": "operation-not-supported" } }))
}

/// The reply with a token. Cargo sends what it gets as the whole `Authorization` value.
fn granted(token: &Token, is_raw: bool) -> Value {
    let (_, header_value) = token.header();
    let value = if is_raw { &token.secret } else { &header_value };

    let mut reply = json!({
        "kind": "get",
        "token": value.expose_secret(),
        "cache": "session",
        "operation_independent": true,
    });
    if let Some(expiry) = token.expires_at_unix() {
        reply["cache"] = "expires".into();
        reply["expiration"] = expiry.into();
    }

    json!({ "Ok": reply })
}

/// The only refusal that sends cargo on to its next provider, whatever it was asked to do.
fn not_ours() -> Value {
    json!({ "Err": { "kind": "url-not-supported" } })
}

fn failure(error: &Error) -> Value {
    json!({ "Err": { "kind": "other", "message": error.with_remedy_inline() } })
}

fn send(message: &Value) -> Result<()> {
    print(&format!("{message}\n"))
}

/// The index's URL, if it is on a plain web host.
fn web_url(index: &str) -> Option<String> {
    let url = index.strip_prefix("sparse+").unwrap_or(index);
    if url.contains(char::is_control) {
        return None;
    }

    let (scheme, rest) = url.split_once("://")?;
    web_origin(scheme, rest.split('/').next()?)?;
    Some(url.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(index: &str, args: &[&str]) -> Vec<u8> {
        let request = json!({ "v": 1, "kind": "get", "operation": "read", "registry": { "index-url": index }, "args": args });
        request.to_string().into_bytes()
    }

    #[test]
    fn sparse_and_git_indexes_on_the_web_are_looked_up() {
        let url = |index| parse(&line(index, &[])).unwrap().url;
        assert_eq!(
            url("sparse+https://c.test/index/").unwrap(),
            "https://c.test/index/"
        );
        assert_eq!(
            url("https://c.test/index.git").unwrap(),
            "https://c.test/index.git"
        );
        for other in [
            "ssh://git@c.test/i",
            "file:///i",
            "c.test",
            "https://a.test\\@c.test/",
            "https://c.test/\n",
        ] {
            assert_eq!(url(other), None, "{other}");
        }
    }

    #[test]
    fn an_unknown_option_is_not_ignored() {
        assert!(parse(&line("https://c.test", &["--raw"])).unwrap().is_raw);
        assert_eq!(
            parse(&line("https://c.test", &["--org", "a"]))
                .unwrap_err()
                .reason(),
            Reason::Config
        );
    }
}
