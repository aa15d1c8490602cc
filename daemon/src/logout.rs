//! `logout`: which logins a request means, and all that ends with each.

use std::collections::BTreeSet;
use std::sync::Arc;

use authd_proto::{Result, v1};
use futures_util::future::join_all;

use crate::broker::Broker;
use crate::caller::Caller;
use crate::config::{Config, ConfigSource, Provider, Selection};
use crate::login::PendingLogins;
use crate::policy::Confirmations;
use crate::store::Store;

pub(crate) struct Logouts {
    pub config: Arc<ConfigSource>,
    pub store: Arc<Store>,
    pub broker: Arc<Broker>,
    pub pending: Arc<PendingLogins>,
    pub confirmations: Arc<Confirmations>,
}

impl Logouts {
    pub(crate) async fn logout(
        &self,
        caller: &Arc<Caller>,
        request: &v1::LogoutRequest,
    ) -> Result<Vec<v1::SignedOut>> {
        let config = self.config.current()?;
        let names = self.providers_meant(&config, request)?;

        if !request.all {
            let mut providers = names.iter().filter_map(|name| config.providers.get(name));
            providers.try_for_each(|provider| self.check_has_login(provider))?;
        }

        let sign_outs = names.iter().map(|name| {
            let provider = config.providers.get(name).cloned();
            self.sign_out(
                caller,
                provider.unwrap_or_else(|| Arc::new(Provider::named(name))),
            )
        });
        join_all(sign_outs).await.into_iter().collect()
    }

    pub(crate) async fn sign_out(
        &self,
        caller: &Arc<Caller>,
        provider: Arc<Provider>,
    ) -> Result<v1::SignedOut> {
        self.pending.cancel(Some(&provider.name));
        self.confirmations.forget();
        self.broker.sign_out(provider, Some(caller.clone())).await
    }

    /// Refuses a provider that uses another's login, unless it still has one from before it did.
    fn check_has_login(&self, provider: &Provider) -> Result<()> {
        if self.store.logins().contains(&provider.name) {
            return Ok(());
        }
        provider.check_own_login("login")
    }

    /// The names of the providers to sign out of. One with a login need not be in the config.
    fn providers_meant(
        &self,
        config: &Config,
        request: &v1::LogoutRequest,
    ) -> Result<BTreeSet<String>> {
        let selection = Selection::parse(request.selection.as_ref())?;
        let mut with_login = self.store.logins();
        with_login.extend(self.broker.signed_in());

        if request.all {
            with_login.extend(config.providers.keys().cloned());
            return Ok(with_login);
        }

        let name = match selection.flags.provider.as_deref() {
            Some(name) if with_login.contains(name) => name.to_owned(),
            _ => config.select(&selection)?.provider.name.clone(),
        };
        Ok(BTreeSet::from([name]))
    }
}
