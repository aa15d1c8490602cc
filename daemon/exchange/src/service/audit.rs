//! One line of JSON on stdout for each decision.

use std::io::Write;
use std::net::IpAddr;

use serde::Serialize;

/// Who asked for what. Only verified claims and well-formed names get here, so it never holds a secret.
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

impl Line<'_> {
    pub(super) fn write(&self) -> std::io::Result<()> {
        let mut line = serde_json::to_vec(self)?;
        line.push(b'\n');
        std::io::stdout().lock().write_all(&line)
    }
}
