//! `logout`.

use authd_proto::Result;
use authd_proto::v1::{self, Revocation};

use super::flags::LoginTarget;
use super::output::{say, warn};
use crate::Client;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    target: LoginTarget,
    /// Sign out of every provider
    #[arg(long, conflicts_with_all = ["provider", "profile"])]
    all: bool,
}

pub(super) async fn run(args: Args, client: &Client) -> Result<()> {
    let request = v1::LogoutRequest {
        selection: Some(args.target.selection(client)),
        all: args.all,
    };
    let reply = client.rpc().await?.logout(request).await?.into_inner();

    if reply.logins.is_empty() {
        say("not signed in anywhere");
    }
    for login in &reply.logins {
        say(outcome(login));
        warn("", &login.warnings);
    }
    Ok(())
}

/// What became of one login, in a line.
fn outcome(login: &v1::SignedOut) -> String {
    let provider = &login.provider;

    match login.revocation() {
        Revocation::Revoked => format!("signed out of {provider}; its tokens were revoked"),
        Revocation::Unsupported => format!(
            "signed out of {provider}; it has no revocation endpoint, \
             so its tokens last until they expire"
        ),
        Revocation::Failed => {
            let cause = &login.revocation_error;
            format!("signed out of {provider}, but revocation failed: {cause}")
        }
        Revocation::Unspecified if login.was_signed_in => format!("signed out of {provider}"),
        Revocation::Unspecified => format!("not signed in to {provider}"),
    }
}
