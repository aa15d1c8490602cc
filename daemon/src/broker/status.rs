//! What `status` says of a login. It never calls the provider.

use std::time::Duration;

use authd_proto::{Error, Reason, v1};

use super::account::Settings;
use super::login_state::{ActiveLogin, Health, LoginState, Storage};
use super::{Broker, TokenKey, rotation};
use crate::clock::Now;
use crate::config::Provider;
use crate::store::{Credential, Place};

/// A login's status, and where it is if it is safely stored.
pub(crate) struct LoginReport {
    pub status: v1::LoginStatus,
    pub place: Option<Place>,
}

impl Broker {
    pub(crate) async fn status(&self, provider: &Provider) -> LoginReport {
        let Some(voucher) = &provider.voucher else {
            return self.own_status(provider).await;
        };

        // What is amiss with the login is said once, under the provider that has it.
        let status = v1::LoginStatus {
            provider: provider.name.clone(),
            issuer: provider.issuer.clone(),
            method: provider.exchange.kind.to_string(),
            token_expires_at: 0,
            warnings: Vec::new(),
            ..self.own_status(voucher).await.status
        };
        LoginReport {
            status,
            place: None,
        }
    }

    async fn own_status(&self, provider: &Provider) -> LoginReport {
        let account = self.account(&provider.name);
        let mut status = v1::LoginStatus {
            provider: provider.name.clone(),
            issuer: provider.issuer.clone(),
            ..v1::LoginStatus::default()
        };

        let error = match account.login_for(provider, Settings::Current).await {
            Ok(login) => return describe(status, provider, &login, self.shared.ports.clock.now()),
            Err(error) => error,
        };

        if matches!(account.login.state(), LoginState::SignedOut) {
            status.set_state(v1::LoginState::SignedOut);
        } else {
            status.set_state(match error.reason() {
                Reason::LoginRequired => v1::LoginState::LoginRequired,
                _ => v1::LoginState::Unavailable,
            });
            status.warnings.push(error.with_remedy_inline());
        }
        LoginReport {
            status,
            place: None,
        }
    }

    /// Waits for a save in progress, and tries again to move a login that `is_misplaced`.
    pub(crate) async fn settle(&self, name: &str, is_misplaced: impl Fn(Place) -> bool) {
        let account = self.account(name);
        let Some(login) = account.login.active() else {
            return;
        };
        if matches!(login.storage, Storage::Stored(place) if !is_misplaced(place)) {
            return;
        }

        let save = async move { account.save(&login.session).await };
        let _ = self.shared.finish(save).await;
    }

    /// Reads a login from the store, which also moves it to where it belongs.
    pub(crate) async fn preload(&self, name: &str) {
        if let Err(error) = self.account(name).load().await {
            tracing::debug!("{error}");
        }
    }

    /// A warning for each login that the store has refused, and that would end with the daemon.
    pub(crate) fn unsaved_warnings(&self) -> Vec<String> {
        let mut warnings: Vec<String> = Vec::new();
        for account in self.accounts() {
            if let Some(ActiveLogin {
                storage: Storage::Failing(_, cause),
                ..
            }) = account.unsaved()
            {
                warnings.push(unsaved_warning(
                    &format!("the login to `{}`", account.name),
                    &cause,
                ));
            }
        }
        warnings
    }
}

fn describe(
    mut status: v1::LoginStatus,
    provider: &Provider,
    login: &ActiveLogin,
    now: Now,
) -> LoginReport {
    let record = &login.record;
    let cached = login
        .session
        .caches
        .lock()
        .tokens
        .get(&TokenKey::Login)
        .cloned();
    let token = cached.filter(|token| token.lasts(now.moment, Duration::ZERO));
    let has_run_out = matches!(record.credential, Credential::AccessToken { .. })
        && token.is_none()
        && record
            .expires_at()
            .is_some_and(|end| end <= now.unix_seconds());

    status.set_state(v1::LoginState::SignedIn);
    status.subject.clone_from(&record.identity.subject);
    status.name.clone_from(&record.identity.name);
    status.method = record.method.to_string();
    status.signed_in_at = record.signed_in_at;
    status.login_expires_at = record.expires_at().unwrap_or(0);
    status.token_expires_at = token.map_or(0, |token| token.expires_at(now));

    let place = match &login.storage {
        Storage::Stored(place) => Some(*place),
        Storage::Pending(_) => None,
        Storage::Failing(_, cause) => {
            status.warnings.push(unsaved_warning("the login", cause));
            None
        }
    };
    status.store = place.unwrap_or(Place::Memory).to_string();

    match &login.health {
        Health::Refused(cause) => {
            status.set_state(v1::LoginState::LoginRequired);
            status.warnings.push(cause.with_remedy_inline());
        }
        _ if has_run_out => {
            status.set_state(v1::LoginState::LoginRequired);
            status.warnings.push(format!(
                "the token has expired; {}",
                provider.login_remedy()
            ));
        }
        Health::InDoubt => {
            let warning =
                "the last refresh got no reply that could be read, so its outcome is unknown";
            status.warnings.push(warning.into());
        }
        Health::Good => {}
    }

    status.warnings.extend(rotation::warnings(provider, record));
    LoginReport { status, place }
}

fn unsaved_warning(login: &str, cause: &Error) -> String {
    format!(
        "{login} is not stored yet and would end with the daemon: {}",
        cause.with_remedy_inline()
    )
}
