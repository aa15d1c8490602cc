//! What `status` says of a login. It never calls the provider.

use std::time::Duration;

use authd_proto::Reason;
use authd_proto::v1::{LoginState, LoginStatus};

use super::session::Persistence;
use super::{Broker, TokenKey};
use crate::config::Provider;
use crate::store::{Credential, Place};

impl Broker {
    /// The status, and where the login is if it is safely stored.
    pub(crate) async fn status(&self, provider: &Provider) -> (LoginStatus, Option<Place>) {
        let account = self.account(&provider.name);
        let mut status = LoginStatus {
            provider: provider.name.clone(),
            issuer: provider.issuer.clone(),
            ..LoginStatus::default()
        };
        let session = match account.session(provider, true).await {
            Ok(session) => session,
            Err(_) if account.is_signed_out() => {
                status.set_state(LoginState::SignedOut);
                return (status, None);
            }
            Err(error) => {
                let needs_login = error.reason() == Reason::LoginRequired;
                status.set_state(if needs_login {
                    LoginState::LoginRequired
                } else {
                    LoginState::Unavailable
                });
                status.warnings.push(error.with_remedy_inline());
                return (status, None);
            }
        };

        let (now, state) = (self.shared.ports.clock.now(), session.state.lock());
        let record = &state.record;
        let token = state
            .cache
            .get(&TokenKey::Login)
            .filter(|token| token.lasts(now.moment, Duration::ZERO));
        let has_run_out = matches!(record.credential, Credential::AccessToken { .. })
            && token.is_none()
            && record
                .expires_at()
                .is_some_and(|end| end <= now.unix_seconds());
        status.set_state(if state.lapse.is_some() || has_run_out {
            LoginState::LoginRequired
        } else {
            LoginState::SignedIn
        });
        status.subject.clone_from(&record.identity.subject);
        status.name.clone_from(&record.identity.name);
        status.method = record.method.to_string();
        status.signed_in_at = record.signed_in_at;
        status.login_expires_at = record.expires_at().unwrap_or(0);
        status.token_expires_at = token.map_or(0, |token| token.expires_at(now));

        let place = if let Persistence::In(place) = state.persistence {
            Some(place)
        } else {
            None
        };
        status.store = place.unwrap_or(Place::Memory).to_string();
        if let Persistence::Unsaved {
            cause: Some(cause), ..
        } = &state.persistence
        {
            let cause = cause.with_remedy_inline();
            status.warnings.push(format!(
                "the login is not stored yet and would end with the daemon: {cause}"
            ));
        }
        if let Some(lapse) = &state.lapse {
            status.warnings.push(lapse.with_remedy_inline());
        } else if has_run_out {
            status.warnings.push(format!(
                "the token has expired; {}",
                provider.login_remedy()
            ));
        } else if state.is_in_doubt {
            status
                .warnings
                .push("the last refresh got no reply, so its outcome is unknown".into());
        }
        (status, place)
    }

    /// Waits for a save in progress, and tries again to put the login where it belongs if `is_misplaced`.
    pub(crate) async fn settle(&self, name: &str, is_misplaced: impl Fn(Place) -> bool) {
        let account = self.account(name);
        let Some(session) = account.current() else {
            return;
        };
        let persistence = session.state.lock().persistence.clone();
        if !matches!(persistence, Persistence::In(place) if !is_misplaced(place)) {
            let save = async move {
                account.save(&session).await;
                Ok(())
            };
            let _ = self.shared.finish(save).await;
        }
    }

    /// Reads a login from the store, which also moves it to where it belongs.
    pub(crate) async fn preload(&self, name: &str) {
        if let Err(error) = self.account(name).load().await {
            tracing::debug!("{error}");
        }
    }
}
