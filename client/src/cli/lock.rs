//! `lock` and `unlock`.

use std::io::IsTerminal;

use authd_proto::{Result, v1};

use super::output::say;
use super::{input, usage};
use crate::Client;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Read the passphrase from standard input
    #[arg(long)]
    passphrase_stdin: bool,
}

pub(super) async fn lock(args: Args, client: &Client) -> Result<()> {
    let passphrase = args.read().await?;
    if std::io::stdin().is_terminal() && input::secret("passphrase again").await? != passphrase {
        return Err(usage(
            "the passphrases differ, so nothing was locked",
            "run `auth-client lock` again",
        ));
    }
    client
        .rpc()
        .await?
        .lock(v1::Passphrase { passphrase })
        .await?;
    say("locked; run `auth-client unlock` to get tokens again");
    Ok(())
}

pub(super) async fn unlock(args: Args, client: &Client) -> Result<()> {
    let passphrase = args.read().await?;
    client
        .rpc()
        .await?
        .unlock(v1::Passphrase { passphrase })
        .await?;
    say("unlocked");
    Ok(())
}

impl Args {
    async fn read(&self) -> Result<Vec<u8>> {
        input::secret_if_allowed("passphrase", "--passphrase-stdin", self.passphrase_stdin).await
    }
}
