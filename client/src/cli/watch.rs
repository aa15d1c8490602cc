//! `watch`: a file that holds a valid token for as long as the command runs.

use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;

use authd_proto::Result;
use secrecy::{ExposeSecret, SecretString};

use super::errors::{failed, usage};
use super::files;
use super::flags::RequestArgs;
use super::output::{say, warn, warning};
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
    let mut file = TokenFile::new(args.file)?;
    let mut renewals = client.watch(args.request.into());

    loop {
        let token = renewals.next().await?;
        warn("", &token.warnings);
        file.write(&token.secret)?;
    }
}

/// The file with the token. It is removed when this is dropped, if it was ever written.
struct TokenFile {
    path: PathBuf,
    is_written: bool,
}

impl TokenFile {
    fn new(path: PathBuf) -> Result<Self> {
        // Replacing a link or a device, such as /dev/stdout, is never what was meant.
        let is_special = fs::symlink_metadata(&path).is_ok_and(|metadata| !metadata.is_file());
        if is_special {
            let message = format!("{} is not a regular file", path.display());
            return Err(usage(
                message,
                "give --file the path of a file to create or replace",
            ));
        }

        Ok(Self {
            path,
            is_written: false,
        })
    }

    fn write(&mut self, token: &SecretString) -> Result<()> {
        let path = self.path.display();
        files::replace(&self.path, token.expose_secret().as_bytes(), None)
            .map_err(failed(format!("cannot write {path}")))?;

        if !self.is_written {
            say(format!("keeping a valid token in {path}"));
        }
        self.is_written = true;
        Ok(())
    }
}

impl Drop for TokenFile {
    fn drop(&mut self) {
        if !self.is_written {
            return;
        }

        match fs::remove_file(&self.path) {
            Err(cause) if cause.kind() != ErrorKind::NotFound => {
                warning(format!("cannot remove {}: {cause}", self.path.display()));
            }
            _ => {}
        }
    }
}
