//! Trading one of the login's tokens for a narrowed one.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason};

use super::retry::{Failed, Lane, Setback};
use super::session::Session;
use super::{Token, TokenKey, TokenRequest};
use crate::audit::Action;
use crate::narrowing::{self, Plan, Question};
use crate::upstream::{Failure, Refusal, TokenResponse};

/// A refusal of the token that was shown causes a refresh at most this often.
const SUBJECT_REPLACEMENT_GAP: Duration = Duration::from_secs(30);

/// An exchange's response, and the token that was shown for it.
pub(super) struct Exchanged {
    pub response: TokenResponse,
    pub subject: Arc<Token>,
}

/// What came of showing one of the login's tokens, and the token that was shown last.
pub(super) struct Shown<T> {
    pub token: Arc<Token>,
    pub result: Result<T, Failure>,
}

impl Session {
    pub(super) async fn exchange(
        self: &Arc<Self>,
        request: &TokenRequest,
        question: &Question<'_>,
        plan: &Plan,
    ) -> Result<Exchanged, Setback> {
        let provider = &request.provider;
        let upstream = &self.shared.ports.upstream;
        let send = |subject: Arc<Token>| async move {
            upstream
                .exchange(provider, question.record, &subject.secret, &plan.params)
                .await
        };

        let subject = self.subject_request(request);
        let Shown { token, result } = self.show(&subject, Some(&Lane::Exchanges), send).await?;
        let failure = match result {
            Ok(response) => {
                return Ok(Exchanged {
                    response,
                    subject: token,
                });
            }
            Err(failure) => failure,
        };

        let error = explain(question, &failure);
        self.record_exchange(request, Err(&error));
        if failure == Failure::NoTokenExchange {
            self.note_no_exchange(provider);
        }
        Err(Failed::new(provider, Lane::Exchanges, &failure, error).into_setback(&failure))
    }

    /// Has `send` show one of the login's tokens, unless its `lane` is held back. If that token is
    /// refused, a new one is shown once more.
    pub(super) async fn show<T, F>(
        self: &Arc<Self>,
        subject: &TokenRequest,
        lane: Option<&Lane>,
        send: impl Fn(Arc<Token>) -> F,
    ) -> Result<Shown<T>, Setback>
    where
        F: Future<Output = Result<T, Failure>>,
    {
        let first = self.show_once(subject, lane, &send).await?;
        let refusal = first.result.as_ref().err().and_then(Failure::refusal);
        if !refusal.is_some_and(Refusal::blames_subject) {
            return Ok(first);
        }

        let is_replaceable = self.drop_refused_token(&subject.key, &first.token);
        if !is_replaceable {
            return Ok(first);
        }
        self.show_once(subject, lane, &send).await
    }

    /// Writes the audit line of an exchange.
    pub(super) fn record_exchange(&self, request: &TokenRequest, outcome: Result<&Token, &Error>) {
        let event = request.outcome_event(Action::Exchange, outcome);
        self.shared.ports.observer.record(event.by(&self.identity));
    }

    /// Drops a token that was refused, as it may have been revoked. Returns whether a newer one
    /// can be had.
    pub(super) fn drop_refused_token(&self, key: &TokenKey, shown: &Arc<Token>) -> bool {
        let now = self.shared.now();
        let mut caches = self.caches.lock();
        if !caches.tokens.holds(key, shown) {
            return true;
        }

        let last = caches.subject_replaced;
        if last.is_some_and(|last| now.since(last) < SUBJECT_REPLACEMENT_GAP) {
            return false;
        }

        caches.subject_replaced = Some(now);
        caches.tokens.forget(key);
        if *key == TokenKey::Id {
            caches.id_token = None;
        }
        true
    }

    fn subject_request(&self, request: &TokenRequest) -> TokenRequest {
        let mut subject = request.sibling(TokenKey::of_subject(&request.provider));

        // Some providers end the new token no later than the one shown, so that should last too.
        let cached = self.caches.lock().tokens.get(&subject.key).cloned();
        let lifetime = cached.and_then(|token| Some(token.validity?.lifetime()));
        if lifetime.is_some_and(|lifetime| request.min_ttl < lifetime) {
            subject.min_ttl = request.min_ttl;
        }
        subject
    }

    async fn show_once<T, F>(
        self: &Arc<Self>,
        subject: &TokenRequest,
        lane: Option<&Lane>,
        send: impl Fn(Arc<Token>) -> F,
    ) -> Result<Shown<T>, Setback>
    where
        F: Future<Output = Result<T, Failure>>,
    {
        let check_lane = || lane.map_or(Ok(()), |lane| self.check_lane(lane));
        check_lane()?;
        let token = self.obtain_subject(subject).await?;

        // Getting the token may have taken a while.
        self.login()?;
        check_lane()?;

        let result = send(token.clone()).await;
        if let (Ok(_), Some(lane)) = (&result, lane) {
            self.clear_lane(lane);
        }
        Ok(Shown { token, result })
    }

    /// The token to show. If a long enough one cannot be had, a shorter one may still do.
    async fn obtain_subject(self: &Arc<Self>, request: &TokenRequest) -> Result<Arc<Token>, Error> {
        let error = match self.obtain(request).await {
            Ok(token) => return Ok(token),
            Err(error) => error,
        };

        let now = self.shared.now();
        let cached = self.caches.lock().tokens.get(&request.key).cloned();
        cached
            .filter(|token| token.lasts(now, Duration::ZERO))
            .ok_or(error)
    }
}

fn explain(question: &Question<'_>, failure: &Failure) -> Error {
    let error = narrowing::explain_refusal(question, "the exchange", failure);
    match failure.refusal() {
        Some(refusal) if refusal.status == 401 && !refusal.blames_client() => {
            let remedy = format!(
                "{}; if that does not help, show the ID token with {}, or the access \
                 token with `=access-token`",
                question.provider.login_remedy(),
                question.provider.setter("exchange.subject=id-token")
            );
            Error::new(Reason::LoginRequired, error.to_string()).with_remedy(remedy)
        }
        _ => error,
    }
}
