//! `verify`.

use std::collections::BTreeMap;

use authd_proto::{Error, Reason, Result, v1};
use clap::builder::NonEmptyStringValueParser as NonEmpty;
use serde_json::json;

use super::input;
use super::output::{or_null, print_json};
use crate::Client;

// An empty value is refused: `--org "$UNSET"` must not switch the check off.
#[derive(clap::Args)]
pub(super) struct Args {
    /// Require this audience
    #[arg(long, value_parser = NonEmpty::new())]
    audience: Option<String>,
    /// Require this org
    #[arg(long, value_parser = NonEmpty::new())]
    org: Option<String>,
}

pub(super) async fn run(args: Args, client: &Client) -> Result<()> {
    // To a script that guards something, an empty or oversized token is one more bad token.
    let token = input::secret("token")
        .await
        .map_err(|error| match error.reason() {
            Reason::Usage | Reason::LimitExceeded => {
                Error::new(Reason::InvalidToken, error.to_string())
            }
            _ => error,
        })?;
    let (audience, org) = (
        args.audience.unwrap_or_default(),
        args.org.unwrap_or_default(),
    );
    let call = |mut rpc: crate::Rpc, request| async move { rpc.verify(request).await };
    let verified = client
        .retrying(
            v1::VerifyRequest {
                token,
                audience,
                org,
            },
            call,
        )
        .await?;
    print_json(&json!({
        "trust": verified.trust,
        "issuer": verified.issuer,
        "subject": verified.subject,
        "orgs": verified.orgs,
        "groups": verified.groups,
        "admin": verified.admin,
        "jti": or_null(&verified.jti),
        "expires_at": verified.expires_at,
        "profile": verified.profile.into_iter().collect::<BTreeMap<_, _>>(),
    }))
}
