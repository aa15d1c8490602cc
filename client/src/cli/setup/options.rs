//! The flags that the tools' commands share.

use std::time::Duration;

use authd_proto::{Result, printable, v1};

use crate::cli::flags::{parse_non_blank, parse_span};
use crate::cli::names;
use crate::cli::output::{print, say};

#[derive(Clone, Copy, clap::Args)]
pub(super) struct Mode {
    /// Say what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Put back what was there before
    #[arg(long)]
    pub undo: bool,
}

#[derive(clap::Args)]
pub(super) struct RuleArgs {
    /// The provider whose tokens the host gets [default: the host's own, else the only one]
    #[arg(long, value_name = "NAME", value_parser = parse_non_blank, add = names::providers())]
    provider: Option<String>,
    /// The profile whose tokens the host gets [default: the default one, if it is that provider's]
    #[arg(long, value_name = "NAME", value_parser = parse_non_blank, add = names::profiles())]
    profile: Option<String>,
    /// The username to send beside the token [default: oauth2]
    #[arg(long)]
    username: Option<String>,
    /// Renew a token that has less than this left: seconds, or a span such as 10m
    #[arg(long, value_name = "SECONDS", value_parser = parse_span)]
    min_ttl: Option<Duration>,
}

/// Whether a command changes anything.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Writes {
    ForReal,
    DryRun,
}

impl Mode {
    pub(super) fn writes(self) -> Writes {
        Writes::unless(self.dry_run)
    }
}

impl RuleArgs {
    /// The rule that these flags ask for. The daemon fills in what they leave out.
    pub(super) fn rule(self, url: String) -> v1::Host {
        let min_ttl_seconds = self.min_ttl.unwrap_or_default().as_secs();

        v1::Host {
            url,
            provider: self.provider.unwrap_or_default(),
            profile: self.profile.unwrap_or_default(),
            username: self.username.unwrap_or_default(),
            min_ttl_seconds: u32::try_from(min_ttl_seconds).unwrap_or(u32::MAX),
        }
    }
}

impl Writes {
    pub(super) fn unless(dry_run: bool) -> Self {
        if dry_run { Self::DryRun } else { Self::ForReal }
    }

    /// Tells the person of a step that was taken, or would be.
    pub(super) fn tell(self, step: &str) -> Result<()> {
        if self == Self::DryRun {
            return print(&format!("would {}\n", printable(step)));
        }

        say(format!("done: {step}"));
        Ok(())
    }
}
