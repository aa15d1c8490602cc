//! `token`, and the variables that it shares with `exec`.

use std::ffi::OsString;
use std::time::SystemTime;

use authd_proto::{Result, env_var, printable};
use secrecy::ExposeSecret;
use serde_json::{Value, json};

use super::RequestArgs;
use super::output::{print, print_json, shell_quote, warn};
use crate::environment::{self, ACCESS_TOKEN, API_KEY, EXPORTED, ORG, TOKEN, WORKSPACE};
use crate::{Client, Token, TokenKind, TokenRequest};

#[derive(clap::Args)]
pub(super) struct Args {
    /// How to print it
    #[arg(long, value_enum, default_value = "raw")]
    format: Format,
    /// With `--format env`, the variable that gets the token
    #[arg(long, value_name = "NAME", default_value = ACCESS_TOKEN, value_parser = parse_variable_name)]
    env_var: String,
    #[command(flatten)]
    request: RequestArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// The token alone
    Raw,
    /// An object with the token, its expiry and what it is for
    Json,
    /// An HTTP header line
    Header,
    /// `export` lines for a POSIX shell
    Env,
}

pub(super) async fn run(args: Args, client: &Client) -> Result<()> {
    let token = &fetch(args.request.into(), client).await?;
    match args.format {
        Format::Raw => print_raw(token),
        Format::Json => print_json(&to_json(token)),
        Format::Header => {
            let (name, value) = token.header();
            print(&format!("{name}: {}\n", value.expose_secret()))
        }
        Format::Env => print(&to_shell(&variables(token, &args.env_var))),
    }
}

/// Reads the commonest command line: `token`, then `--flag value` for parts of the selection. Anything else,
/// and so every mistake, is `None` and left to the full parser.
pub(super) fn parse_plain(words: &[OsString]) -> Option<TokenRequest> {
    let (pairs, []) = words.get(1..)?.strip_prefix(&["token".into()])?.as_chunks() else {
        return None;
    };
    let mut request = TokenRequest::new();
    for [flag, value] in pairs {
        let selection = &mut request.selection;
        let field = match flag.to_str()? {
            "--profile" => &mut selection.profile,
            "--provider" => &mut selection.provider,
            "--org" => &mut selection.org,
            "--audience" => &mut selection.audience,
            "--resource" => &mut selection.resource,
            _ => return None,
        };
        *field = value
            .to_str()
            .filter(|it| field.is_empty() && !it.is_empty() && !it.starts_with('-'))?
            .to_owned();
    }
    Some(request)
}

pub(super) async fn fetch(request: TokenRequest, client: &Client) -> Result<Token> {
    client
        .token(request)
        .await
        .inspect(|token| warn("", &token.warnings))
}

pub(super) fn print_raw(token: &Token) -> Result<()> {
    print(&[token.secret.expose_secret(), "\n"].concat())
}

/// The variables that carry a token. One with no value must be unset, or it would describe an older token.
pub(super) fn variables<'a>(token: &Token, name: &'a str) -> Vec<(&'a str, Option<String>)> {
    let secret = token.secret.expose_secret();
    let mut variables = vec![
        (name, Some(secret.to_owned())),
        (ORG, token.org.clone()),
        (WORKSPACE, token.workspace.clone()),
    ];
    let is_from_daemon = token.provider.is_some();
    if is_from_daemon && [TOKEN, API_KEY].contains(&name) {
        // The marker covers one token, so an earlier one under the other name has to go.
        variables.push((if name == TOKEN { API_KEY } else { TOKEN }, None));
        variables.push((EXPORTED, Some(environment::fingerprint(secret))));
    }
    variables
}

pub(super) fn parse_variable_name(name: &str) -> Result<String, &'static str> {
    let is_name = name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if !is_name {
        return Err("use letters, digits and underscores, and no digit first");
    }
    if name.starts_with("AUTHD_") && ![ACCESS_TOKEN, TOKEN, API_KEY].contains(&name) {
        return Err("other AUTHD_ variables are settings, and their values can appear in logs");
    }
    Ok(name.to_owned())
}

fn to_shell(variables: &[(&str, Option<String>)]) -> String {
    let line = |(name, value): &(&str, Option<String>)| match value {
        Some(value) => Some(format!(
            "export {name}={}\n",
            shell_quote(&printable(value))
        )),
        None => env_var(name).map(|_| format!("unset {name}\n")),
    };
    variables.iter().filter_map(line).collect()
}

fn to_json(token: &Token) -> Value {
    let left = token
        .expires_at
        .map(|end| end.duration_since(SystemTime::now()).unwrap_or_default());
    json!({
        "token": token.secret.expose_secret(),
        "token_type": if token.kind == TokenKind::ApiKey { "api-key" } else { "bearer" },
        "expires_at": token.expires_at_unix(),
        "expires_in": left.map(|left| left.as_secs()),
        "provider": token.provider,
        "profile": token.profile,
        "org": token.org,
        "workspace": token.workspace,
        "audience": token.audience,
        "resource": token.resource,
        "scopes": token.scopes,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_plain_parser_agrees_with_the_full_one_or_gives_way() {
        use clap::Parser;

        use crate::cli::args::{Cli, Command};

        let pieces = [
            "--profile",
            "--provider",
            "--org",
            "--audience",
            "--resource",
            "--help",
            "--",
            "a",
            "",
            "-x",
        ];
        let mut agreed = 0;
        for number in 0..11_usize.pow(4) {
            let rest = (0..4).filter_map(|place| pieces.get(number / 11_usize.pow(place) % 11));
            let words: Vec<OsString> = ["auth-client", "token"]
                .iter()
                .chain(rest)
                .map(OsString::from)
                .collect();
            let Some(plain) = parse_plain(&words) else {
                continue;
            };
            let Command::Token(full) = Cli::try_parse_from(&words).unwrap().command else {
                panic!("{words:?}")
            };
            let full = TokenRequest::from(full.request);
            assert_eq!(
                (plain.selection, plain.options),
                (full.selection, full.options)
            );
            agreed += 1;
        }
        assert!(agreed > 20);
    }

    #[test]
    fn a_value_cannot_leave_its_quotes() {
        assert_eq!(
            to_shell(&[("T", Some("a'$(b)".into()))]),
            "export T='a'\\''$(b)'\n"
        );
    }

    #[test]
    fn only_plain_variable_names_pass() {
        for good in ["T", "_t1", TOKEN] {
            assert!(parse_variable_name(good).is_ok());
        }
        for bad in ["", "1T", "A=B", "A;b", "É", ORG] {
            assert!(parse_variable_name(bad).is_err(), "{bad}");
        }
    }
}
