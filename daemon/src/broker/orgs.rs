//! Lists of orgs and workspaces, and the ids behind slugs.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::v1::ListingEntry;
use authd_proto::{Error, Reason, Result};
use futures_util::future::BoxFuture;

use super::backoff::Backoff;
use super::fetch::subject_key;
use super::session::Session;
use super::token::claims_of;
use super::{TokenKey, TokenRequest};
use crate::clock::Moment;
use crate::config::{Provider, Target};

/// How long a slug's id is taken on trust.
const MAX_AGE: Duration = Duration::from_secs(600);

/// How long a slug that is not in the list is taken to be unknown.
const MAX_AGE_FOR_MISS: Duration = Duration::from_secs(5);

/// The last list of a login's orgs.
#[derive(Default)]
pub(super) struct Directory {
    /// When, and under which config.
    fetched: Option<(Moment, u64)>,
    orgs: Vec<ListingEntry>,
    backoff: Backoff,
}

impl Directory {
    /// The org's id, if it is listed, and the list's age.
    fn find(&self, provider: &Provider, org: &str, now: Moment) -> (Option<String>, Duration) {
        let Some((fetched, _)) = self
            .fetched
            .filter(|(_, under)| *under == provider.fingerprint)
        else {
            return (None, Duration::MAX);
        };
        let by_slug = || {
            self.orgs
                .iter()
                .find(|entry| entry.slug.eq_ignore_ascii_case(org))
        };
        let entry = self
            .orgs
            .iter()
            .find(|entry| entry.id.eq_ignore_ascii_case(org))
            .or_else(by_slug);
        (entry.map(|entry| entry.id.clone()), now.since(fetched))
    }
}

impl Session {
    /// Lists the orgs, or with an `org`, its workspaces.
    pub(super) async fn list(
        self: &Arc<Self>,
        demand: &TokenRequest,
        org: Option<&str>,
    ) -> Result<Vec<ListingEntry>> {
        let provider = &demand.provider;
        let (key, org) = match org {
            Some(org) => {
                let target = Target {
                    org: org.to_owned(),
                    ..Target::default()
                };
                (
                    TokenRequest::new(provider.clone(), target).key,
                    Some(self.org_id(demand, org).await?),
                )
            }
            None => (subject_key(provider), None),
        };
        let has_claim = provider.orgs.claim.is_some() && org.is_none();
        let mut token = self.obtain(&demand.sibling(key)).await?;
        if has_claim && claims_of(&token.secret).is_none() {
            token = self.obtain(&demand.sibling(TokenKey::Id)).await?;
        }
        self.state
            .lock()
            .directory
            .backoff
            .check(self.shared.now())?;
        let listed = self
            .shared
            .ports
            .upstream
            .list(provider, org.as_deref(), &token.secret)
            .await;

        let (now, directory) = (self.shared.now(), &mut self.state.lock().directory);
        let entries = listed.map_err(|failure| {
            let error = failure.explain(provider, "the request for the list");
            if error.reason() == Reason::ProviderUnavailable {
                directory
                    .backoff
                    .fail(now, error.clone(), failure.retry_after());
            }
            error
        })?;
        directory.backoff.recover(now);
        if org.is_none() {
            (directory.fetched, directory.orgs) =
                (Some((now, provider.fingerprint)), entries.clone());
        }
        Ok(entries)
    }

    /// The name by which the provider knows an org: its id, where the config says that slugs will not do.
    pub(super) fn org_id<'a>(
        self: &'a Arc<Self>,
        demand: &'a TokenRequest,
        org: &'a str,
    ) -> BoxFuture<'a, Result<String>> {
        Box::pin(async move {
            let provider = &demand.provider;
            if org.is_empty() || !provider.orgs.resolve_slugs {
                return Ok(org.to_owned());
            }
            let (known, age) = self.find_org(provider, org);
            if age
                >= if known.is_some() {
                    MAX_AGE
                } else {
                    MAX_AGE_FOR_MISS
                }
                && let Err(error) = self.list(demand, None).await
            {
                return known
                    .filter(|_| error.reason() == Reason::ProviderUnavailable)
                    .ok_or(error);
            }
            self.find_org(provider, org).0.ok_or_else(|| {
                Error::new(
                    Reason::Denied,
                    format!(
                        "you are not a member of an org `{org}` at `{}`",
                        provider.name
                    ),
                )
                .with_remedy("`auth-client orgs` lists yours")
            })
        })
    }

    /// Goes by the last list however old, so that a cached token never waits for a new one.
    pub(super) async fn is_same_org(
        self: &Arc<Self>,
        demand: &TokenRequest,
        asked: &str,
        known: &str,
    ) -> Result<bool> {
        let asked = match self.find_org(&demand.provider, asked).0 {
            Some(id) => id,
            None => self.org_id(demand, asked).await?,
        };
        Ok(self.find_org(&demand.provider, known).0 == Some(asked))
    }

    fn find_org(&self, provider: &Provider, org: &str) -> (Option<String>, Duration) {
        self.state
            .lock()
            .directory
            .find(provider, org, self.shared.now())
    }
}
