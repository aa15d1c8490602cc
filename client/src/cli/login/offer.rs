//! The offer, after a first login, to save an org as a profile.

use std::time::Duration;

use authd_proto::v1;
use tokio::time::timeout;

use crate::Client;
use crate::cli::input::Lines;
use crate::cli::output::{ask, say, warning};
use crate::cli::profile;

/// The offer is a courtesy, so a slow listing does not hold up a login that has worked.
const OFFER_TIMEOUT: Duration = Duration::from_secs(10);

/// Lets the person pick an org and saves it as a profile, if the provider has orgs and no profile
/// yet.
pub(super) async fn first_profile(provider: &str, client: &Client, lines: &mut Lines) {
    let Ok(Some(offer)) = timeout(OFFER_TIMEOUT, Offer::fetch(provider, client)).await else {
        return;
    };

    show(&offer.orgs);
    if let Some(org) = ask_which(&offer.orgs, lines).await {
        save(provider, handle(org), &offer.profiles, client).await;
    }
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

fn show(orgs: &[v1::ListingEntry]) {
    say("");

    for (number, org) in (1..).zip(orgs) {
        let handle = handle(org);
        if org.name.is_empty() || org.name == handle {
            say(format!("{number:>3}. {handle}"));
        } else {
            say(format!("{number:>3}. {handle} ({})", org.name));
        }
    }
}

/// Asks until the person picks an org or skips.
async fn ask_which<'a>(
    orgs: &'a [v1::ListingEntry],
    lines: &mut Lines,
) -> Option<&'a v1::ListingEntry> {
    let last = orgs.len();

    loop {
        ask(&format!(
            "save an org as a profile? [1-{last}, or Enter to skip]: "
        ));
        let answer = lines.next().await.filter(|answer| !answer.is_empty())?;

        if let Some(org) = pick(orgs, &answer) {
            return Some(org);
        }
    }
}

async fn save(provider: &str, org: &str, profiles: &[v1::Profile], client: &Client) {
    let name = free_name(provider, org, profiles);
    // A default that the person already has is theirs to change.
    let is_default = !profiles.iter().any(|profile| profile.is_default);

    let new_profile = v1::Profile {
        name: name.clone(),
        provider: provider.to_owned(),
        org: org.to_owned(),
        is_default,
        ..v1::Profile::default()
    };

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

/// What to give `--org`: the slug, else the id.
fn handle(org: &v1::ListingEntry) -> &str {
    if org.slug.is_empty() {
        &org.id
    } else {
        &org.slug
    }
}

/// The org that an answer names, by its number or its handle.
fn pick<'a>(orgs: &'a [v1::ListingEntry], answer: &str) -> Option<&'a v1::ListingEntry> {
    if let Ok(number) = answer.parse::<usize>()
        && (1..=orgs.len()).contains(&number)
    {
        return orgs.get(number - 1);
    }

    orgs.iter()
        .find(|org| handle(org).eq_ignore_ascii_case(answer))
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
