//! `auth-exchange signing-key`.

use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use super::output;
use crate::config::Config;
use crate::error::Error;
use crate::signing_keys::{RETENTION, Role, SigningKey, SigningKeys};
use crate::text::rfc3339;

const MAX_DELAY: Duration = Duration::from_secs(30 * 24 * 3600);

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the keys, and which of them signs
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Add a new key and print its id; earlier tokens stay valid until they expire
    Rotate {
        /// Publish the key now, but sign with it only after this long (such as 5m)
        #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
        after: Option<Duration>,
        /// Delete every other key, which ends all their tokens: for when a key has leaked
        #[arg(long, conflicts_with = "after")]
        revoke_old: bool,
    },
}

impl Command {
    pub(super) fn run(self, config: &Config) -> Result<(), Error> {
        let keys = SigningKeys::read(&config.keys)?;
        match self {
            Self::List { json } => list(&keys, json)?,
            Self::Rotate { after, revoke_old } => {
                rotate(config, &keys, after.unwrap_or_default(), revoke_old)?;
            }
        }

        // A file that this user cannot read may be a key that the service still accepts.
        output::fail_on(&keys.problems)
    }
}

fn list(keys: &SigningKeys, as_json: bool) -> Result<(), Error> {
    let entries = keys.roles(SystemTime::now());

    if as_json {
        let details: Value = entries.map(|(key, role)| describe(key, role)).collect();
        return output::print(format_args!("{details:#}"));
    }

    let rows = entries.map(|(key, role)| {
        [
            key.id.clone(),
            role_name(role).into(),
            start_of(key).map_or("-".into(), rfc3339),
            key.path.display().to_string(),
        ]
    });
    output::table(["ID", "STATUS", "SIGNS FROM", "FILE"], rows)
}

fn rotate(
    config: &Config,
    old: &SigningKeys,
    delay: Duration,
    revoke_old: bool,
) -> Result<(), Error> {
    if delay > MAX_DELAY {
        return Err(Error::Usage(format!(
            "--after is at most {}",
            humantime::format_duration(MAX_DELAY)
        )));
    }

    let new = SigningKey::generate(&config.keys, delay)?;
    for (key, role) in old.roles(SystemTime::now()) {
        if revoke_old || role == Role::Retired {
            authd_files::remove_durably(&key.path).map_err(Error::io("delete", &key.path))?;
        }
    }

    output::print(&new.id)?;
    if revoke_old {
        output::note(
            "the other keys are deleted; verifiers drop them when they next fetch the JWKS",
        );
    } else {
        let minutes = RETENTION.as_secs() / 60;
        output::note(format_args!(
            "earlier keys stay published for {minutes} minutes after this one starts to sign"
        ));
    }
    Ok(())
}

fn describe(key: &SigningKey, role: Role) -> Value {
    json!({
        "id": key.id,
        "status": role_name(role),
        "signs_from": start_of(key),
        "file": key.path.display().to_string(),
    })
}

/// When the key starts to sign, in seconds since 1970.
fn start_of(key: &SigningKey) -> Option<i64> {
    let since_epoch = key
        .signs_from?
        .duration_since(SystemTime::UNIX_EPOCH)
        .ok()?;
    i64::try_from(since_epoch.as_secs()).ok()
}

fn role_name(role: Role) -> &'static str {
    match role {
        Role::Next => "next",
        Role::Signing => "signing",
        Role::Previous => "previous",
        Role::Retired => "retired",
    }
}
