//! The refresh itself: one at a time, stored before anything else, and ended only on the provider's word.

use std::sync::Arc;

use authd_proto::{Error, MAX_TOKEN_BYTES, Reason, Result};
use secrecy::{ExposeSecret, SecretString};

use super::account::Slot;
use super::session::{Persistence, Session};
use super::{TokenKey, TokenRequest};
use crate::audit::{Action, Event};
use crate::config::Provider;
use crate::store::{Credential, Record};
use crate::upstream::{Failure, Params, Refusal, TokenResponse};

impl Session {
    /// Renews the login. With `narrowing`, the reply is for an org or audience.
    pub(super) async fn refresh(
        self: &Arc<Self>,
        demand: &TokenRequest,
        narrowing: &Params,
    ) -> Result<TokenResponse> {
        let provider = &demand.provider;
        let turn = tokio::time::timeout(provider.timeout.0, self.refresh_turn.lock()).await;
        let _turn = turn.map_err(|_| self.still_waiting(demand))?;
        let failure = match self.send(demand, narrowing).await? {
            Ok(reply) => return Ok(reply),
            Err(failure) => failure,
        };
        let refusal = failure
            .refusal()
            .filter(|refusal| !narrowing.is_empty() && !refusal.blames_client());
        let Some(refusal) = refusal else {
            return Err(self.give_up(provider, &failure).await);
        };
        // The refusal may be about the narrowing or about the login. Only a plain refresh can tell.
        if refusal.ends_login() || refusal.code.is_empty() {
            match self
                .send(&demand.sibling(TokenKey::Login), &Params::new())
                .await?
            {
                Ok(reply) => self.adopt(provider, &reply),
                Err(failure) => return Err(self.give_up(provider, &failure).await),
            }
        }
        Err(failure.explain(
            provider,
            format_args!("the request for {}", demand.key.target()),
        ))
    }

    /// Says once that the login needs the person, and keeps it.
    pub(super) fn lapse(&self, provider: &Provider, message: String) -> Error {
        let error = Error::new(Reason::LoginRequired, message).with_remedy(provider.login_remedy());
        if self.state.lock().lapse.replace(error.clone()).is_none() && !self.ended.is_cancelled() {
            self.shared.ports.observer.lapsed(&provider.name, &error);
        }
        error
    }

    /// Sends one refresh, with the turn held. The outer error means that it was not even tried.
    async fn send(
        self: &Arc<Self>,
        demand: &TokenRequest,
        narrowing: &Params,
    ) -> Result<Result<TokenResponse, Failure>> {
        let (provider, ports) = (&demand.provider, &self.shared.ports);
        self.check_live(provider)?;
        self.state.lock().refresh_backoff.check(self.shared.now())?;
        let record = self.record();
        let result = ports.upstream.renew(provider, &record, narrowing).await;
        if let Ok(reply) = &result {
            self.keep(provider, &record, reply).await;
        }
        let error = result
            .as_ref()
            .err()
            .map(|failure| self.explain(provider, failure));
        ports.observer.record(
            Event::of_demand(Action::Refresh, demand)
                .by(&self.identity)
                .failed(error),
        );
        Ok(result)
    }

    /// Whether this login may still be shown to the provider.
    pub(super) fn check_live(&self, provider: &Provider) -> Result<()> {
        self.shared.check_open()?;
        if self.ended.is_cancelled() {
            Err(Error::new(Reason::LoginRequired, "the login has ended")
                .with_remedy(provider.login_remedy()))
        } else {
            Ok(())
        }
    }

    /// Takes in what a good reply means for the login, and stores it.
    async fn keep(self: &Arc<Self>, provider: &Provider, old: &Record, reply: &TokenResponse) {
        let next = successor(old, reply);
        let must_save = next.is_some();
        {
            let mut state = self.state.lock();
            if let Some(record) = next {
                state.record = Arc::new(record);
                if let Persistence::In(_) = state.persistence {
                    state.persistence = Persistence::Unsaved {
                        is_new: false,
                        cause: None,
                    };
                }
            }
            if provider.refresh_kills_access_token {
                state.cache.forget(|key, _| *key != TokenKey::Id);
            }
            if let Some(id_token) = &reply.id_token {
                state.id_token = Some((id_token.clone(), reply.timing));
            }
            state.refresh_backoff.recover(self.shared.now());
            (state.lapse, state.is_in_doubt, state.refreshed) =
                (None, false, Some(reply.timing.sent.moment));
        }
        if let Some(account) = self.account.upgrade().filter(|_| must_save) {
            account.save(self).await;
            // The logout revoked the token that this one replaces. Under a newer login it is left alone,
            // since some providers would end that login with it.
            if self.ended.is_cancelled() && account.current().is_none() {
                self.revoke(provider, None).await;
            }
        }
    }

    /// Takes in a failure that is about the login itself.
    async fn give_up(self: &Arc<Self>, provider: &Provider, failure: &Failure) -> Error {
        let mut error = self.explain(provider, failure);
        if error.reason() == Reason::LoginRequired {
            error = self.lapse(provider, error.to_string());
        }
        let has_refresh_token = self.has_refresh_token();
        if has_refresh_token
            && failure.refusal().is_some_and(Refusal::ends_login)
            && !self.ended.is_cancelled()
        {
            let Some(account) = self.account.upgrade() else {
                return error;
            };
            // The store is cleared first, so that whoever hears of the end finds it so.
            let turn = account.store_turn.lock().await;
            if !self.ended.is_cancelled()
                && let Err(cause) = self.shared.ports.store.delete(&provider.name).await
            {
                tracing::warn!(
                    "cannot remove the ended login to `{}`: {cause}",
                    provider.name
                );
            }
            if !self.ended.is_cancelled() {
                account.replace(Slot::Lapsed(error.clone()));
            }
            drop(turn);
        } else if !matches!(failure, Failure::Local(_)) {
            let mut state = self.state.lock();
            state.is_in_doubt |= has_refresh_token && matches!(failure, Failure::NoReply(_));
            state
                .refresh_backoff
                .fail(self.shared.now(), error.clone(), failure.retry_after());
        }
        error
    }

    fn explain(&self, provider: &Provider, failure: &Failure) -> Error {
        let (name, has_refresh_token) = (&provider.name, self.has_refresh_token());
        let what = if has_refresh_token {
            "the refresh"
        } else {
            "the sign-in"
        };
        let login_required = |message: String| {
            Error::new(Reason::LoginRequired, message).with_remedy(provider.login_remedy())
        };
        match failure {
            Failure::NoReply(cause) if has_refresh_token => Error::new(
                Reason::RefreshOutcomeUnknown,
                format!("the refresh was sent to `{name}` and its outcome is unknown: {cause}"),
            )
            .with_remedy(
                "try again; if the provider did rotate the refresh token, you will be asked to sign in",
            ),
            Failure::Refused(refusal) if has_refresh_token && refusal.blames_client() => {
                failure.explain(provider, what)
            }
            Failure::Refused(refusal) if has_refresh_token && refusal.ends_login() => {
                let doubt = if self.state.lock().is_in_doubt { ", most likely because the reply to an earlier refresh never arrived" } else { "" };
                login_required(format!("`{name}` has ended the login{doubt}: {refusal}"))
            }
            // Any other status with no OAuth error is more likely a firewall's than the provider's.
            Failure::Refused(refusal)
                if has_refresh_token && refusal.code.is_empty() && refusal.status > 401 =>
            {
                Failure::unavailable(refusal.to_string()).explain(provider, what)
            }
            Failure::Refused(refusal) => login_required(format!("`{name}` refused {what}: {refusal}")),
            _ => failure.explain(provider, what),
        }
    }

    fn has_refresh_token(&self) -> bool {
        matches!(self.record().credential, Credential::RefreshToken { .. })
    }
}

/// The record after a good refresh, if it differs in a way that has to be stored.
fn successor(old: &Record, reply: &TokenResponse) -> Option<Record> {
    let Credential::RefreshToken { token } = &old.credential else {
        return None;
    };
    let is_new = |new: &&SecretString| new.expose_secret() != token.expose_secret();
    let rotated = reply
        .refresh_token
        .as_ref()
        .filter(is_new)
        .filter(|new| new.expose_secret().len() <= MAX_TOKEN_BYTES);
    (rotated.is_some() || reply.refresh_expires_in.is_some()).then(|| Record {
        credential: Credential::RefreshToken {
            token: rotated.unwrap_or(token).clone(),
        },
        refreshed_at: reply.timing.sent.unix_seconds(),
        idle_limit: reply.refresh_expires_in,
        ..old.clone()
    })
}
