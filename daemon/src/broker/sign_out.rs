//! Signing out: the login is gone at once, and the provider is told if it can be.

use std::sync::Arc;

use authd_proto::Result;
use authd_proto::v1::{Revocation, SignedOut};
use secrecy::SecretString;

use super::account::Account;
use super::{Broker, Shared, TokenKey};
use crate::audit::{Action, Event};
use crate::caller::Caller;
use crate::config::{Method, Provider};
use crate::store::{Credential, Record};
use crate::upstream::TokenKind;

impl Broker {
    /// Ends a login. It fails only if the stored login could be neither removed nor voided.
    pub(crate) async fn sign_out(
        &self,
        provider: Arc<Provider>,
        caller: Option<Arc<Caller>>,
    ) -> Result<SignedOut> {
        let account = self.account(&provider.name);
        self.shared
            .finish(sign_out(account, provider, caller))
            .await?
    }

    /// The providers that have a login in memory.
    pub(crate) fn signed_in(&self) -> Vec<String> {
        self.accounts()
            .iter()
            .filter(|account| account.login.active().is_some())
            .map(|account| account.name.clone())
            .collect()
    }
}

async fn sign_out(
    account: Arc<Account>,
    provider: Arc<Provider>,
    caller: Option<Arc<Caller>>,
) -> Result<SignedOut> {
    let loaded = account.load().await;
    let access_token = account.login.active().and_then(|active| {
        let caches = active.session.caches.lock();
        Some(caches.tokens.get(&TokenKey::Login)?.secret.clone())
    });
    let login = account.login.sign_out();
    let deleted = account.delete().await;

    let shared = &account.shared;
    let revoked = match &login {
        Some(login) => {
            shared
                .revoke(&provider, &login.record, access_token.as_ref())
                .await
        }
        None => loaded.map(|_| Revocation::Unspecified),
    };

    let mut event = Event::new(Action::Logout, caller).at(&provider);
    if let Some(login) = &login {
        event = event.by(&login.session.identity);
    }
    shared
        .ports
        .observer
        .record(event.failed(deleted.clone().err()));

    let leftover =
        deleted.map_err(|cause| cause.context("signed out, but the stored login remains"))?;
    let warning =
        leftover.map(|cause| format!("{cause}, so its entry is void and will be removed later"));
    Ok(SignedOut {
        provider: provider.name.clone(),
        was_signed_in: login.is_some() || revoked.is_err(),
        revocation: revoked.clone().unwrap_or(Revocation::Failed).into(),
        revocation_error: revoked
            .err()
            .map(|error| error.to_string())
            .unwrap_or_default(),
        warnings: warning.into_iter().collect(),
    })
}

impl Shared {
    /// Revokes a login's tokens, at the endpoint that the login is bound to.
    pub(super) async fn revoke(
        &self,
        provider: &Provider,
        record: &Record,
        access_token: Option<&SecretString>,
    ) -> Result<Revocation> {
        let tokens = revocable_tokens(record, access_token);
        if tokens.is_empty() {
            return Ok(Revocation::Unspecified);
        }
        if record.binding.revocation_endpoint.is_none() {
            return Ok(Revocation::Unsupported);
        }

        // The config's client secret is another client's if the config has moved on.
        let mut provider = provider.clone();
        if record.binding.conflict(&provider).is_some() {
            provider.client_auth = None;
            provider.client_secret_file = None;
            provider.private_key_file = None;
        }

        for (index, (kind, token)) in tokens.into_iter().enumerate() {
            match self
                .ports
                .upstream
                .revoke(&provider, record, kind, token)
                .await
            {
                Ok(()) => {}
                // The access token went with the refresh token, and is now unknown to the provider.
                Err(failure) if index > 0 && failure.refusal().is_some() => {}
                Err(failure) => {
                    return Err(
                        failure.explain(&provider, format_args!("the revocation of the {kind}"))
                    );
                }
            }
        }
        Ok(Revocation::Revoked)
    }
}

/// The tokens to revoke, the refresh token first.
fn revocable_tokens<'a>(
    record: &'a Record,
    access_token: Option<&'a SecretString>,
) -> Vec<(TokenKind, &'a SecretString)> {
    let (refresh_token, access_token) = match &record.credential {
        Credential::RefreshToken { token } => (Some(token), access_token),
        Credential::Machine { .. } => (None, access_token),
        Credential::AccessToken { token, .. } if record.method != Method::Token => {
            (None, Some(token))
        }
        // A pasted key or token may be in use elsewhere.
        Credential::AccessToken { .. } | Credential::ApiKey { .. } => (None, None),
    };

    [
        (TokenKind::Refresh, refresh_token),
        (TokenKind::Access, access_token),
    ]
    .into_iter()
    .filter_map(|(kind, token)| Some((kind, token?)))
    .collect()
}
