//! The offer, after a first login, to save an org and a workspace as a profile.

use std::time::Duration;

use authd_proto::v1;
use tokio::time::timeout;

use crate::Client;
use crate::cli::input::Lines;
use crate::cli::output::{say, warning};
use crate::cli::profile;

/// The offer is a courtesy, so a slow listing does not hold up a login that has worked.
const OFFER_TIMEOUT: Duration = Duration::from_secs(10);

/// Lets the person pick an org and one of its workspaces, and saves them as a profile, if the
/// provider has orgs and no profile yet.
pub(super) async fn first_profile(provider: &str, client: &Client, lines: &mut Lines) {
    let Ok(Some(offer)) = timeout(OFFER_TIMEOUT, Offer::fetch(provider, client)).await else {
        return;
    };
    let Some(org) = choose("save an org as a profile?", &offer.orgs, lines).await else {
        return;
    };

    let listed = timeout(OFFER_TIMEOUT, workspaces_of(provider, org, client)).await;
    let workspaces = listed.ok().flatten().unwrap_or_default();
    let workspace = choose("and a workspace?", &workspaces, lines).await;

    let profile = v1::Profile {
        name: free_name(provider, org, &offer.profiles),
        provider: provider.to_owned(),
        org: org.to_owned(),
        workspace: workspace.unwrap_or_default().to_owned(),
        // A default that the person already has is theirs to change.
        is_default: !offer.profiles.iter().any(|profile| profile.is_default),
        ..v1::Profile::default()
    };
    save(profile, client).await;
}

/// The orgs to choose from, and the profiles that there are already.
struct Offer {
    orgs: Vec<v1::ListingEntry>,
    profiles: Vec<v1::Profile>,
}

impl Offer {
    /// Gives `None` if there is nothing to offer, or it cannot be found out.
    async fn fetch(provider: &str, client: &Client) -> Option<Self> {
        let mut rpc = client.rpc().await.ok()?;

        let list = rpc.list_profiles(v1::Empty {}).await.ok()?;
        let profiles = list.into_inner().profiles;
        if profiles.iter().any(|profile| profile.provider == provider) {
            return None;
        }

        let selection = v1::Selection {
            provider: provider.to_owned(),
            ..v1::Selection::default()
        };
        let orgs = rpc.list_orgs(selection).await.ok()?.into_inner().entries;

        (!orgs.is_empty()).then_some(Self { orgs, profiles })
    }
}

async fn workspaces_of(
    provider: &str,
    org: &str,
    client: &Client,
) -> Option<Vec<v1::ListingEntry>> {
    let selection = v1::Selection {
        provider: provider.to_owned(),
        org: org.to_owned(),
        ..v1::Selection::default()
    };

    let listing = client.rpc().await.ok()?.list_workspaces(selection).await;
    Some(listing.ok()?.into_inner().entries)
}

/// Shows the entries, and asks until the person picks one or skips. Gives its handle.
async fn choose<'a>(
    question: &str,
    entries: &'a [v1::ListingEntry],
    lines: &mut Lines,
) -> Option<&'a str> {
    let numbers = match entries.len() {
        0 => return None,
        1 => "1".to_owned(),
        last => format!("1-{last}"),
    };
    show(entries);

    let question = format!("{question} [{numbers}, or Enter to skip]: ");
    loop {
        let answer = lines.answer(&question).await?;
        if let Some(entry) = pick(entries, &answer) {
            return Some(handle(entry));
        }
    }
}

fn show(entries: &[v1::ListingEntry]) {
    say("");

    for (number, entry) in (1..).zip(entries) {
        let handle = handle(entry);
        if entry.name.is_empty() || entry.name == handle {
            say(format!("{number:>3}. {handle}"));
        } else {
            say(format!("{number:>3}. {handle} ({})", entry.name));
        }
    }
}

async fn save(new_profile: v1::Profile, client: &Client) {
    let name = new_profile.name.clone();
    let is_default = new_profile.is_default;

    match profile::add(new_profile, client).await {
        Ok(()) if is_default => {}
        Ok(()) => say(format!(
            "use it with `--profile {name}`, or run `auth-client profile use {name}`"
        )),
        Err(error) => warning(format!(
            "the profile was not saved: {}",
            error.with_remedy_inline()
        )),
    }
}

/// What to give `--org` or `--workspace`: the slug, else the id.
fn handle(entry: &v1::ListingEntry) -> &str {
    if entry.slug.is_empty() {
        &entry.id
    } else {
        &entry.slug
    }
}

/// The entry that an answer names, by its number or its handle.
fn pick<'a>(entries: &'a [v1::ListingEntry], answer: &str) -> Option<&'a v1::ListingEntry> {
    if let Ok(number) = answer.parse::<usize>()
        && (1..=entries.len()).contains(&number)
    {
        return entries.get(number - 1);
    }

    entries
        .iter()
        .find(|entry| handle(entry).eq_ignore_ascii_case(answer))
}

/// A name for the org's profile that is plain, and that no profile has.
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
