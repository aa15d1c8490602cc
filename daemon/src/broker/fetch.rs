//! How the login's own tokens are got when the cache does not have them.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use futures_util::future::BoxFuture;
use secrecy::SecretString;

use super::errors::login_required;
use super::narrow::LastLoginToken;
use super::retry::{Lane, Setback};
use super::session::Session;
use super::token::{Validity, claims_of, expiry};
use super::{Token, TokenKey, TokenRequest};
use crate::config::Provider;
use crate::narrowing::Contents;
use crate::store::Credential;
use crate::upstream::{Failure, Timing, TokenResponse};

impl Session {
    /// Gets a new token. It is boxed because fetching one token can mean obtaining another.
    pub(super) fn fetch<'a>(
        self: &'a Arc<Self>,
        request: &'a TokenRequest,
    ) -> BoxFuture<'a, Result<Token>> {
        let lane = Lane::Token(request.key.clone());
        Box::pin(self.persist(request, lane, move || async move {
            match &request.key {
                TokenKey::Login => self.fetch_login_token(request).await,
                TokenKey::Id => self.fetch_id_token(request).await,
                TokenKey::Subject { .. } => self.fetch_subject(request).await,
                TokenKey::Narrowed { target, .. } => self.fetch_narrowed(request, target).await,
                TokenKey::Asserted { server, target } => {
                    self.fetch_asserted(request, &server.0, target).await
                }
                TokenKey::Role { shown, role } => self.fetch_role(request, shown, role).await,
            }
        }))
    }

    /// Caches the login's own tokens from a response that nobody is waiting for.
    pub(super) fn adopt(&self, provider: &Provider, response: &TokenResponse) {
        let token = self.login_token_in(provider, response);

        let mut caches = self.caches.lock();
        caches.refreshed = Some(response.timing.sent.moment);
        caches.login_fingerprint = Some(provider.login_fingerprint);
        if let Some(id_token) = &response.id_token {
            caches.id_token = Some((id_token.clone(), response.timing));
        }
        if let Ok(token) = token {
            caches.fixed_validity = token.validity;
            caches.tokens.put(&TokenKey::Login, Arc::new(token));
        }
    }

    /// The access token in a response, to be renewed `margin` before its end.
    pub(super) fn token_in(
        &self,
        provider: &Provider,
        response: &TokenResponse,
        margin: Duration,
    ) -> Result<Token> {
        let secret = response.usable_access_token().map_err(|cause| {
            Failure::unavailable(cause).explain(provider, "the request for a token")
        })?;
        let claims = claims_of(secret);

        let end = expiry(response, claims.as_ref(), provider.default_lifetime);
        let validity = Validity::new(response.timing.sent.moment, end, margin);
        Ok(Token {
            contents: Contents::read(provider, claims.as_ref(), response.scopes.as_deref()),
            ..Token::new(secret.clone(), self.identity.clone(), Some(validity))
        })
    }

    fn login_token_in(&self, provider: &Provider, response: &TokenResponse) -> Result<Token> {
        let token = self.token_in(provider, response, provider.renew_before)?;
        LastLoginToken::note(&mut self.caches.lock().last_login_token, &token);
        Ok(token)
    }

    async fn fetch_login_token(self: &Arc<Self>, request: &TokenRequest) -> Result<Token, Setback> {
        let provider = &request.provider;
        match &self.login()?.record.credential {
            Credential::ApiKey { key } => Ok(Token {
                is_api_key: true,
                ..Token::new(key.clone(), self.identity.clone(), None)
            }),
            Credential::AccessToken { token, expires_at } => {
                Ok(self.stored_token(provider, token, *expires_at)?)
            }
            Credential::RefreshToken { .. } | Credential::Machine { .. } => {
                let response = self.refresh(request).await?;
                self.login_token_in(provider, &response)
                    .map_err(Setback::lasting)
            }
        }
    }

    /// The token that is the whole login, while it lasts.
    fn stored_token(
        &self,
        provider: &Provider,
        secret: &SecretString,
        expires_at: Option<i64>,
    ) -> Result<Token> {
        let now = self.shared.ports.clock.now();
        let stated = expires_at
            .map(|end| Validity::new(now.moment, now.moment + now.until_unix(end), Duration::ZERO));

        let mut caches = self.caches.lock();
        caches.fixed_validity = caches.fixed_validity.or(stated);
        let validity = caches.fixed_validity.map(Validity::without_margin);
        let token = Token {
            contents: Contents::read(provider, claims_of(secret).as_ref(), None),
            ..Token::new(secret.clone(), self.identity.clone(), validity)
        };
        LastLoginToken::note(&mut caches.last_login_token, &token);
        drop(caches);

        if token.lasts(now.moment, Duration::ZERO) {
            return Ok(token);
        }

        let message = format!(
            "the token for `{}` has expired, and there is no refresh token",
            provider.name
        );
        let error = login_required(provider, message);
        self.needs_person(provider, &error);
        Err(error)
    }

    async fn fetch_id_token(self: &Arc<Self>, request: &TokenRequest) -> Result<Token, Setback> {
        let provider = &request.provider;
        let now = self.shared.now();
        let is_fresh = self.newest_id_token(provider).is_some_and(|(token, _)| {
            !request.force && !token.is_due(now) && token.lasts(now, request.min_ttl)
        });
        if !is_fresh {
            let renewal = TokenRequest {
                force: true,
                ..request.sibling(TokenKey::Login)
            };
            self.obtain(&renewal).await?;
        }

        let now = self.shared.now();
        let (mut token, timing) = self
            .newest_id_token(provider)
            .filter(|(token, _)| token.lasts(now, Duration::ZERO))
            .ok_or_else(|| Setback::lasting(no_id_token(provider)))?;
        // The refresh brought no newer one, so asking again before it ends would be for nothing.
        if token.is_due(now) {
            token.validity = token.validity.map(Validity::without_margin);
        }

        let upstream = &self.shared.ports.upstream;
        let record = self.login()?.record;
        let named = upstream
            .identify(provider, &record, &token.secret, timing)
            .await?;
        if !self.identity.subject.is_empty() && named.subject != self.identity.subject {
            let message = format!(
                "the new ID token from `{}` names someone else",
                provider.name
            );
            let error =
                Error::new(Reason::InvalidToken, message).with_remedy(provider.login_remedy());
            return Err(error.into());
        }
        Ok(token)
    }

    fn newest_id_token(&self, provider: &Provider) -> Option<(Token, Timing)> {
        let (secret, timing) = self.caches.lock().id_token.clone()?;

        let response = TokenResponse {
            timing,
            ..TokenResponse::default()
        };
        let end = expiry(&response, claims_of(&secret).as_ref(), Duration::ZERO);
        let validity = Validity::new(timing.sent.moment, end, provider.renew_before);
        Some((
            Token::new(secret, self.identity.clone(), Some(validity)),
            timing,
        ))
    }
}

fn no_id_token(provider: &Provider) -> Error {
    let message = format!("`{}` has given no current ID token", provider.name);
    Error::new(Reason::LoginRequired, message).with_remedy(format!(
        "run `auth-client login {} --scope openid`",
        provider.name
    ))
}
