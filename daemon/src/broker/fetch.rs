//! How each kind of token is got when the cache does not have it.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use futures_util::future::BoxFuture;
use secrecy::{ExposeSecret, SecretString};

use super::session::Session;
use super::token::{Validity, access_token, claims_of, expiry};
use super::{Token, TokenKey, TokenRequest};
use crate::audit::{Action, Event};
use crate::config::{ExchangeKind, Provider, Subject, Target};
use crate::narrowing;
use crate::store::Credential;
use crate::upstream::{Failure, Params, Refusal, Timing, TokenResponse};

/// An exchange that refuses the login's token causes a refresh at most this often.
const SUBJECT_REPLACEMENT_GAP: Duration = Duration::from_secs(30);

impl TokenKey {
    pub(crate) fn target(&self) -> Target {
        if let Self::Scoped { target, .. } = self {
            target.clone()
        } else {
            Target::default()
        }
    }
}

impl Session {
    /// Boxed because fetching one token can mean obtaining another.
    pub(super) fn fetch<'a>(
        self: &'a Arc<Self>,
        demand: &'a TokenRequest,
    ) -> BoxFuture<'a, Result<Token>> {
        Box::pin(async move {
            match &demand.key {
                TokenKey::Login => self.fetch_login_token(demand).await,
                TokenKey::Id => self.fetch_id_token(demand).await,
                TokenKey::Subject { .. } => {
                    let resource = demand.provider.exchange.resource.clone();
                    self.fetch_scoped(
                        demand,
                        ExchangeKind::Refresh,
                        Target {
                            resource,
                            ..Target::default()
                        },
                    )
                    .await
                }
                TokenKey::Scoped { target, .. } => {
                    let target = Target {
                        org: self.org_id(demand, &target.org).await?,
                        ..target.clone()
                    };
                    self.fetch_scoped(demand, demand.provider.exchange.kind, target)
                        .await
                }
            }
        })
    }

    /// Caches the login's own tokens from a reply that nobody is waiting for.
    pub(super) fn adopt(&self, provider: &Provider, reply: &TokenResponse) {
        let token = self.token_of(provider, reply, provider.renew_before.0);
        let mut state = self.state.lock();
        state.refreshed = Some(reply.timing.sent.moment);
        state.login_fingerprint = Some(provider.login_fingerprint);
        if let Some(id_token) = &reply.id_token {
            state.id_token = Some((id_token.clone(), reply.timing));
        }
        if let Ok(token) = token {
            state.fixed_life = token.life;
            state.cache.put(&TokenKey::Login, Arc::new(token));
        }
    }

    async fn fetch_login_token(self: &Arc<Self>, demand: &TokenRequest) -> Result<Token> {
        let provider = &demand.provider;
        let stored = |secret: &SecretString, life: Option<Validity>| {
            Token::new(secret.clone(), self.identity.clone(), life)
        };
        match &self.record().credential {
            Credential::ApiKey { key } => Ok(Token {
                is_api_key: true,
                ..stored(key, None)
            }),
            Credential::AccessToken { token, expires_at } => {
                let now = self.shared.ports.clock.now();
                let stated = expires_at.map(|end| {
                    Validity::new(now.moment, now.moment + now.until_unix(end), Duration::ZERO)
                });
                let mut state = self.state.lock();
                state.fixed_life = state.fixed_life.or(stated);
                let token = stored(token, state.fixed_life.map(Validity::without_margin));
                drop(state);
                if token.lasts(now.moment, Duration::ZERO) {
                    return Ok(token);
                }
                let message = format!(
                    "the token for `{}` has expired, and there is no refresh token",
                    provider.name
                );
                Err(self.lapse(provider, message))
            }
            Credential::RefreshToken { .. } | Credential::Machine { .. } => {
                let reply = self.refresh(demand, &Params::new()).await?;
                self.token_of(provider, &reply, provider.renew_before.0)
                    .inspect_err(|error| self.back_off(demand, error))
            }
        }
    }

    async fn fetch_id_token(self: &Arc<Self>, demand: &TokenRequest) -> Result<Token> {
        let provider = &demand.provider;
        let newest = || {
            let (secret, timing) = self.state.lock().id_token.clone()?;
            let reply = TokenResponse {
                timing,
                ..TokenResponse::default()
            };
            let end = expiry(&reply, claims_of(&secret).as_ref(), Duration::ZERO);
            let life = Validity::new(timing.sent.moment, end, provider.renew_before.0);
            Some((
                Token::new(secret, self.identity.clone(), Some(life)),
                timing,
            ))
        };
        let is_fresh = |(token, _): &(Token, Timing)| {
            !demand.force
                && !token.is_due(self.shared.now())
                && token.lasts(self.shared.now(), demand.min_ttl)
        };
        if !newest().is_some_and(|it| is_fresh(&it)) {
            self.obtain(&TokenRequest {
                force: true,
                ..demand.sibling(TokenKey::Login)
            })
            .await?;
        }
        let Some((mut token, timing)) =
            newest().filter(|(it, _)| it.lasts(self.shared.now(), Duration::ZERO))
        else {
            let error = Error::new(
                Reason::LoginRequired,
                format!("`{}` has given no current ID token", provider.name),
            )
            .with_remedy(format!(
                "make sure that `scopes` has `openid`, and {}",
                provider.login_remedy()
            ));
            self.back_off(demand, &error);
            return Err(error);
        };
        // The refresh brought no newer one, so asking again before it ends would be for nothing.
        if token.is_due(self.shared.now()) {
            token.life = token.life.map(Validity::without_margin);
        }
        let named = self
            .shared
            .ports
            .upstream
            .identify(provider, &token.secret, timing)
            .await?;
        if !self.identity.subject.is_empty() && named.subject != self.identity.subject {
            let message = format!(
                "the new ID token from `{}` names someone else",
                provider.name
            );
            return Err(
                Error::new(Reason::InvalidToken, message).with_remedy(provider.login_remedy())
            );
        }
        Ok(token)
    }

    async fn fetch_scoped(
        self: &Arc<Self>,
        demand: &TokenRequest,
        kind: ExchangeKind,
        target: Target,
    ) -> Result<Token> {
        let provider = &demand.provider;
        let is_renewable = match self.record().credential {
            Credential::ApiKey { .. } => None,
            Credential::AccessToken { .. } => Some(false),
            _ => Some(true),
        };
        if is_renewable.is_none_or(|is_renewable| !is_renewable && kind == ExchangeKind::Refresh) {
            let message = format!(
                "the stored key or token for `{}` cannot be narrowed to {target}",
                provider.name
            );
            return Err(Error::new(Reason::Usage, message)
                .with_remedy("leave those out, or sign in another way"));
        }
        let params = narrowing::params(provider, kind, &target)?;
        let judge = |reply: TokenResponse| {
            let token = self.token_of(provider, &reply, provider.exchange.renew_before.0)?;
            narrowing::check(
                provider,
                kind,
                &target,
                claims_of(&token.secret).as_ref(),
                reply.scopes.as_deref(),
            )?;
            let is_login_token =
                |login: &Arc<Token>| login.secret.expose_secret() == token.secret.expose_secret();
            if self
                .state
                .lock()
                .cache
                .get(&subject_key(provider))
                .is_some_and(is_login_token)
                && demand.key != subject_key(provider)
            {
                let message = format!(
                    "asked `{}` for {target}, but it returned the login's own token",
                    provider.name
                );
                return Err(Error::new(Reason::InvalidToken, message)
                    .with_remedy("check the exchange's `kind`"));
            }
            Ok(token)
        };
        if kind == ExchangeKind::Refresh {
            // Each try can cost a rotation, even one that ends in a refusal.
            let result = self.refresh(demand, &params).await.and_then(judge);
            if let Some(error) = result
                .as_ref()
                .err()
                .filter(|it| matches!(it.reason(), Reason::Denied | Reason::InvalidToken))
            {
                self.back_off(demand, error);
            }
            return result;
        }
        let result = self.exchange(demand, &params).await?.and_then(judge);
        let event = Event::of_demand(Action::Exchange, demand).by(&self.identity);
        self.shared
            .ports
            .observer
            .record(event.yielding(result.as_ref()));
        result
    }

    /// The outer error means that there was nothing to exchange.
    async fn exchange(
        self: &Arc<Self>,
        demand: &TokenRequest,
        params: &Params,
    ) -> Result<Result<TokenResponse>> {
        let (provider, upstream) = (&demand.provider, &self.shared.ports.upstream);
        self.state
            .lock()
            .exchange_backoff
            .check(self.shared.now())?;
        let mut wanted = demand.sibling(subject_key(provider));
        // Some providers end the new token no later than the one shown, so that has to last as well.
        let subject_life = self
            .state
            .lock()
            .cache
            .get(&wanted.key)
            .and_then(|token| token.life);
        if subject_life.is_some_and(|life| demand.min_ttl < life.lifetime()) {
            wanted.min_ttl = demand.min_ttl;
        }
        let mut is_first_try = true;
        let failure = loop {
            let subject = self.obtain(&wanted).await?;
            self.check_live(provider)?;
            let failure = match upstream
                .exchange(provider, &self.record(), &subject.secret, params)
                .await
            {
                Ok(reply) => {
                    self.state
                        .lock()
                        .exchange_backoff
                        .recover(self.shared.now());
                    return Ok(Ok(reply));
                }
                Err(failure) => failure,
            };
            let blames_subject = failure.refusal().is_some_and(Refusal::blames_subject);
            if !(std::mem::take(&mut is_first_try)
                && blames_subject
                && self.replace_subject(&wanted.key, &subject))
            {
                break failure;
            }
        };
        let error = failure.explain(
            provider,
            format_args!("the exchange for {}", demand.key.target()),
        );
        if let Some(wait) = failure.retry_after() {
            self.state
                .lock()
                .exchange_backoff
                .fail(self.shared.now(), error.clone(), Some(wait));
        } else if error.reason() == Reason::ProviderUnavailable {
            self.back_off(demand, &error);
        } else if failure
            .refusal()
            .is_some_and(|refusal| refusal.status == 401 && !refusal.blames_client())
        {
            let remedy = format!(
                "{}; if that does not help, check `subject` in its exchange table",
                provider.login_remedy()
            );
            return Ok(Err(
                Error::new(Reason::LoginRequired, error.to_string()).with_remedy(remedy)
            ));
        }
        Ok(Err(error))
    }

    /// Drops a token that an exchange refused, as it may have been revoked. Says whether a newer one can be had.
    fn replace_subject(&self, key: &TokenKey, shown: &Arc<Token>) -> bool {
        let (now, mut state) = (self.shared.now(), self.state.lock());
        if state
            .cache
            .get(key)
            .is_none_or(|cached| !Arc::ptr_eq(cached, shown))
        {
            return true;
        }
        if state
            .subject_replaced
            .is_some_and(|when| now.since(when) < SUBJECT_REPLACEMENT_GAP)
        {
            return false;
        }
        state.subject_replaced = Some(now);
        state.cache.forget_one(key, |_| true);
        state.id_token.take_if(|_| *key == TokenKey::Id);
        true
    }

    fn token_of(
        &self,
        provider: &Provider,
        reply: &TokenResponse,
        margin: Duration,
    ) -> Result<Token> {
        let unusable = |cause: String| {
            Failure::unavailable(cause).explain(provider, "the request for a token")
        };
        let secret = access_token(reply).map_err(unusable)?;
        let end = expiry(
            reply,
            claims_of(secret).as_ref(),
            provider.default_lifetime.0,
        );
        Ok(Token::new(
            secret.clone(),
            self.identity.clone(),
            Some(Validity::new(reply.timing.sent.moment, end, margin)),
        ))
    }

    fn back_off(&self, demand: &TokenRequest, error: &Error) {
        self.state
            .lock()
            .cache
            .back_off(&demand.key, self.shared.now(), error.clone());
    }
}

/// The token that is shown to the exchange and to the list of orgs.
pub(super) fn subject_key(provider: &Provider) -> TokenKey {
    match provider.exchange.subject {
        Subject::AccessToken => TokenKey::Login,
        Subject::IdToken => TokenKey::Id,
        Subject::Resource => TokenKey::Subject {
            fingerprint: provider.fingerprint,
        },
    }
}
