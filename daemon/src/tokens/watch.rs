//! A stream of tokens, one for each renewal.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason, Result, v1};
use tokio::sync::{mpsc, watch};

use super::Tokens;
use crate::broker::{Token, TokenRequest};
use crate::caller::Caller;
use crate::clock::Moment;
use crate::policy::Query;

/// A watch looks at its token at least this often, as timers stand still during suspend.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// While its token is overdue or failing, a watch asks this often. Back-off spares the provider.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);

struct Watch<'a> {
    tokens: &'a Tokens,
    caller: &'a Arc<Caller>,
    query: Query,
    output: &'a mpsc::Sender<Result<v1::Token>>,
    last_sent: Option<Arc<Token>>,
    login_changes: watch::Receiver<()>,
    config_edits: watch::Receiver<()>,
}

impl Tokens {
    /// Sends each new token until the caller leaves, or until an error that waiting will not cure.
    pub(crate) async fn watch(
        &self,
        caller: &Arc<Caller>,
        request: &v1::GetTokenRequest,
        output: &mpsc::Sender<Result<v1::Token>>,
    ) -> Result<()> {
        let mut watch = Watch {
            tokens: self,
            caller,
            query: self.parse(caller, request)?,
            output,
            last_sent: None,
            login_changes: self.broker.changes(),
            config_edits: self.config.changes(),
        };

        loop {
            watch.follow_until_config_edit().await?;
        }
    }
}

impl Watch<'_> {
    /// One permit, and so one confirmation, lasts for as long as the config does.
    async fn follow_until_config_edit(&mut self) -> Result<()> {
        let tokens = self.tokens;
        let snapshot = tokens.config.snapshot();
        self.config_edits.mark_unchanged();

        let mut permit = tokens
            .authorize(&snapshot, self.caller, &self.query)
            .await?;
        let mut request = permit.request().clone();
        self.query.force = false;

        while !self.config_edits.has_changed().unwrap_or(false) {
            let outcome = tokens.broker.token(&request).await;
            self.login_changes.mark_unchanged();
            request.force = false;

            let now = tokens.broker.now().moment;
            let pause = outcome.as_ref().map_or(Duration::ZERO, |token| {
                time_to_renewal(token, &request, now)
            });
            if self.is_news(&outcome) {
                self.last_sent = outcome.clone().ok();
                let message = tokens.hand_out(&mut permit, outcome, &snapshot).await?;
                let _ = self.output.send(Ok(message)).await;
            }

            self.wait(pause).await;
            let counted = tokens.policy.count_if_forced(self.caller, &request);
            counted.inspect_err(|error| {
                tokens.audit_refusal(self.caller, Some(&self.query.selection), error);
            })?;
        }
        Ok(())
    }

    /// Whether the caller has to hear of an outcome.
    fn is_news(&self, outcome: &Result<Arc<Token>>) -> bool {
        match (outcome, &self.last_sent) {
            (_, None) => true,
            (Ok(token), Some(last)) => !token.is_same_as(last),
            (Err(error), Some(_)) => !is_passing(error),
        }
    }

    /// Waits out the pause, or until the login or the config changes.
    async fn wait(&mut self, pause: Duration) {
        // A clone, so that the edit still counts as unseen afterwards.
        let mut config_edits = self.config_edits.clone();
        tokio::select! {
            () = tokio::time::sleep(pause.clamp(SHORTEST_PAUSE, LONGEST_PAUSE)) => {}
            _ = self.login_changes.changed() => {}
            _ = config_edits.changed() => {}
        }
    }
}

fn time_to_renewal(token: &Token, request: &TokenRequest, now: Moment) -> Duration {
    let Some(validity) = token.validity else {
        return Duration::MAX;
    };

    let until_too_short = validity
        .expires_at
        .since(now)
        .saturating_sub(request.min_ttl);
    validity.renew_at.since(now).min(until_too_short)
}

fn is_passing(error: &Error) -> bool {
    matches!(
        error.reason(),
        Reason::ProviderUnavailable
            | Reason::RefreshOutcomeUnknown
            | Reason::KeyringLocked
            | Reason::StoreUnavailable
            | Reason::LimitExceeded
    )
}
