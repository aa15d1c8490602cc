//! The `[host]` rule that goes with a tool's config. The daemon edits it.

use std::time::Duration;

use authd_proto::{DEFAULT_USERNAME, Result, v1};
use serde::{Deserialize, Serialize};
use toml_edit::{DocumentMut, Table, value};

use super::options::Writes;
use crate::Client;

/// A rule's keys. An empty one is not in the file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Keys {
    provider: String,
    profile: String,
    username: String,
    min_ttl_seconds: u32,
}

/// A rule that the daemon has checked and not yet written.
pub(super) struct Plan {
    request: v1::Host,
    url: String,
    /// The rule as it is now, if there is one.
    pub(super) earlier: Option<Keys>,
    checked: v1::EditHostResponse,
}

/// A URL in the daemon's normal form, with the rule for exactly that URL if there is one.
pub(super) async fn find(url: &str, client: &Client) -> Result<v1::FoundHost> {
    let request = v1::FindHostRequest {
        url: url.to_owned(),
    };

    Ok(client.rpc().await?.find_host(request).await?.into_inner())
}

/// Puts a rule back as it was, or removes one that was not there. Gives the step, if there is one.
pub(super) async fn restore(
    url: &str,
    earlier: Option<Keys>,
    writes: Writes,
    client: &Client,
) -> Result<Option<String>> {
    let present = find(url, client).await?.rule.map(Keys::from);
    if present == earlier {
        return Ok(None);
    }

    let request = v1::EditHostRequest {
        host: Some(earlier.clone().unwrap_or_default().into_rule(url)),
        dry_run: writes == Writes::DryRun,
        replace: true,
    };
    let mut rpc = client.rpc().await?;

    if earlier.is_none() {
        rpc.remove_host(request).await?;
        return Ok(Some(format!("remove the host rule for {url}")));
    }
    rpc.set_host(request).await?;
    Ok(Some(format!("put back the earlier host rule for {url}")))
}

/// `provider corp (profile prod)`, or the provider alone.
pub(super) fn describe_source(provider: &str, profile: &str) -> String {
    if profile.is_empty() {
        return format!("provider {provider}");
    }

    format!("provider {provider} (profile {profile})")
}

impl Plan {
    pub(super) async fn new(request: v1::Host, client: &Client) -> Result<Self> {
        let found = find(&request.url, client).await?;
        let checked = set(request.clone(), Writes::DryRun, client).await?;

        Ok(Self {
            request,
            url: found.rule.as_ref().map_or(found.url, |it| it.url.clone()),
            earlier: found.rule.map(Keys::from),
            checked,
        })
    }

    /// The rule's URL, as the daemon lists it.
    pub(super) fn url(&self) -> &str {
        &self.url
    }

    pub(super) fn config_path(&self) -> &str {
        &self.checked.config_path
    }

    /// What carrying it out changes, if anything.
    pub(super) fn step(&self) -> Option<String> {
        let verb = match self.earlier {
            Some(_) => "change the",
            None => "add a",
        };

        let step = format!(
            "{verb} host rule for {} in {}",
            self.url,
            self.config_path()
        );
        self.checked.changed.then_some(step)
    }

    /// A line that says whose token the host gets.
    pub(super) fn whose_token(&self) -> String {
        let url = &self.url;
        if self.checked.provider.is_empty() {
            return format!(
                "{url} gets the credential in AUTHD_TOKEN or AUTHD_API_KEY, \
                 since there is no provider"
            );
        }

        let source = describe_source(&self.checked.provider, &self.keys().profile);
        format!("{url} gets the tokens of {source}")
    }

    /// The rule as a person would write it in `config.toml`.
    pub(super) fn lines(&self) -> String {
        let mut hosts = Table::new();
        hosts.set_implicit(true);
        hosts.insert(&self.url, self.keys().into_table().into());

        let mut document = DocumentMut::new();
        document.insert("host", hosts.into());
        document.to_string()
    }

    pub(super) async fn carry_out(&self, client: &Client) -> Result<()> {
        set(self.request.clone(), Writes::ForReal, client).await?;
        Ok(())
    }

    /// The keys that the rule will have.
    fn keys(&self) -> Keys {
        self.checked.host.clone().unwrap_or_default().into()
    }
}

impl Keys {
    fn into_rule(self, url: &str) -> v1::Host {
        v1::Host {
            url: url.to_owned(),
            provider: self.provider,
            profile: self.profile,
            username: self.username,
            min_ttl_seconds: self.min_ttl_seconds,
        }
    }

    fn into_table(self) -> Table {
        let min_ttl = match self.min_ttl_seconds {
            0 => String::new(),
            seconds => humantime::format_duration(Duration::from_secs(seconds.into())).to_string(),
        };

        let mut table = Table::new();
        for (key, text) in [
            ("provider", self.provider),
            ("profile", self.profile),
            ("username", self.username),
            ("min_ttl", min_ttl),
        ] {
            if !text.is_empty() {
                table.insert(key, value(text));
            }
        }
        table
    }
}

impl From<v1::Host> for Keys {
    fn from(mut rule: v1::Host) -> Self {
        // The daemon fills in the default, which the file most likely does not spell out.
        if rule.username == DEFAULT_USERNAME {
            rule.username.clear();
        }

        Self {
            provider: rule.provider,
            profile: rule.profile,
            username: rule.username,
            min_ttl_seconds: rule.min_ttl_seconds,
        }
    }
}

async fn set(rule: v1::Host, writes: Writes, client: &Client) -> Result<v1::EditHostResponse> {
    let request = v1::EditHostRequest {
        host: Some(rule),
        dry_run: writes == Writes::DryRun,
        replace: false,
    };

    Ok(client.rpc().await?.set_host(request).await?.into_inner())
}
