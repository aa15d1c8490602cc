//! `cargo-credential-authd`, a cargo credential provider. Its one option, `--raw`, arrives in each request.

use std::process::ExitCode;

use authd_client::cli::{block_on, print, report};
use authd_client::{Client, Error, ExposeSecret, Reason, Result, Token};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{bad_input, host_credential, is_plain_authority, read_request};

const PREFIX: &str = "cargo-credential-authd: ";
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
    let done = match std::env::args_os()
        .nth(1)
        .as_ref()
        .and_then(|word| word.to_str())
    {
        Some("--cargo-plugin") => serve(),
        Some("--help" | "-h") => print(USAGE),
        Some("--version" | "-V") => print(&format!(
            "cargo-credential-authd {}\n",
            authd_proto::VERSION
        )),
        _ => Err(
            Error::new(Reason::Usage, "this program is for cargo to run").with_remedy("see --help"),
        ),
    };
    done.map_or_else(|error| report(PREFIX, &error), |()| ExitCode::SUCCESS)
}

/// Parses one line of cargo's protocol.
pub fn parse(line: &[u8]) -> Result<Request> {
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

    let wire: Wire =
        serde_json::from_slice(line).map_err(|_| bad_input("is not in cargo's protocol"))?;
    if wire.v != PROTOCOL_VERSION {
        return Err(bad_input(&format!(
            "has protocol version {}, and only {PROTOCOL_VERSION} is known",
            wire.v
        )));
    }
    if wire.args.iter().any(|argument| argument != "--raw") {
        return Err(Error::new(
            Reason::Config,
            "the only option that credential-provider can give is --raw",
        )
        .with_remedy("choose the profile with `auth-client setup cargo REGISTRY --profile NAME`"));
    }
    Ok(Request {
        is_get: wire.kind == "get",
        url: web_url(&wire.registry.index_url),
        is_raw: !wire.args.is_empty(),
    })
}

fn serve() -> Result<()> {
    print(&format!("{}\n", json!({ "v": [PROTOCOL_VERSION] })))?;
    loop {
        let line = read_request(|_| true)?;
        if line.is_empty() {
            return Ok(());
        }
        let reply = parse(&line).and_then(|request| answer(&request)).unwrap_or_else(
            |error| json!({ "Err": { "kind": "other", "message": error.with_remedy_inline() } }),
        );
        print(&format!("{reply}\n"))?;
    }
}

fn answer(request: &Request) -> Result<Value> {
    let refusal = |kind: &str| json!({ "Err": { "kind": kind } });
    // This refusal alone sends cargo on to its next provider, whatever it was asked to do.
    let not_ours = refusal("url-not-supported");
    let Some(url) = &request.url else {
        return Ok(not_ours);
    };
    if !request.is_get {
        let is_ours = block_on(Client::from_env().has_host_rule(url))?;
        return Ok(if is_ours {
            refusal("operation-not-supported")
        } else {
            not_ours
        });
    }
    Ok(
        host_credential(PREFIX, url)?.map_or(not_ours, |credential| {
            granted(&credential.token, request.is_raw)
        }),
    )
}

/// Cargo sends what it gets as the whole `Authorization` value.
fn granted(token: &Token, is_raw: bool) -> Value {
    let value = if is_raw {
        token.secret.clone()
    } else {
        token.header().1
    };
    let mut reply = json!({ "kind": "get", "token": value.expose_secret(), "cache": "session", "operation_independent": true });
    if let Some(expiry) = token.expires_at_unix() {
        reply["cache"] = "expires".into();
        reply["expiration"] = expiry.into();
    }
    json!({ "Ok": reply })
}

fn web_url(index: &str) -> Option<String> {
    let url = index.strip_prefix("sparse+").unwrap_or(index);
    let rest = url
        .strip_prefix("https://")
        .or_else(|| url.strip_prefix("http://"))?;
    let is_plain =
        rest.split('/').next().is_some_and(is_plain_authority) && !url.contains(char::is_control);
    is_plain.then(|| url.to_owned())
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
