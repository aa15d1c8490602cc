//! The refresh itself: one at a time, stored before anything else, and ended only on the
//! provider's word.

use std::sync::Arc;

use authd_proto::{Error, Reason};
use tokio::sync::MutexGuard;

use super::errors::login_required;
use super::login_state::{ActiveLogin, Health, LoginState, Transition};
use super::retry::{Failed, Lane, Repeat, Setback};
use super::session::Session;
use super::{TokenKey, TokenRequest, rotation};
use crate::audit::Action;
use crate::config::{ExchangeKind, OlderTokens, Provider};
use crate::narrowing::{self, Plan, Question};
use crate::store::{Credential, Narrowing, Record};
use crate::upstream::{Failure, Params, Refusal, TokenResponse};

/// The right to send a refresh, with the login as it was when the right was taken.
struct Turn<'a> {
    login: ActiveLogin,
    _guard: MutexGuard<'a, ()>,
}

impl Session {
    /// Renews the login's own token.
    pub(super) async fn refresh(
        self: &Arc<Self>,
        request: &TokenRequest,
    ) -> Result<TokenResponse, Setback> {
        let turn = self.take_turn(request).await?;
        match self.send(request, &turn.login, None).await {
            Ok(response) => Ok(response),
            Err(failure) => Err(self
                .login_failed(&request.provider, &turn.login, &failure)
                .await),
        }
    }

    /// Gets a narrowed token by a refresh.
    pub(super) async fn refresh_narrowed(
        self: &Arc<Self>,
        request: &TokenRequest,
        question: &Question<'_>,
    ) -> Result<TokenResponse, Setback> {
        let provider = &request.provider;
        let turn = self.take_turn(request).await?;
        let failure = match self.send(request, &turn.login, question.plan).await {
            Ok(response) => return Ok(response),
            Err(failure) => failure,
        };

        let record = &turn.login.record;
        if has_refresh_token(record) && matches!(failure, Failure::NoReply(_)) {
            return Err(self.login_failed(provider, &turn.login, &failure).await);
        }

        let error = narrowing::explain_refusal(question, "the request", &failure);
        if failure
            .refusal()
            .is_some_and(|refusal| may_be_about_login(refusal, record))
        {
            self.check_login(request, &turn.login, &error).await?;
        }

        let mut failed = Failed::new(provider, Lane::Refreshes, &failure, error);
        failed.repeat = repeat_of(record, &failure);
        Err(failed.into_setback(&failure))
    }

    /// Notes that the login needs the person, and says so the first time.
    pub(super) fn needs_person(&self, provider: &Provider, cause: &Error) {
        let Ok(account) = self.account() else { return };

        let transition = account.login.refresh_refused(self, cause.clone());
        if transition == Transition::Entered {
            self.shared
                .ports
                .observer
                .login_required(&provider.name, cause);
        }
    }

    async fn take_turn(&self, request: &TokenRequest) -> Result<Turn<'_>, Setback> {
        let guard = tokio::time::timeout(request.provider.timeout, self.refresh_turn.lock())
            .await
            .map_err(|_| self.still_waiting(request))?;

        let login = self.login()?;
        self.check_lane(&Lane::Refreshes)?;
        Ok(Turn {
            login,
            _guard: guard,
        })
    }

    /// Finds out by a plain refresh whether a narrowed one was `refused` because of the login.
    /// The turn must be held.
    async fn check_login(
        self: &Arc<Self>,
        request: &TokenRequest,
        login: &ActiveLogin,
        refused: &Error,
    ) -> Result<(), Setback> {
        let provider = &request.provider;
        self.login()?;

        let failure = match self
            .send(&request.sibling(TokenKey::Login), login, None)
            .await
        {
            Ok(response) => {
                self.adopt(provider, &response);
                return self.check_not_shrunk(provider, login, refused);
            }
            Err(failure) => failure,
        };

        // The sign-in that names this target cures both refusals, where a plain one may not.
        let mut setback = self.login_failed(provider, login, &failure).await;
        if let (Setback::Failed(failed), Some(remedy)) = (&mut setback, refused.remedy())
            && failed.shared.is_none()
        {
            failed.error = failed.error.clone().with_remedy(remedy);
        }
        Err(setback)
    }

    /// Fails if the last refresh showed that narrowing has shrunk the login.
    fn check_not_shrunk(
        &self,
        provider: &Provider,
        before: &ActiveLogin,
        refused: &Error,
    ) -> Result<(), Setback> {
        let now = self.login()?;
        match rotation::shrunk_warning(provider, &now.record) {
            Some(warning) if now.record.narrowing != before.record.narrowing => {
                Err(Setback::lasting(refused.clone().with_remedy(warning)))
            }
            _ => Ok(()),
        }
    }

    /// Sends one refresh, and stores what it brings. The turn must be held.
    async fn send(
        self: &Arc<Self>,
        request: &TokenRequest,
        login: &ActiveLogin,
        plan: Option<&Plan>,
    ) -> Result<TokenResponse, Failure> {
        let provider = &request.provider;
        let ports = &self.shared.ports;
        let no_params = Params::new();
        let params = plan.map_or(&no_params, |plan| &plan.params);

        let result = ports.upstream.renew(provider, &login.record, params).await;
        let result = result.and_then(|response| {
            rotation::check_storable(&response).map_err(Failure::NoReply)?;
            Ok(response)
        });
        match &result {
            Ok(response) => self.take_in(provider, &login.record, plan, response).await,
            // The provider may have refreshed all the same.
            Err(Failure::NoReply(_)) => self.drop_revoked_tokens(provider, &login.record, plan),
            Err(_) => {}
        }

        let error = result
            .as_ref()
            .err()
            .map(|failure| explain(provider, login, failure));
        let event = request.event(Action::Refresh).by(&self.identity);
        ports.observer.record(event.failed(error));
        result
    }

    /// Takes in what a successful refresh means for the login, and stores it.
    async fn take_in(
        self: &Arc<Self>,
        provider: &Provider,
        old: &Record,
        plan: Option<&Plan>,
        response: &TokenResponse,
    ) {
        let Ok(account) = self.account() else { return };
        account.login.refresh_succeeded(self);
        self.clear_lane(&Lane::Refreshes);
        self.drop_revoked_tokens(provider, old, plan);
        self.drop_superseded_tokens(provider, old, response);
        self.note_refresh(plan, response);

        let Some(next) = rotation::next_record(provider, old, plan, response) else {
            return;
        };
        if matches!(next.narrowing, Narrowing::Harmful { .. }) && next.narrowing != old.narrowing {
            // Providers that narrow the login also revoke its older tokens.
            self.caches
                .lock()
                .tokens
                .forget_all(|key| *key != TokenKey::Id);
        }
        account.login.record_changed(self, next.clone());
        account.save(self).await;

        // A logout revoked the token that this one replaces. Under a newer login it is left alone,
        // since some providers would end that login with it.
        if matches!(account.login.state(), LoginState::SignedOut) {
            let _ = self.shared.revoke(provider, &next, None).await;
        }
    }

    fn note_refresh(&self, plan: Option<&Plan>, response: &TokenResponse) {
        let mut caches = self.caches.lock();
        caches.refreshed = Some(response.timing.sent.moment);

        // A narrowed refresh brings an ID token with fewer claims, which is not the login's.
        let is_wanted = plan.is_none() && self.shared.check_unlocked().is_ok();
        if let Some(id_token) = response.id_token.as_ref().filter(|_| is_wanted) {
            caches.id_token = Some((id_token.clone(), response.timing));
        }
    }

    /// Drops the cached tokens that a refresh has revoked, or may have.
    fn drop_revoked_tokens(&self, provider: &Provider, record: &Record, plan: Option<&Plan>) {
        let tokens = &mut self.caches.lock().tokens;
        match provider.older_tokens {
            OlderTokens::Revoked => tokens.forget_all(|key| *key != TokenKey::Id),
            // Getting the login's token anew also shows whether the login is still whole.
            OlderTokens::Unknown if plan.is_some() && has_refresh_token(record) => {
                tokens.forget(&TokenKey::Login);
            }
            OlderTokens::Unknown | OlderTokens::Kept => {}
        }
    }

    /// Drops the tokens for which a provider ignored the audience. Each was one more token of the
    /// login's own, and a provider that keeps one at a time has just revoked it.
    fn drop_superseded_tokens(
        &self,
        provider: &Provider,
        record: &Record,
        response: &TokenResponse,
    ) {
        let may_be_revoked = provider.older_tokens == OlderTokens::Unknown
            && provider.exchange.kind == ExchangeKind::Refresh
            && has_refresh_token(record);

        if may_be_revoked
            && let Ok(newer) = self.token_in(provider, response, provider.renew_before)
        {
            self.caches.lock().tokens.forget_alike(&newer.contents);
        }
    }

    /// Takes in a failure that is about the login itself. The turn must be held.
    async fn login_failed(
        &self,
        provider: &Provider,
        login: &ActiveLogin,
        failure: &Failure,
    ) -> Setback {
        let error = explain(provider, login, failure);
        let Ok(account) = self.account() else {
            return error.into();
        };
        if error.reason() == Reason::LoginRequired {
            self.needs_person(provider, &error);
        }

        let record = &login.record;
        let is_dead =
            has_refresh_token(record) && failure.refusal().is_some_and(Refusal::ends_login);
        if is_dead && provider.invalid_grant_ends_login {
            account.end(self, error.clone()).await;
            return error.into();
        }

        let repeat = repeat_of(record, failure);
        if repeat == Repeat::Risky {
            account.login.refresh_unanswered(self);
        }

        // The login may still be good for other APIs than its own.
        let is_about_one_api = is_dead
            || failure
                .refusal()
                .is_some_and(|refusal| refusal.blames_target() || refusal.needs_person());
        let failed = Failed {
            shared: (!is_about_one_api).then(|| (Lane::Refreshes, error.clone())),
            repeat,
            ..Failed::alone(failure, error)
        };
        failed.into_setback(failure)
    }
}

fn has_refresh_token(record: &Record) -> bool {
    matches!(record.credential, Credential::RefreshToken { .. })
}

/// Whether only a plain refresh can tell what a narrowed one's refusal is about.
fn may_be_about_login(refusal: &Refusal, record: &Record) -> bool {
    let may_have_shrunk =
        refusal.code == "invalid_scope" && record.narrowing == Narrowing::Unchecked;
    refusal.ends_login() || refusal.code.is_empty() || may_have_shrunk
}

fn repeat_of(record: &Record, failure: &Failure) -> Repeat {
    match failure {
        // A machine's sign-in spends nothing.
        _ if failure.is_passing() && !has_refresh_token(record) => Repeat::Safe,
        _ if failure.was_turned_away() => Repeat::Safe,
        Failure::NoReply(_) => Repeat::Risky,
        _ => Repeat::Useless,
    }
}

/// Words a failure of the login itself.
fn explain(provider: &Provider, login: &ActiveLogin, failure: &Failure) -> Error {
    let name = &provider.name;
    if !has_refresh_token(&login.record) {
        return match failure {
            Failure::Refused(refusal) => {
                login_required(provider, format!("`{name}` refused the sign-in: {refusal}"))
            }
            _ => failure.explain(provider, "the sign-in"),
        };
    }

    match failure {
        Failure::NoReply(cause) => Error::new(
            Reason::RefreshOutcomeUnknown,
            format!("the refresh was sent to `{name}` and its outcome is unknown: {cause}"),
        )
        .with_remedy(
            "try again; if the provider did rotate the refresh token, you will be asked to sign in",
        ),
        Failure::Refused(refusal) if refusal.ends_login() && provider.invalid_grant_ends_login => {
            let doubt = match login.health {
                Health::InDoubt => {
                    ", most likely because the reply to an earlier refresh never arrived"
                }
                _ => "",
            };
            login_required(
                provider,
                format!("`{name}` has ended the login{doubt}: {refusal}"),
            )
        }
        Failure::Refused(refusal) if !refusal.blames_client() => {
            login_required(provider, format!("`{name}` refused the refresh: {refusal}"))
        }
        _ => failure.explain(provider, "the refresh"),
    }
}
