//! The `[host]` rule that goes with a tool's config. The daemon edits it.

use authd_proto::{Result, v1};
use serde::{Deserialize, Serialize};

use crate::Client;

const DEFAULT_USERNAME: &str = "oauth2";

/// A rule as it stood before `setup` touched it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Earlier {
    profile: String,
    username: String,
}

/// A rule that the daemon has checked and not yet written.
pub(super) struct Plan {
    wanted: v1::Host,
    checked: v1::EditHostResponse,
    pub earlier: Option<Earlier>,
}

pub(super) async fn plan(wanted: &v1::Host, client: &Client) -> Result<Plan> {
    let checked = client
        .rpc()
        .await?
        .set_host(edit(wanted.clone(), true))
        .await?
        .into_inner();
    let mut plan = Plan {
        wanted: wanted.clone(),
        checked,
        earlier: None,
    };
    plan.earlier = current(plan.url(), client).await?;
    Ok(plan)
}

/// The form in which the daemon names the rule for `url`.
pub(super) async fn normalise(url: &str, client: &Client) -> Result<String> {
    let reply = client
        .rpc()
        .await?
        .remove_host(edit(bare(url), true))
        .await?;
    Ok(reply.into_inner().host.unwrap_or_default().url)
}

/// Puts a rule back as it was, or removes one that was not there, and says so if that is a change.
pub(super) async fn restore(
    url: String,
    earlier: Option<Earlier>,
    dry_run: bool,
    client: &Client,
) -> Result<Option<String>> {
    if current(&url, client).await? == earlier {
        return Ok(None);
    }
    let mut rpc = client.rpc().await?;
    let Some(Earlier { profile, username }) = earlier else {
        rpc.remove_host(edit(bare(&url), dry_run)).await?;
        return Ok(Some(format!("remove the host rule for {url}")));
    };
    let rule = v1::Host {
        url: url.clone(),
        profile,
        username,
    };
    rpc.set_host(v1::EditHostRequest {
        replace: true,
        ..edit(rule, dry_run)
    })
    .await?;
    Ok(Some(format!("put back the earlier host rule for {url}")))
}

impl Plan {
    pub(super) fn url(&self) -> &str {
        self.checked
            .host
            .as_ref()
            .map_or(&self.wanted.url, |host| &host.url)
    }

    /// What carrying it out changes, if anything.
    pub(super) fn step(&self) -> Option<String> {
        let verb = if self.earlier.is_some() {
            "change the"
        } else {
            "add a"
        };
        self.checked.changed.then(|| {
            format!(
                "{verb} host rule for {} in {}",
                self.url(),
                self.checked.config_path
            )
        })
    }

    pub(super) async fn carry_out(self, client: &Client) -> Result<()> {
        client
            .rpc()
            .await?
            .set_host(edit(self.wanted, false))
            .await?;
        Ok(())
    }
}

async fn current(url: &str, client: &Client) -> Result<Option<Earlier>> {
    let hosts = client
        .rpc()
        .await?
        .list_hosts(v1::Empty {})
        .await?
        .into_inner()
        .hosts;
    let found = hosts.into_iter().find(|host| host.url == url);
    // The daemon fills in the default, which the file most likely does not spell out.
    let unless_default = |name: String| {
        if name == DEFAULT_USERNAME {
            String::new()
        } else {
            name
        }
    };
    Ok(found.map(|host| Earlier {
        profile: host.profile,
        username: unless_default(host.username),
    }))
}

fn bare(url: &str) -> v1::Host {
    v1::Host {
        url: url.to_owned(),
        ..v1::Host::default()
    }
}

fn edit(host: v1::Host, dry_run: bool) -> v1::EditHostRequest {
    v1::EditHostRequest {
        host: Some(host),
        dry_run,
        replace: false,
    }
}
