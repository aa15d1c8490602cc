//! `token`, and the variables that it shares with `exec`.

use std::time::SystemTime;

use authd_proto::{Result, env_var, printable};
use secrecy::ExposeSecret;
use serde_json::{Value, json};

use super::RequestArgs;
use super::output::{print, print_json, shell_quote, warn};
use crate::environment::{self, ACCESS_TOKEN, API_KEY, EXPORTED, ORG, TOKEN, WORKSPACE};
use crate::{Client, Token, TokenKind};

#[derive(clap::Parser)]
pub struct Args {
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

pub async fn run(args: Args, client: &Client) -> Result<()> {
    let token = client.token(args.request.into()).await?;
    warn("", &token.warnings);
    match args.format {
        Format::Raw => print(&format!("{}\n", token.secret.expose_secret())),
        Format::Json => print_json(&to_json(&token)),
        Format::Header => {
            let (name, value) = token.header();
            print(&format!("{name}: {}\n", value.expose_secret()))
        }
        Format::Env => print(&to_shell(&variables(&token, &args.env_var))),
    }
}

/// The variables that carry a token. One with no value must be unset, or it would describe an older token.
pub fn variables<'a>(token: &Token, name: &'a str) -> Vec<(&'a str, Option<String>)> {
    let secret = token.secret.expose_secret();
    let mut variables =
        vec![(name, Some(secret.to_owned())), (ORG, token.org.clone()), (WORKSPACE, token.workspace.clone())];
    let is_from_daemon = token.provider.is_some();
    if is_from_daemon && [TOKEN, API_KEY].contains(&name) {
        // The marker covers one token, so an earlier one under the other name has to go.
        variables.push((if name == TOKEN { API_KEY } else { TOKEN }, None));
        variables.push((EXPORTED, Some(environment::fingerprint(secret))));
    }
    variables
}

pub fn parse_variable_name(name: &str) -> Result<String, &'static str> {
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
        Some(value) => Some(format!("export {name}={}\n", shell_quote(&printable(value)))),
        None => env_var(name).map(|_| format!("unset {name}\n")),
    };
    variables.iter().filter_map(line).collect()
}

fn to_json(token: &Token) -> Value {
    let left = token.expires_at.map(|end| end.duration_since(SystemTime::now()).unwrap_or_default());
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
    fn a_value_cannot_leave_its_quotes() {
        assert_eq!(to_shell(&[("T", Some("a'$(b)".into()))]), "export T='a'\\''$(b)'\n");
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
