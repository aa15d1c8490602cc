//! `info`: a token's claims, unverified.

use authd_proto::{Result, printable, v1};
use serde_json::{Value, json};

use super::flags::SelectionArgs;
use super::output::{escape_json, fields, or_null, print, print_json};
use super::time::moment;
use crate::{Client, TokenRequest};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Show the login's ID token
    #[arg(long)]
    id_token: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    selection: SelectionArgs,
}

pub(super) async fn run(args: Args, client: &Client) -> Result<()> {
    let request = TokenRequest::from(args.selection).id_token(args.id_token);
    let reply = client
        .retrying(
            client.wire_request(request)?,
            |mut rpc, request| async move { rpc.get_claims(request).await },
        )
        .await?;

    if args.json {
        return print_json(&to_json(&reply));
    }
    print(&to_text(&reply))
}

fn to_json(reply: &v1::Claims) -> Value {
    json!({
        "token": reply.token,
        "provider": reply.provider,
        "verified": false,
        "expires_at": or_null(&reply.expires_at),
        "header": parse_or_null(&reply.header_json),
        "claims": parse_or_null(&reply.claims_json),
    })
}

fn to_text(reply: &v1::Claims) -> String {
    let title = printable(&format!("{} token from {}", reply.token, reply.provider));
    let expiry = fields(&[("expires", &moment(reply.expires_at))]);

    let header = parse_or_null(&reply.header_json);
    let body = match parse_or_null(&reply.claims_json) {
        Value::Null => "the token is opaque, so it has no claims to show".to_owned(),
        claims => format!("header (unverified): {header}\nclaims (unverified): {claims:#}"),
    };

    format!("{title}\n{expiry}{}\n", escape_json(&body))
}

fn parse_or_null(json: &str) -> Value {
    serde_json::from_str(json).unwrap_or(Value::Null)
}
