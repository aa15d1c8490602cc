//! The programs that put a yes-or-no question on the screen. Dropping the future ends the program.

mod pinentry;

use std::io;

use authd_proto::{Error, Reason, Result};
use tokio::process::Command;

use crate::config::{CommandLine, Confirm};
use crate::desktop::Display;
use crate::program::command;

const PROMPTER_REMEDY: &str = "install a graphical pinentry, or run `auth-client config edit` and \
    set `askpass` under [confirm]; \
    if you have logged in again since the daemon started, run `auth-client daemon stop`";

const NO_DISPLAY_REMEDY: &str = "the daemon knows of no display; if no prompt appeared, run \
    `auth-client status` on your desktop and try again, or run `auth-client config edit` and name a \
    prompter under [confirm]";

/// What the person chose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Choice {
    Allow,
    Deny,
}

/// Succeeds only if the person says yes.
pub(super) async fn ask(
    settings: &Confirm,
    display: Option<&Display>,
    question: &str,
) -> Result<()> {
    let usual = CommandLine {
        program: "pinentry".into(),
        arguments: Vec::new(),
    };
    let line = settings.askpass.as_ref().or(settings.pinentry.as_ref());
    let line = line.unwrap_or(&usual);

    let mut prompter = command(line);
    if let Some(display) = display {
        display.give_to(&mut prompter);
    }

    let choice = if settings.askpass.is_some() {
        askpass(prompter, question).await
    } else {
        pinentry::ask(prompter, question).await
    };

    let has_display = display.is_some() || !cfg!(target_os = "linux");
    let program = line.program.display();
    match choice {
        Ok(Choice::Allow) => Ok(()),
        // An askpass reports a window that it could not open as a no.
        Ok(Choice::Deny) if !has_display => {
            Err(denied("it was declined").with_remedy(NO_DISPLAY_REMEDY))
        }
        Ok(Choice::Deny) => Err(denied("it was declined")),
        Err(cause) => {
            let remedy = if has_display {
                PROMPTER_REMEDY
            } else {
                NO_DISPLAY_REMEDY
            };
            Err(denied(&format!("{program} could not ask: {cause}")).with_remedy(remedy))
        }
    }
}

pub(super) fn denied(cause: &str) -> Error {
    let message = format!("this token needs confirmation, and {cause}");
    Error::new(Reason::Denied, message).with_remedy("try again, and answer the prompt")
}

/// Asks as OpenSSH does: the question is the argument, and success is yes.
async fn askpass(mut askpass: Command, question: &str) -> io::Result<Choice> {
    askpass.arg(question).env("SSH_ASKPASS_PROMPT", "confirm");

    let status = askpass.status().await?;
    Ok(if status.success() {
        Choice::Allow
    } else {
        Choice::Deny
    })
}
