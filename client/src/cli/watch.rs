//! `watch`: a file that holds a valid token for as long as the command runs.

use std::fs;
use std::path::PathBuf;

use authd_proto::Result;
use secrecy::{ExposeSecret, SecretString};

use super::output::{say, warn};
use super::{RequestArgs, failed, files, usage};
use crate::Client;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The file to keep; it is removed at logout, lock or exit
    #[arg(long, value_name = "PATH")]
    file: PathBuf,
    #[command(flatten)]
    request: RequestArgs,
}

pub(super) async fn run(args: Args, client: &Client) -> Result<()> {
    // Replacing a link or a device, such as /dev/stdout, is never what was meant.
    if fs::symlink_metadata(&args.file).is_ok_and(|metadata| !metadata.is_file()) {
        let message = format!("{} is not a regular file", args.file.display());
        return Err(usage(
            message,
            "give --file the path of a file to create or replace",
        ));
    }
    let mut file = TokenFile {
        path: args.file,
        is_written: false,
    };
    let mut renewals = client.watch(args.request.into());
    loop {
        let token = renewals.next().await?;
        warn("", &token.warnings);
        file.write(&token.secret)?;
    }
}

/// Removed when dropped, if it was ever written.
struct TokenFile {
    path: PathBuf,
    is_written: bool,
}

impl TokenFile {
    fn write(&mut self, token: &SecretString) -> Result<()> {
        files::replace(&self.path, token.expose_secret().as_bytes(), None)
            .map_err(failed(format!("cannot write {}", self.path.display())))?;
        if !std::mem::replace(&mut self.is_written, true) {
            say(format!("keeping a valid token in {}", self.path.display()));
        }
        Ok(())
    }
}

impl Drop for TokenFile {
    fn drop(&mut self) {
        if self.is_written
            && let Err(cause) = fs::remove_file(&self.path)
            && cause.kind() != std::io::ErrorKind::NotFound
        {
            say(format!(
                "warning: cannot remove {}: {cause}",
                self.path.display()
            ));
        }
    }
}
