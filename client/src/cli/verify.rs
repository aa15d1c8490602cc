//! `verify`.

use std::collections::BTreeMap;

use authd_proto::{Error, Reason, Result, v1};
use serde_json::{Value, json};

use super::flags::parse_non_blank;
use super::input::{self, Secret};
use super::output::{or_null, print_json};
use crate::Client;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Require this audience
    #[arg(long, value_parser = parse_non_blank)]
    audience: Option<String>,
    /// Require this org
    #[arg(long, value_parser = parse_non_blank)]
    org: Option<String>,
}

pub(super) async fn run(args: Args, client: &Client) -> Result<()> {
    let token = read_token().await?;

    let request = v1::VerifyRequest {
        token: input::to_wire(Some(&token)),
        audience: args.audience.unwrap_or_default(),
        org: args.org.unwrap_or_default(),
    };
    let verified = client
        .retrying(request, |mut rpc, request| async move {
            rpc.verify(request).await
        })
        .await?;

    print_json(&to_json(verified))
}

/// Reads the token. To a script that guards something, an empty or oversized one is one more bad
/// token.
async fn read_token() -> Result<Secret> {
    match input::secret("token").await {
        Err(error) if matches!(error.reason(), Reason::Usage | Reason::LimitExceeded) => {
            Err(Error::new(Reason::InvalidToken, error.to_string()))
        }
        read => read,
    }
}

fn to_json(verified: v1::Verified) -> Value {
    let sorted_profile: BTreeMap<_, _> = verified.profile.into_iter().collect();

    json!({
        "trust": verified.trust,
        "issuer": verified.issuer,
        "subject": verified.subject,
        "orgs": verified.orgs,
        "groups": verified.groups,
        "admin": verified.admin,
        "jti": or_null(&verified.jti),
        "expires_at": verified.expires_at,
        "profile": sorted_profile,
    })
}
