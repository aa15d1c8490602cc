//! Signing out: the login is gone at once, and the provider is told if it can be.

use std::sync::Arc;

use authd_proto::v1::{Revocation, SignedOut};
use authd_proto::{Error, Result};
use secrecy::SecretString;

use super::account::Slot;
use super::session::Session;
use super::{Broker, TokenKey};
use crate::audit::{Action, Event};
use crate::config::{Method, Provider};
use crate::ipc::Caller;
use crate::store::Credential;

impl Broker {
    /// Fails only if the stored login could be neither removed nor voided.
    pub(crate) async fn sign_out(
        &self,
        provider: Arc<Provider>,
        caller: Option<Arc<Caller>>,
    ) -> Result<SignedOut> {
        let account = self.account(&provider.name);
        let sign_out = async move {
            let unreadable = account.load().await.err();
            let access_token = account
                .current()
                .and_then(|it| it.state.lock().cache.get(&TokenKey::Login).cloned());
            let session = if let Slot::Active(it) = account.replace(Slot::SignedOut) {
                Some(it)
            } else {
                None
            };
            let deleted = account.delete().await;

            let (revocation, error) = match (&session, unreadable) {
                (Some(session), _) => {
                    session
                        .revoke(&provider, access_token.map(|it| it.secret.clone()))
                        .await
                }
                (None, Some(error)) => (Revocation::Failed, Some(error)),
                (None, None) => (Revocation::Unspecified, None),
            };
            let mut event = Event::new(Action::Logout, caller)
                .at(&provider)
                .failed(deleted.clone().err());
            event.identity = session.as_ref().map(|session| session.identity.clone());
            account.shared.ports.observer.record(event);

            let leftover = deleted
                .map_err(|cause| cause.context("signed out, but the stored login remains"))?;
            let warning = leftover
                .map(|cause| format!("{cause}, so its entry is void and will be removed later"));
            Ok(SignedOut {
                provider: provider.name.clone(),
                was_signed_in: session.is_some() || error.is_some(),
                revocation: revocation.into(),
                revocation_error: error.map(|error| error.to_string()).unwrap_or_default(),
                warnings: warning.into_iter().collect(),
            })
        };
        self.shared.finish(sign_out).await
    }

    /// The providers that have a login in memory.
    pub(crate) fn signed_in(&self) -> Vec<String> {
        self.accounts()
            .iter()
            .filter(|it| it.current().is_some())
            .map(|it| it.name.clone())
            .collect()
    }
}

impl Session {
    /// Revokes the refresh token and an access token, at the endpoint that the login is bound to.
    pub(super) async fn revoke(
        &self,
        provider: &Provider,
        access_token: Option<SecretString>,
    ) -> (Revocation, Option<Error>) {
        let record = self.record();
        let (refresh_token, access_token) = match &record.credential {
            Credential::RefreshToken { token } => (Some(token), access_token.as_ref()),
            Credential::AccessToken { token, .. } if record.method != Method::Token => {
                (None, Some(token))
            }
            Credential::Machine { .. } if access_token.is_some() => (None, access_token.as_ref()),
            // A pasted key or token may be in use elsewhere.
            _ => return (Revocation::Unspecified, None),
        };
        if record.binding.revocation_endpoint.is_none() {
            return (Revocation::Unsupported, None);
        }
        // The config's client secret is another client's if the config has moved on.
        let mut provider = provider.clone();
        if record.binding.conflict(&provider).is_some() {
            (
                provider.client_auth,
                provider.client_secret_file,
                provider.private_key_file,
            ) = (None, None, None);
        }
        for (hint, token) in [
            ("refresh_token", refresh_token),
            ("access_token", access_token),
        ] {
            let Some(token) = token else { continue };
            if let Err(failure) = self
                .shared
                .ports
                .upstream
                .revoke(&provider, &record, hint, token)
                .await
            {
                let what = format!("the revocation of the {}", hint.replace('_', " "));
                return (Revocation::Failed, Some(failure.explain(&provider, what)));
            }
        }
        (Revocation::Revoked, None)
    }
}
