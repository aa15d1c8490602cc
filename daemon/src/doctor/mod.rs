//! `doctor`: each thing that has to work, and what to do about each that does not.

mod check;
mod network;

use std::sync::Arc;

use authd_proto::v1::{Check, LoginState};
use futures_util::future::join_all;

use crate::broker::{Broker, TokenKey, TokenRequest};
use crate::caller::Caller;
use crate::config::{Backend, Config, ConfigSource, Provider, Selection, Snapshot};
use crate::status::StatusReporter;
use crate::store::{Place, Store};
use crate::upstream::HttpUpstream;

pub(crate) struct Doctor {
    pub config: Arc<ConfigSource>,
    pub store: Arc<Store>,
    pub upstream: Arc<HttpUpstream>,
    pub broker: Arc<Broker>,
    pub status: Arc<StatusReporter>,
}

impl Doctor {
    pub(crate) async fn examine(&self, caller: &Arc<Caller>) -> Vec<Check> {
        let snapshot = self.config.snapshot();
        let config = snapshot.config().unwrap_or_default();
        let mut checks = vec![
            self.check_config(&snapshot, &config),
            self.check_store().await,
        ];

        if let Err(locked) = self.broker.check_unlocked() {
            checks.push(check::of_error("lock", &locked));
        }
        for warning in self.status.warnings(&config) {
            checks.push(check::warning("daemon", warning.problem, &warning.remedy));
        }

        let providers = config.providers.values();
        let reports =
            join_all(providers.map(|provider| self.examine_provider(&config, provider, caller)));
        checks.extend(reports.await.into_iter().flatten());
        checks
    }

    fn check_config(&self, snapshot: &Snapshot, config: &Config) -> Check {
        let path = self.config.path().display();
        if let Some(problem) = &snapshot.problem {
            return check::failed(
                "config",
                problem,
                "correct it with `auth-client config edit`",
            );
        }

        if config.providers.is_empty() && config.trust.is_empty() {
            let remedy = "run `auth-client provider add NAME URL`";
            return check::warning("config", format_args!("{path} has no provider"), remedy);
        }
        check::ok("config", path)
    }

    async fn check_store(&self) -> Check {
        match self.store.probe().await {
            Ok(Place::File) if self.store.backend() == Backend::Auto => check::warning(
                "keyring",
                "there is no usable keyring, so logins go into a file that only you can read, but that is not encrypted",
                "start a keyring, or run `auth-client config edit` and under [storage] set `backend = \"encrypted-file\"` and a `key_command`, or `backend = \"file\"` to accept this",
            ),
            Ok(place) => check::ok("keyring", format_args!("logins go into the {place} store")),
            Err(error) => check::of_error("keyring", &error),
        }
    }

    async fn examine_provider(
        &self,
        config: &Config,
        provider: &Arc<Provider>,
        caller: &Arc<Caller>,
    ) -> Vec<Check> {
        let mut checks = network::examine(&self.upstream.http, provider).await;
        let is_reachable = !check::any_failed(&checks);
        checks.push(self.check_login(provider, is_reachable).await);

        let is_signed_in = self.broker.check_signed_in(provider).await.is_ok();
        if is_signed_in && !check::any_failed(&checks) {
            // One at a time, as each may cost a refresh.
            for (name, profile) in &config.profiles {
                if *profile.provider == *provider.name {
                    checks.push(self.check_profile(config, name, caller).await);
                }
            }
        }

        for check in &mut checks {
            check.name = format!("{}: {}", provider.name, check.name);
        }
        checks
    }

    async fn check_login(&self, provider: &Arc<Provider>, is_reachable: bool) -> Check {
        if self.broker.check_unlocked().is_err() {
            return check::warning(
                "login",
                "not checked while the daemon is locked",
                "run `auth-client unlock`",
            );
        }
        if self.status.login_status(provider).await.state() == LoginState::SignedOut {
            return check::warning("login", "not signed in", &provider.login_remedy());
        }

        let works = if is_reachable {
            let request = TokenRequest::of_key(provider.clone(), TokenKey::Login);
            self.broker.token(&request).await.map(drop)
        } else {
            self.broker.check_signed_in(provider).await
        };
        if let Err(error) = works {
            return check::of_error("login", &error);
        }

        let status = self.broker.status(provider).await.status;
        if let Some(warning) = status.warnings.first() {
            return check::warning("login", warning, "see `auth-client status`");
        }
        match [status.name, status.subject]
            .iter()
            .find(|who| !who.is_empty())
        {
            Some(who) => check::ok("login", format_args!("signed in as {who}")),
            None => check::ok("login", "signed in"),
        }
    }

    /// Gets a profile's token, which goes nowhere, and says how much of the request it bears out.
    async fn check_profile(&self, config: &Config, profile: &str, caller: &Arc<Caller>) -> Check {
        let name = format!("profile {profile}");
        let selected = match config.select(&Selection::of_profile(Some(profile))) {
            Ok(selected) => selected,
            Err(error) => return check::of_error(&name, &error),
        };

        let target = &selected.target;
        let request = TokenRequest {
            caller: Some(caller.clone()),
            ..TokenRequest::new(selected.provider.clone(), target.clone())
        };
        let token = match self.broker.token(&request).await {
            Ok(token) => token,
            Err(error) => return check::of_error(&name, &error),
        };

        if target.is_login() {
            return check::ok(&name, "it gets the login's own token");
        }
        if !token.confirmed.is_empty() {
            let parts = token.confirmed.names().join(" and ");
            return check::ok(&name, format_args!("its token confirms the {parts}"));
        }

        let remedy = format!(
            "if the provider may ignore what it is asked, choose its preset with {}; or set \
             `exchange.org_claim` and the `exchange.check_` keys in the same way",
            selected.provider.setter("preset=NAME")
        );
        check::warning(
            &name,
            format_args!("nothing in its token confirms {target}"),
            &remedy,
        )
    }
}
