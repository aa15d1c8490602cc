//! The audit trail: one line of JSON on stdout for each decision. Lines that wait together cost
//! one write.

mod file;
mod pipe;

use std::net::IpAddr;

use serde::Serialize;
use tokio::runtime::Runtime;

use crate::error::Error;
use crate::platform::stdout_is_a_file;

/// Room for nearly any line, so that its buffer need not grow.
const USUAL_LINE_BYTES: usize = 512;

/// Who asked for what. Only verified claims and well-formed names get here, so it never holds a
/// secret.
#[derive(Default, Serialize)]
pub(super) struct Facts {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    /// The org that was asked for, or else the credential's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub org: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workspace: Option<String>,
    /// The org token that was minted or shown.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jti: Option<String>,
    /// The provider's token that was shown.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub provider_jti: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub session_id: Option<String>,
}

#[derive(Serialize)]
pub(super) struct Line<'a> {
    pub time: String,
    pub action: &'static str,
    pub outcome: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<&'static str>,
    pub status: u16,
    pub peer: IpAddr,
    #[serde(flatten)]
    pub facts: &'a Facts,
}

/// What stdout is.
pub(super) enum Trail {
    File(file::FileTrail),
    /// Also a socket or a terminal: anything whose reader can stall.
    Pipe(pipe::PipeTrail),
}

impl Trail {
    pub(super) fn start(runtime: &Runtime) -> Self {
        if stdout_is_a_file() {
            Self::File(file::FileTrail::default())
        } else {
            Self::Pipe(pipe::PipeTrail::start(runtime))
        }
    }

    /// Returns once the line has been handed to the system.
    pub(super) async fn record(&self, line: &Line<'_>) -> Result<(), Error> {
        let mut text = Vec::with_capacity(USUAL_LINE_BYTES);
        serde_json::to_writer(&mut text, line).map_err(|cause| cannot_write(&cause.to_string()))?;
        text.push(b'\n');

        let written = match self {
            Self::File(file) => file.write(&text).await,
            Self::Pipe(pipe) => pipe.write(text).await,
        };
        written.map_err(|cause| cannot_write(&cause))
    }

    /// Whether a write has been stuck for longer than a decision waits.
    pub(super) fn is_stalled(&self) -> bool {
        matches!(self, Self::Pipe(pipe) if pipe.is_stalled())
    }
}

/// What came of a write. Each line that was in it is told the same cause.
type Written = Result<(), String>;

fn cannot_write(cause: &str) -> Error {
    Error::Failed(format!("cannot write the audit line to stdout: {cause}"))
}
