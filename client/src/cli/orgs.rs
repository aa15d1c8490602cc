//! `orgs`, `workspaces`, and the offer of a first profile.

use std::time::Duration;

use authd_proto::{Result, v1};
use serde_json::json;

use super::args::SelectionArgs;
use super::input::Lines;
use super::output::{ask, or_null, print, print_json, say};
use super::table::table;
use crate::Client;

/// The offer is a courtesy, so a slow listing does not hold up a login that has worked.
const OFFER_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub(super) struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    selection: SelectionArgs,
}

pub(super) async fn orgs(args: Args, client: &Client) -> Result<()> {
    let listing = client
        .rpc()
        .await?
        .list_orgs(client.with_ambient(args.selection.into()))
        .await?;
    show(&listing.into_inner(), "orgs", args.json)
}

pub(super) async fn workspaces(args: Args, client: &Client) -> Result<()> {
    let listing = client
        .rpc()
        .await?
        .list_workspaces(client.with_ambient(args.selection.into()))
        .await?;
    show(&listing.into_inner(), "workspaces", args.json)
}

/// Lets the person pick an org and saves it as a profile, if the provider has orgs and no profile yet.
pub(super) async fn offer_profile(provider: &str, client: &Client, lines: &mut Lines) {
    let Ok(Some((profiles, orgs))) =
        tokio::time::timeout(OFFER_TIMEOUT, choices(provider, client)).await
    else {
        return;
    };
    say("");
    for (index, org) in orgs.iter().enumerate() {
        let is_named = !org.name.is_empty() && org.name != handle(org);
        let name = if is_named {
            format!(" ({})", org.name)
        } else {
            String::new()
        };
        say(format!("{:>3}. {}{name}", index + 1, handle(org)));
    }
    let org = loop {
        ask(&format!(
            "save an org as a profile? [1-{}, or Enter to skip]: ",
            orgs.len()
        ));
        let Some(answer) = lines.next().await.filter(|answer| !answer.is_empty()) else {
            return;
        };
        if let Some(org) = pick(&orgs, &answer) {
            break handle(org);
        }
    };
    let name = free_name(provider, org, &profiles);
    // A default that the person already has is theirs to change.
    let is_default = !profiles.iter().any(|profile| profile.is_default);
    let profile = v1::Profile {
        name: name.clone(),
        provider: provider.to_owned(),
        org: org.to_owned(),
        is_default,
        ..v1::Profile::default()
    };
    match super::config::add_profile(profile, client).await {
        Ok(()) if is_default => {}
        Ok(()) => say(format!(
            "use it with `--profile {name}`, or run `auth-client profile use {name}`"
        )),
        Err(error) => say(format!(
            "warning: the profile was not saved: {}",
            error.with_remedy_inline()
        )),
    }
}

async fn choices(
    provider: &str,
    client: &Client,
) -> Option<(Vec<v1::Profile>, Vec<v1::ListingEntry>)> {
    let mut rpc = client.rpc().await.ok()?;
    let profiles = rpc
        .list_profiles(v1::Empty {})
        .await
        .ok()?
        .into_inner()
        .profiles;
    if profiles.iter().any(|profile| profile.provider == provider) {
        return None;
    }
    let selection = v1::Selection {
        provider: provider.to_owned(),
        ..v1::Selection::default()
    };
    let orgs = rpc.list_orgs(selection).await.ok()?.into_inner().entries;
    (!orgs.is_empty()).then_some((profiles, orgs))
}

/// What to give `--org` or `--workspace`.
fn handle(entry: &v1::ListingEntry) -> &str {
    if entry.slug.is_empty() {
        &entry.id
    } else {
        &entry.slug
    }
}

fn pick<'a>(orgs: &'a [v1::ListingEntry], answer: &str) -> Option<&'a v1::ListingEntry> {
    let by_number = answer
        .parse::<usize>()
        .ok()
        .and_then(|number| orgs.get(number.checked_sub(1)?));
    by_number.or_else(|| {
        orgs.iter()
            .find(|org| handle(org).eq_ignore_ascii_case(answer))
    })
}

fn free_name(provider: &str, org: &str, profiles: &[v1::Profile]) -> String {
    let plain = org.replace(|c: char| !c.is_ascii_alphanumeric() && c != '_', "-");
    let plain = plain.trim_matches('-');
    if plain.is_empty() {
        provider.to_owned()
    } else if profiles.iter().any(|profile| profile.name == plain) {
        format!("{provider}-{plain}")
    } else {
        plain.to_owned()
    }
}

fn show(listing: &v1::Listing, what: &str, as_json: bool) -> Result<()> {
    let entries = listing.entries.iter();
    if as_json {
        let object = |entry: &v1::ListingEntry| {
            let (slug, name) = (or_null(&entry.slug), or_null(&entry.name));
            json!({ "id": entry.id, "slug": slug, "name": name, "roles": entry.roles })
        };
        return print_json(&entries.map(object).collect());
    }
    if listing.entries.is_empty() {
        say(format!("{} lists no {what} for you", listing.provider));
        return Ok(());
    }
    let rows = entries.map(|entry| {
        [
            entry.id.clone(),
            entry.slug.clone(),
            entry.name.clone(),
            entry.roles.join(","),
        ]
    });
    print(&table(["ID", "SLUG", "NAME", "ROLES"], rows))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_org_is_picked_by_number_or_name() {
        let orgs = ["acme", "beta"].map(|id| v1::ListingEntry {
            id: id.into(),
            ..Default::default()
        });
        let picked = ["2", "ACME", "0", "3", "x"].map(|answer| pick(&orgs, answer).map(handle));
        assert_eq!(picked, [Some("beta"), Some("acme"), None, None, None]);
    }

    #[test]
    fn a_profile_name_is_plain_and_not_taken() {
        let taken = [v1::Profile {
            name: "acme".into(),
            ..Default::default()
        }];
        let names = ["acme", "/Big Co", "日本"].map(|org| free_name("corp", org, &taken));
        assert_eq!(names, ["corp-acme", "Big-Co", "corp"]);
    }
}
