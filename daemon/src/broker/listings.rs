//! Fetching lists of orgs and workspaces, and finding the ids behind slugs.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::v1::ListingEntry;
use authd_proto::{Error, Reason, Result};
use futures_util::future::BoxFuture;

use super::directory::Lookup;
use super::retry::{Failed, Lane, Setback};
use super::session::Session;
use super::token::claims_of;
use super::{Token, TokenKey, TokenRequest};
use crate::config::{NonBlank, Provider, Target};
use crate::upstream::{Failure, List};

/// How long a slug's id is taken on trust.
const MAX_AGE: Duration = Duration::from_secs(600);

/// How long a list is taken on trust when it lacks a slug, or when an id in it has been refused.
const MAX_AGE_IN_DOUBT: Duration = Duration::from_secs(5);

impl Session {
    /// Fetches a list. The org of a list of workspaces may be a slug.
    ///
    /// It is boxed because listing workspaces can mean listing orgs.
    pub(super) fn list<'a>(
        self: &'a Arc<Self>,
        request: &'a TokenRequest,
        list: &'a List,
    ) -> BoxFuture<'a, Result<Vec<ListingEntry>>> {
        Box::pin(async move {
            let lane = Lane::List(list.clone());
            let entries = self
                .persist(request, lane, || self.list_once(request, list))
                .await?;

            let directory = &mut self.caches.lock().directory;
            directory.put(&request.provider, list, entries.clone(), self.shared.now());
            Ok(entries)
        })
    }

    /// The id of an org that is named by its slug or its id.
    pub(super) async fn org_id(
        self: &Arc<Self>,
        request: &TokenRequest,
        org: &NonBlank,
    ) -> Result<NonBlank> {
        let provider = &request.provider;
        let known = self.look_up(provider, &List::Orgs, org);
        let max_age = if known.id.is_some() {
            MAX_AGE
        } else {
            MAX_AGE_IN_DOUBT
        };
        if known.age < max_age {
            return known.id.ok_or_else(|| not_a_member(provider, org));
        }

        match self.list(request, &List::Orgs).await {
            Ok(_) => self
                .look_up(provider, &List::Orgs, org)
                .id
                .ok_or_else(|| not_a_member(provider, org)),
            Err(error) if matches!(error.reason(), Reason::Denied | Reason::LoginRequired) => {
                Err(error)
            }
            Err(error) => known.id.ok_or(error),
        }
    }

    /// The id of an org by a fresh list, after the one that was known has been refused.
    pub(super) async fn recheck_org_id(
        self: &Arc<Self>,
        request: &TokenRequest,
        org: &NonBlank,
    ) -> Option<NonBlank> {
        let provider = &request.provider;
        if self.look_up(provider, &List::Orgs, org).age >= MAX_AGE_IN_DOUBT {
            self.list(request, &List::Orgs).await.ok()?;
        }
        self.look_up(provider, &List::Orgs, org).id
    }

    /// Whether two names mean the same org.
    ///
    /// It goes by the last list however old, so that a cached token never waits for a new one.
    pub(super) async fn is_same_org(
        self: &Arc<Self>,
        request: &TokenRequest,
        asked: &NonBlank,
        known: &str,
    ) -> Result<bool> {
        let provider = &request.provider;
        let asked_id = match self.look_up(provider, &List::Orgs, asked).id {
            Some(id) => id,
            None => self.org_id(request, asked).await?,
        };
        Ok(self.look_up(provider, &List::Orgs, known).id == Some(asked_id))
    }

    /// The id of one of an org's workspaces.
    ///
    /// Only the first caller waits for the list. After that it is renewed in the background, so
    /// that a cached token never waits.
    pub(super) async fn workspace_id(
        self: &Arc<Self>,
        request: &TokenRequest,
        org: &NonBlank,
        workspace: &str,
    ) -> Result<NonBlank> {
        let provider = &request.provider;
        let list = List::WorkspacesOf(org.clone());
        let mut known = self.look_up(provider, &list, workspace);

        let max_age = if known.id.is_some() {
            MAX_AGE
        } else {
            MAX_AGE_IN_DOUBT
        };
        if known.age >= max_age {
            let may_fetch = self.caches.lock().directory.claim_renewal(
                &list,
                self.shared.now(),
                MAX_AGE_IN_DOUBT,
            );
            if known.id.is_none() && (may_fetch || known.age == Duration::MAX) {
                self.list(request, &list).await?;
                known = self.look_up(provider, &list, workspace);
            } else if may_fetch {
                self.list_in_background(request, list);
            }
        }

        known.id.ok_or_else(|| {
            Error::new(
                Reason::Denied,
                format!("org `{org}` has no workspace `{workspace}`"),
            )
            .with_remedy("`auth-client workspaces` lists them")
        })
    }

    fn list_in_background(self: &Arc<Self>, request: &TokenRequest, list: List) {
        let session = self.clone();
        let request = request.clone();
        self.shared.tasks.spawn(async move {
            let listing = session.list(&request, &list);
            if let Some(Err(error)) = session.shared.stopping.run_until_cancelled(listing).await {
                tracing::debug!("{error}");
            }
        });
    }

    fn look_up(&self, provider: &Provider, list: &List, name: &str) -> Lookup {
        let directory = &self.caches.lock().directory;
        directory.find(provider, list, name, self.shared.now())
    }

    /// Asks for a list. If the token shown is refused, it asks once more with a new one.
    async fn list_once(
        self: &Arc<Self>,
        request: &TokenRequest,
        list: &List,
    ) -> Result<Vec<ListingEntry>, Setback> {
        let provider = &request.provider;
        let mut may_replace_token = true;

        let failure = loop {
            let (key, token) = self.token_for_list(request, list).await?;
            // A list in a claim costs the provider nothing.
            if list.settings(provider).claim.is_none() {
                self.check_lane(&Lane::Listings)?;
                self.check_lane(&Lane::List(list.clone()))?;
            }

            let asked = match (list, &token.org_id) {
                (List::WorkspacesOf(_), Some(id)) => List::WorkspacesOf(id.clone()),
                _ => list.clone(),
            };
            let failure = match self
                .shared
                .ports
                .upstream
                .list(provider, &asked, &token.secret)
                .await
            {
                Ok(entries) => {
                    self.clear_lane(&Lane::Listings);
                    return Ok(entries);
                }
                Err(failure) => failure,
            };

            if !may_replace_token || !may_blame_token(list, &failure) {
                break failure;
            }
            may_replace_token = false;
            let is_replaceable = self.drop_refused_token(&key, &token);
            if !is_replaceable {
                break failure;
            }
        };

        let error = failure.explain(provider, "the request for the list");
        Err(Failed::new(provider, Lane::Listings, &failure, error).into_setback(&failure))
    }

    /// The token that a list is asked for with, or read from.
    async fn token_for_list(
        self: &Arc<Self>,
        request: &TokenRequest,
        list: &List,
    ) -> Result<(TokenKey, Arc<Token>)> {
        let provider = &request.provider;
        let mut key = match list {
            List::Orgs => TokenKey::of_subject(provider),
            List::WorkspacesOf(org) => TokenKey::of(provider, Target::of_org(org.clone())),
        };
        let mut token = self.obtain(&request.sibling(key.clone())).await?;

        if token.is_api_key {
            let message = format!(
                "the API key for `{}` is no bearer token, and cannot list orgs",
                provider.name
            );
            return Err(Error::new(Reason::Usage, message).with_remedy("sign in another way"));
        }

        let wants_claim = *list == List::Orgs && provider.orgs.claim.is_some();
        if wants_claim && claims_of(&token.secret).is_none() {
            key = TokenKey::Id;
            token = self.obtain(&request.sibling(TokenKey::Id)).await?;
        }
        Ok((key, token))
    }
}

/// Whether a new token could help. An org's token also goes stale if the org is made anew.
fn may_blame_token(list: &List, failure: &Failure) -> bool {
    match failure.refusal().map(|refusal| refusal.status) {
        Some(401) => true,
        Some(403) => matches!(list, List::WorkspacesOf(_)),
        _ => false,
    }
}

fn not_a_member(provider: &Provider, org: &str) -> Error {
    let message = format!(
        "you are not a member of an org `{org}` at `{}`",
        provider.name
    );
    Error::new(Reason::Denied, message).with_remedy("`auth-client orgs` lists yours")
}
