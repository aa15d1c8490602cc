//! `lock` and `unlock`.

use std::io::IsTerminal;

use authd_proto::{Result, v1};
use secrecy::ExposeSecret;

use super::errors::usage;
use super::input::{self, Secret};
use super::output::say;
use crate::Client;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Read the passphrase from standard input
    #[arg(long)]
    passphrase_stdin: bool,
}

pub(super) async fn lock(args: Args, client: &Client) -> Result<()> {
    let passphrase = read_passphrase(&args).await?;
    if std::io::stdin().is_terminal() {
        confirm(&passphrase).await?;
    }

    client.rpc().await?.lock(request(&passphrase)).await?;
    say("locked; run `auth-client unlock` to get tokens again");
    Ok(())
}

pub(super) async fn unlock(args: Args, client: &Client) -> Result<()> {
    let passphrase = read_passphrase(&args).await?;

    client.rpc().await?.unlock(request(&passphrase)).await?;
    say("unlocked");
    Ok(())
}

async fn read_passphrase(args: &Args) -> Result<Secret> {
    input::secret_if_allowed("passphrase", "--passphrase-stdin", args.passphrase_stdin).await
}

/// Has the person type the passphrase again.
async fn confirm(passphrase: &Secret) -> Result<()> {
    let again = input::secret("passphrase again").await?;

    if again.expose_secret() != passphrase.expose_secret() {
        let message = "the passphrases differ, so nothing was locked";
        return Err(usage(message, "run `auth-client lock` again"));
    }
    Ok(())
}

fn request(passphrase: &Secret) -> v1::Passphrase {
    v1::Passphrase {
        passphrase: input::to_wire(Some(passphrase)),
    }
}
