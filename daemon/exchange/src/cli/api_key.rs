//! `auth-exchange key`.

use std::collections::BTreeSet;
use std::num::NonZeroU32;
use std::time::SystemTime;

use authd_verify::unix_now;
use secrecy::ExposeSecret;
use serde_json::{Value, json};

use super::output;
use crate::api_keys::{ApiKey, ApiKeys, Grant, Status, id_of};
use crate::config::Config;
use crate::error::Error;
use crate::text::{MAX_UNIX_TIME, check_name, choices, rfc3339};

const MAX_LABEL_CHARS: usize = 100;
const HEADINGS: [&str; 7] = [
    "ID",
    "ORG",
    "WORKSPACES",
    "ROLES",
    "EXPIRES",
    "STATUS",
    "NAME",
];

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Make a key and print it, this once
    Create(Create),
    /// List the keys, without their secrets
    List {
        /// Only this org's keys
        #[arg(long)]
        org: Option<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Refuse a key from the next request on
    Revoke {
        /// The key's id, as `key list` shows it
        id: String,
    },
}

#[derive(clap::Args)]
pub(super) struct Create {
    /// The org that the key is for
    #[arg(long)]
    org: String,
    /// What the key is for, to show in listings
    #[arg(long)]
    name: Option<String>,
    /// Limit the key to this workspace; may be repeated
    #[arg(long = "workspace", value_name = "WORKSPACE", value_delimiter = ',')]
    workspaces: Vec<String>,
    /// Give the key this role; may be repeated
    #[arg(long = "role", value_name = "ROLE", value_delimiter = ',')]
    roles: Vec<String>,
    /// When the key ends: a duration (90d), a date (2030-01-31, at 00:00 UTC) or a UTC time
    #[arg(long, value_name = "WHEN")]
    expires: Option<String>,
    /// Requests a minute, in place of the config's `api_key_per_minute`
    #[arg(long, value_name = "COUNT")]
    per_minute: Option<NonZeroU32>,
    /// Print the key and its details as JSON
    #[arg(long)]
    json: bool,
}

impl Command {
    pub(super) fn run(self, config: &Config) -> Result<(), Error> {
        let store = ApiKeys(&config.api_keys);
        match self {
            Self::Create(request) => create(config, &store, &request),
            Self::List { org, json } => list(&store, org.as_deref(), json),
            Self::Revoke { id } => revoke(&store, id.trim()),
        }
    }
}

fn create(config: &Config, store: &ApiKeys<'_>, request: &Create) -> Result<(), Error> {
    let now = unix_now();
    let grant = request.grant(config, now).map_err(Error::Usage)?;
    let (key, text) = store.create(grant, now)?;

    let shown = if request.json {
        let mut details = describe(&key, now);
        details["key"] = json!(text.expose_secret());
        output::print(format_args!("{details:#}"))
    } else {
        output::print(text.expose_secret())
    };

    if let Err(cause) = shown {
        store.revoke(&key.id, now)?;
        return Err(Error::Failed(format!(
            "{cause}; the key was revoked, since nobody has it"
        )));
    }

    output::note(format_args!(
        "created key {} for {}; save it now, it is not shown again",
        key.id, key.grant.org
    ));
    Ok(())
}

fn list(store: &ApiKeys<'_>, org: Option<&str>, as_json: bool) -> Result<(), Error> {
    let now = unix_now();
    let found = store.list()?;
    let keys = found
        .keys
        .iter()
        .filter(|key| org.is_none_or(|org| key.grant.org == org));

    if as_json {
        let details: Value = keys.map(|key| describe(key, now)).collect();
        output::print(format_args!("{details:#}"))?;
    } else {
        output::table(HEADINGS, keys.map(|key| row(key, now)))?;
    }

    output::fail_on(&found.problems)
}

/// Revokes a key, given its id or, as whoever found a leaked key has it, the whole key. So the
/// argument is never echoed.
fn revoke(store: &ApiKeys<'_>, given: &str) -> Result<(), Error> {
    let id = id_of(given).unwrap_or(given);
    let key = store.revoke(id, unix_now())?.ok_or_else(|| {
        Error::Usage("there is no key with that id; `auth-exchange key list` shows them".into())
    })?;

    output::note(format_args!("revoked key {} of {}", key.id, key.grant.org));
    Ok(())
}

impl Create {
    fn grant(&self, config: &Config, now: i64) -> Result<Grant, String> {
        let org = config.org.get(&self.org).ok_or_else(|| {
            format!(
                "there is no org {:?}; {}",
                self.org,
                choices(config.org.keys())
            )
        })?;

        let workspaces = tidy(&self.workspaces);
        org.check_workspaces(&workspaces)
            .map_err(|cause| format!("{} has {cause}", self.org))?;

        let roles = tidy(&self.roles);
        for role in &roles {
            check_name("role", role)?;
        }

        let name = self.name.clone().unwrap_or_default();
        if name.chars().count() > MAX_LABEL_CHARS || name.contains(char::is_control) {
            return Err(format!(
                "--name must be one line of at most {MAX_LABEL_CHARS} characters"
            ));
        }

        let expires_at = match &self.expires {
            Some(when) => Some(parse_expiry(when.trim(), now)?),
            None => None,
        };

        Ok(Grant {
            name,
            org: self.org.clone(),
            workspaces,
            roles,
            expires_at,
            per_minute: self.per_minute,
        })
    }
}

/// The names, trimmed, sorted and each once.
fn tidy(names: &[String]) -> Vec<String> {
    let distinct: BTreeSet<&str> = names.iter().map(|name| name.trim()).collect();
    distinct.into_iter().map(str::to_owned).collect()
}

fn parse_expiry(when: &str, now: i64) -> Result<i64, String> {
    let time = humantime::parse_rfc3339_weak(when)
        .or_else(|_| humantime::parse_rfc3339_weak(&format!("{when}T00:00:00")));

    let expiry = if let Ok(time) = time {
        let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH);
        since_epoch.unwrap_or_default().as_secs()
    } else {
        let duration = humantime::parse_duration(when).map_err(
            |_| "--expires takes a duration such as 90d, a date such as 2030-01-31, or a UTC time",
        )?;
        now.unsigned_abs().saturating_add(duration.as_secs())
    };

    i64::try_from(expiry)
        .ok()
        .filter(|expiry| (now + 1..=MAX_UNIX_TIME).contains(expiry))
        .ok_or_else(|| "--expires must be in the future, and before the year 10000".into())
}

fn row(key: &ApiKey, now: i64) -> [String; HEADINGS.len()] {
    let grant = &key.grant;
    let workspaces = if grant.workspaces.is_empty() {
        "(all)".into()
    } else {
        output::list(&grant.workspaces)
    };

    [
        key.id.clone(),
        grant.org.clone(),
        workspaces,
        output::list(&grant.roles),
        grant.expires_at.map_or("never".into(), rfc3339),
        status_name(key, now).into(),
        grant.name.clone(),
    ]
}

fn describe(key: &ApiKey, now: i64) -> Value {
    let mut details = json!(key);
    details["status"] = json!(status_name(key, now));
    details
}

fn status_name(key: &ApiKey, now: i64) -> &'static str {
    match key.status(now) {
        Status::Active => "active",
        Status::Expired => "expired",
        Status::Revoked => "revoked",
    }
}

#[cfg(test)]
mod tests {
    use super::parse_expiry;

    #[test]
    fn an_expiry_is_a_duration_a_date_or_a_time() {
        assert_eq!(parse_expiry("90d", 1000), Ok(1000 + 90 * 86_400));
        assert_eq!(parse_expiry("2030-01-01", 1000), Ok(1_893_456_000));
        assert_eq!(
            parse_expiry("2030-01-01T00:00:05Z", 1000),
            Ok(1_893_456_005)
        );
        for bad in [
            "",
            "90",
            "0s",
            "01/02/2030",
            "1970-01-01",
            "2030-01-01T00:00:00+02:00",
            "99999999y",
            "é",
        ] {
            assert!(parse_expiry(bad, 1000).is_err(), "{bad}");
        }
    }
}
