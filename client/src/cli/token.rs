//! `token`.

use std::time::SystemTime;

use authd_proto::{Error, Reason, Result};
use secrecy::ExposeSecret;
use serde_json::{Value, json};

use super::flags::{RequestArgs, parse_non_blank};
use super::output::{print, print_json, warn};
use super::variables::{self, Variable};
use crate::environment::ACCESS_TOKEN;
use crate::{Client, Token, TokenKind, TokenRequest};

#[derive(clap::Args)]
pub(super) struct Args {
    /// How to print it
    #[arg(long, value_enum, default_value = "raw")]
    format: Format,
    /// With `--format env`, the variable that gets the token
    #[arg(long, value_name = "NAME", default_value = ACCESS_TOKEN, value_parser = variables::parse_name)]
    env_var: String,
    /// Give the token of the host rule for this URL, in place of a selection
    #[arg(long, value_parser = parse_non_blank, conflicts_with_all = ["SelectionArgs", "id_token", "min_ttl"])]
    url: Option<String>,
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
    /// That header as a JSON object, for an agent's header helper
    HeadersJson,
    /// `export` lines for a POSIX shell
    Env,
}

pub(super) async fn run(args: Args, client: &Client) -> Result<()> {
    let request = TokenRequest::from(args.request);
    let token = match &args.url {
        Some(url) => token_for_url(url, request.force_refresh, client).await?,
        None => client.token(request).await?,
    };
    warn("", &token.warnings);

    match args.format {
        Format::Raw => print_raw(&token),
        Format::Json => print_json(&to_json(&token)),
        Format::Header => print_header(&token),
        Format::HeadersJson => print_headers_json(&token),
        Format::Env => print_exports(&token, &args.env_var),
    }
}

async fn token_for_url(url: &str, force_refresh: bool, client: &Client) -> Result<Token> {
    if force_refresh {
        client.drop_host_token(url, None).await?;
    }

    match client.host_credential(url).await? {
        Some(credential) => Ok(credential.token),
        None => Err(
            Error::new(Reason::NoHostRule, format!("no host rule covers {url}")).with_remedy(
                "add one with `auth-client setup`, or under [host] with `auth-client config edit`",
            ),
        ),
    }
}

fn print_raw(token: &Token) -> Result<()> {
    print(&[token.secret.expose_secret(), "\n"].concat())
}

fn print_header(token: &Token) -> Result<()> {
    let (name, value) = token.header();
    print(&format!("{name}: {}\n", value.expose_secret()))
}

fn print_headers_json(token: &Token) -> Result<()> {
    let (name, value) = token.header();
    print(&format!("{}\n", json!({ name: value.expose_secret() })))
}

fn print_exports(token: &Token, name: &str) -> Result<()> {
    let variables = variables::for_token(token, name);
    let lines: String = variables.iter().filter_map(Variable::shell_line).collect();

    print(&lines)
}

fn to_json(token: &Token) -> Value {
    let token_type = match token.kind {
        TokenKind::Bearer => "bearer",
        TokenKind::ApiKey => "api-key",
    };
    let left = token
        .expires_at
        .map(|end| end.duration_since(SystemTime::now()).unwrap_or_default());

    json!({
        "token": token.secret.expose_secret(),
        "token_type": token_type,
        "expires_at": token.expires_at_unix(),
        "expires_in": left.map(|left| left.as_secs()),
        "provider": token.provider,
        "profile": token.profile,
        "org": token.org,
        "workspace": token.workspace,
        "audience": token.audience,
        "resource": token.resource,
        "scopes": token.scopes,
        "audiences": token.audiences,
        "confirmed": token.confirmed,
        "org_id": token.org_id,
        "workspace_id": token.workspace_id,
    })
}
