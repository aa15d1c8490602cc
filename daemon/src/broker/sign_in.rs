//! Putting a finished sign-in in force.

use std::sync::Arc;

use authd_proto::Result;
use tokio_util::sync::CancellationToken;

use super::Broker;
use super::account::Account;
use super::errors::cancelled;
use super::login_state::{LoginState, Storage, Write};
use crate::config::{ExchangeKind, Provider};
use crate::store::{Narrowing, Record};
use crate::upstream::TokenResponse;

impl Broker {
    /// Makes a sign-in the provider's login, unless it has been cancelled.
    ///
    /// The scopes that `response` says were granted replace those that `record` asked for.
    pub(crate) async fn sign_in(
        &self,
        provider: Arc<Provider>,
        mut record: Record,
        response: Option<TokenResponse>,
        cancellation: &CancellationToken,
    ) -> Result<()> {
        let account = self.account(&provider.name);
        if was_harmed_by_narrowing(&account, &provider).await {
            record.narrowing = Narrowing::Harmful {
                lost_scopes: Vec::new(),
            };
        }
        if let Some(granted) = response
            .as_ref()
            .and_then(|response| response.scopes.clone())
        {
            record.scopes = granted;
        }

        self.shared.check_unlocked()?;
        if cancellation.is_cancelled() {
            return Err(cancelled(&provider));
        }

        let active = account.activate(record, Storage::Pending(Write::First));
        let session = active.session.clone();
        if let Some(response) = &response {
            session.adopt(&provider, response);
        }
        account.login.sign_in(active);
        self.shared.upkeep.notify_one();

        self.shared
            .finish(async move { account.save(&session).await })
            .await
    }
}

/// Whether the login that is being replaced showed that this provider must not be asked to narrow.
async fn was_harmed_by_narrowing(account: &Arc<Account>, provider: &Provider) -> bool {
    if provider.exchange.kind != ExchangeKind::Refresh {
        return false;
    }

    let Ok(LoginState::Active(old)) = account.load().await else {
        return false;
    };
    let is_same_provider = old.record.binding.conflict(provider).is_none();
    is_same_provider && matches!(old.record.narrowing, Narrowing::Harmful { .. })
}
