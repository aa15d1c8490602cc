//! Getting a narrowed token, and making sure that it is one.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason};
use secrecy::ExposeSecret;

use super::cache::Outcome;
use super::exchange::Exchanged;
use super::retry::Setback;
use super::session::Session;
use super::{Token, TokenKey, TokenRequest};
use crate::clock::Moment;
use crate::config::{ExchangeKind, NonBlank, OlderTokens, Provider, Strictness, Subject, Target};
use crate::narrowing::{self, Baseline, Confirmed, Contents, Obstacle, Plan, Question};
use crate::secret;
use crate::store::{Credential, Record};

/// How long a provider is believed when it says that it has no token exchange.
const NO_EXCHANGE_MEMORY: Duration = Duration::from_secs(600);

/// The provider has said that it has no token exchange.
#[derive(Clone, Copy)]
pub(super) struct NoExchange {
    fingerprint: u64,
    until: Moment,
}

/// Enough of the login's last token to know it again, even once the cache has dropped it.
pub(super) struct LastLoginToken {
    digest: String,
    contents: Contents,
    /// From this time on, the provider may have moved on to another token for the login.
    outdated_at: Option<Moment>,
}

impl LastLoginToken {
    pub(super) fn note(last: &mut Option<Self>, token: &Token) {
        *last = Some(Self {
            digest: secret::hashed(token.secret.expose_secret()),
            contents: token.contents.clone(),
            outdated_at: token.validity.map(|validity| validity.expires_at),
        });
    }

    fn compare(&self, token: &Token) -> Baseline {
        Baseline {
            is_same_token: self.digest == secret::hashed(token.secret.expose_secret()),
            has_same_audiences: self.contents.audiences == token.contents.audiences,
        }
    }
}

impl Session {
    /// The token for a caller's request.
    ///
    /// Where the provider cannot narrow by audience, the login's own token serves an audience that
    /// it names already. That is the one exception to narrowing, and no restricted socket gets it.
    pub(super) async fn token(
        self: &Arc<Self>,
        record: &Record,
        request: &TokenRequest,
    ) -> Outcome {
        if let Some(obstacle) = self.audience_obstacle(record, request) {
            return Box::pin(self.login_token_for_audience(record, request, obstacle)).await;
        }

        let outcome = self.serve(request).await;
        // The provider may have said just now that it has no token exchange.
        let is_set_up_wrong = outcome
            .as_ref()
            .is_err_and(|error| error.reason() == Reason::Config);
        if is_set_up_wrong
            && api_alone(record, request).is_some()
            && self.lacks_exchange(&request.provider)
        {
            let obstacle = Obstacle::NoTokenExchange;
            return Box::pin(self.login_token_for_audience(record, request, obstacle)).await;
        }
        outcome
    }

    /// The key under which the token for a caller's request is cached.
    pub(super) fn cache_key(&self, record: &Record, request: &TokenRequest) -> TokenKey {
        match self.audience_obstacle(record, request) {
            Some(_) => TokenKey::Login,
            None => request.key.clone(),
        }
    }

    pub(super) fn note_no_exchange(&self, provider: &Provider) {
        self.caches.lock().no_exchange = Some(NoExchange {
            fingerprint: provider.fingerprint,
            until: self.shared.now() + NO_EXCHANGE_MEMORY,
        });
    }

    /// Gets the token for `exchange.resource` that is shown to the exchange.
    pub(super) async fn fetch_subject(
        self: &Arc<Self>,
        request: &TokenRequest,
    ) -> Result<Token, Setback> {
        let resource = match &request.provider.exchange.subject {
            Subject::Resource(resource) => NonBlank::new(resource).ok(),
            Subject::AccessToken | Subject::IdToken => None,
        };
        let target = Target {
            resource,
            ..Target::default()
        };
        self.narrow(request, ExchangeKind::Refresh, &target).await
    }

    /// Gets a token for a target, whose org may be a slug.
    pub(super) async fn fetch_narrowed(
        self: &Arc<Self>,
        request: &TokenRequest,
        target: &Target,
    ) -> Result<Token, Setback> {
        let provider = &request.provider;
        let kind = provider.exchange.kind;
        let Some(slug) = target.org.as_ref().filter(|_| provider.orgs.resolve_slugs) else {
            return self.narrow(request, kind, target).await;
        };

        // No listing is worth fetching, and no key may be shown for one, if this cannot work.
        let record = self.login()?.record;
        if let Some(obstacle) = Obstacle::find(provider, &record, kind, target) {
            return Err(obstacle.explain(provider, target).into());
        }

        let id = self.org_id(request, slug).await?;
        let setback = match self.narrow_to_id(request, target, &id).await {
            Err(Setback::Failed(failed)) if failed.error.reason() == Reason::Denied => {
                Setback::Failed(failed)
            }
            result => return result,
        };

        // The org may have been made anew under the same slug.
        match self.recheck_org_id(request, slug).await {
            Some(newer) if newer != id => self.narrow_to_id(request, target, &newer).await,
            _ => Err(setback),
        }
    }

    /// Why the provider cannot narrow to the request's audience, if the login's token may stand in.
    fn audience_obstacle(&self, record: &Record, request: &TokenRequest) -> Option<Obstacle> {
        let provider = &request.provider;
        let target = api_alone(record, request)?;
        let obstacle = Obstacle::find(provider, record, provider.exchange.kind, target);
        if obstacle.is_some() || !self.lacks_exchange(provider) {
            return obstacle;
        }

        // What was said of one audience fails no other: one that the login lacks is asked for.
        let caches = self.caches.lock();
        let named = &caches.last_login_token.as_ref()?.contents;
        named
            .names_api(target.apis().next()?)
            .then_some(Obstacle::NoTokenExchange)
    }

    /// Whether the provider has lately said that it has no token exchange.
    fn lacks_exchange(&self, provider: &Provider) -> bool {
        let said = self.caches.lock().no_exchange;
        said.is_some_and(|said| {
            said.fingerprint == provider.fingerprint && self.shared.now() < said.until
        })
    }

    async fn login_token_for_audience(
        self: &Arc<Self>,
        record: &Record,
        request: &TokenRequest,
        obstacle: Obstacle,
    ) -> Outcome {
        let provider = &request.provider;
        let login_request = TokenRequest {
            key: TokenKey::Login,
            ..request.clone()
        };
        let token = self.serve(&login_request).await?;

        let target = request.key.target();
        let question = Question {
            provider,
            record,
            target: &target,
            plan: None,
        };
        let mismatch = match narrowing::judge(&question, &token.contents, Baseline::default()) {
            Ok(confirmed) => {
                return Ok(Arc::new(Token {
                    confirmed,
                    ..Token::clone(&token)
                }));
            }
            Err(mismatch) => mismatch,
        };

        // Where an audience comes with the login, a sign-in is the cure. Elsewhere it is the config.
        let error = obstacle.explain(provider, &target);
        let remedy = match obstacle {
            Obstacle::NoAudienceParameter | Obstacle::OneTokenAtATime | Obstacle::ShrinksLogin => {
                mismatch.remedy()
            }
            _ => error.remedy(),
        };
        let message = format!("{error}, and the login's own token does not name that audience");
        Err(Error::new(error.reason(), message).with_remedy(remedy.unwrap_or_default()))
    }

    async fn narrow_to_id(
        self: &Arc<Self>,
        request: &TokenRequest,
        target: &Target,
        id: &NonBlank,
    ) -> Result<Token, Setback> {
        let target = Target {
            org: Some(id.clone()),
            ..target.clone()
        };
        let token = self
            .narrow(request, request.provider.exchange.kind, &target)
            .await?;
        Ok(Token {
            org_id: target.org,
            ..token
        })
    }

    async fn narrow(
        self: &Arc<Self>,
        request: &TokenRequest,
        kind: ExchangeKind,
        target: &Target,
    ) -> Result<Token, Setback> {
        let provider = &request.provider;
        let record = self.login()?.record;
        let plan = narrowing::plan(provider, &record, kind, target)?;
        let question = Question {
            provider,
            record: &record,
            target,
            plan: Some(&plan),
        };

        if kind == ExchangeKind::Refresh {
            self.narrow_by_refresh(request, &question).await
        } else {
            self.narrow_by_exchange(request, &question, &plan).await
        }
    }

    async fn narrow_by_exchange(
        self: &Arc<Self>,
        request: &TokenRequest,
        question: &Question<'_>,
        plan: &Plan,
    ) -> Result<Token, Setback> {
        let provider = &request.provider;
        let Exchanged { response, subject } = self.exchange(request, question, plan).await?;

        let result = self
            .token_in(provider, &response, provider.exchange.renew_before)
            .and_then(|token| {
                let mut baseline = self.baseline(&token).unwrap_or_default();
                baseline.is_same_token |= token.is_same_as(&subject);
                judged(question, token, baseline)
            });

        self.record_exchange(request, result.as_ref());
        result.map_err(Setback::lasting)
    }

    async fn narrow_by_refresh(
        self: &Arc<Self>,
        request: &TokenRequest,
        question: &Question<'_>,
    ) -> Result<Token, Setback> {
        let provider = &request.provider;
        let mut token = self.refreshed_token(request, question).await?;

        // The subject is shown only to the exchange, so it may well be the login's own token.
        if matches!(request.key, TokenKey::Subject { .. }) {
            return judged(question, token, Baseline::default()).map_err(Setback::lasting);
        }

        // A token that proves nothing by itself has to be held against the login's own.
        if self.baseline(&token).is_none() && needs_baseline(question, &token) {
            self.obtain(&request.sibling(TokenKey::Login)).await?;
            let is_logins = self
                .baseline(&token)
                .is_some_and(|baseline| baseline.is_same_token);
            let may_be_revoked = provider.older_tokens != OlderTokens::Kept
                && matches!(question.record.credential, Credential::RefreshToken { .. });
            if may_be_revoked && !is_logins {
                token = self.refreshed_token(request, question).await?;
            }
        }

        let baseline = self.baseline(&token).unwrap_or_default();
        let token = judged(question, token, baseline).map_err(Setback::lasting)?;
        if question.target.is_only_an_api() {
            self.adopt_if_like_login(&token);
        }
        Ok(token)
    }

    /// Lets a token that is just like the login's own take that one's place, if it is empty. The
    /// two would otherwise push each other out of the cache, with a refresh each time.
    fn adopt_if_like_login(&self, token: &Token) {
        let mut caches = self.caches.lock();
        let last = caches.last_login_token.as_ref();
        let is_alike = last.is_some_and(|last| last.contents.is_like(&token.contents));

        if is_alike && caches.tokens.get(&TokenKey::Login).is_none() {
            let own = Token {
                confirmed: Confirmed::default(),
                ..token.clone()
            };
            caches.tokens.put(&TokenKey::Login, Arc::new(own));
        }
    }

    async fn refreshed_token(
        self: &Arc<Self>,
        request: &TokenRequest,
        question: &Question<'_>,
    ) -> Result<Token, Setback> {
        let provider = &request.provider;
        let response = self.refresh_narrowed(request, question).await?;
        self.token_in(provider, &response, provider.exchange.renew_before)
            .map_err(Setback::lasting)
    }

    /// How a token compares with the login's own, if a current one is known.
    fn baseline(&self, token: &Token) -> Option<Baseline> {
        let now = self.shared.now();
        let caches = self.caches.lock();
        let last = caches.last_login_token.as_ref()?;

        let baseline = last.compare(token);
        let is_current = last.outdated_at.is_none_or(|time| now < time);
        (is_current || baseline.is_same_token).then_some(baseline)
    }
}

/// The request's target, if it is an API alone, and the caller may have the login's token for it.
fn api_alone<'a>(record: &Record, request: &'a TokenRequest) -> Option<&'a Target> {
    let TokenKey::Narrowed { target, .. } = &request.key else {
        return None;
    };

    let is_key = matches!(record.credential, Credential::ApiKey { .. });
    let may_stand_in = !is_key && !request.is_from_restricted_socket();
    (may_stand_in && target.is_only_an_api()).then_some(target)
}

/// Whether a token could pass only because the provider ignored the request.
fn needs_baseline(question: &Question<'_>, token: &Token) -> bool {
    let Ok(confirmed) = narrowing::judge(question, &token.contents, Baseline::default()) else {
        return false;
    };

    let may_be_alias = question.provider.exchange.check_audience == Strictness::Changed
        && question.target.names_an_api()
        && !confirmed.audience;
    confirmed.is_empty() || may_be_alias
}

fn judged(question: &Question<'_>, token: Token, baseline: Baseline) -> Result<Token, Error> {
    let confirmed = narrowing::judge(question, &token.contents, baseline)?;
    Ok(Token { confirmed, ..token })
}
