//! One `login` command, from the choice of a method to the stored login.

use std::sync::Arc;

use authd_proto::v1::login_event::Event as Prompt;
use authd_proto::v1::{LoginRequest, LoginStatus};
use authd_proto::{Error, Reason, Result};
use tokio::sync::mpsc;
use toml_edit::DocumentMut;
use zeroize::Zeroizing;

use super::SignIns;
use super::attempt::{Attempt, secret_required};
use super::device::DeviceLogin;
use super::needs::Needs;
use super::pending::Pending;
use super::redirect::Arrival;
use super::{brokered, browser, direct};
use crate::audit::{Action, Event};
use crate::broker::cancelled;
use crate::caller::Caller;
use crate::config::{Config, Method, Provider};
use crate::store::{Identity, Record};
use crate::upstream::{Failure, Metadata, TokenResponse};

/// A login that is under way.
pub(super) struct Flow {
    pub sign_ins: Arc<SignIns>,
    pub provider: Arc<Provider>,
    /// Without its secret.
    pub request: LoginRequest,
    pub needs: Needs,
    pending: Pending,
    secret: Zeroizing<Vec<u8>>,
}

impl Flow {
    pub(super) fn new(
        sign_ins: Arc<SignIns>,
        provider: Arc<Provider>,
        mut request: LoginRequest,
        needs: Needs,
        pending: Pending,
    ) -> Self {
        Self {
            secret: Zeroizing::new(std::mem::take(&mut request.secret)),
            sign_ins,
            provider,
            request,
            needs,
            pending,
        }
    }

    /// Signs in, unless the login is cancelled or abandoned first, and reports how it ended.
    pub(super) async fn run(
        self,
        caller: Arc<Caller>,
        method: Method,
        pastes: mpsc::Receiver<Arrival>,
    ) {
        let result = tokio::select! {
            result = self.sign_in(method, pastes) => result,
            () = self.pending.unwanted() => Err(cancelled(&self.provider)),
        };

        self.sign_ins.pending.remove(&self.pending);
        self.audit(caller, &result);
        self.pending.finish(result);
    }

    pub(super) fn prompt(&self, prompt: Prompt) {
        self.pending.prompt(prompt);
    }

    pub(super) fn now(&self) -> i64 {
        self.sign_ins.upstream.now().unix_seconds()
    }

    /// The secret that came with the request, if one did.
    pub(super) fn secret(&self) -> Option<&[u8]> {
        Some(self.secret.as_slice()).filter(|secret| !secret.is_empty())
    }

    /// The same, where there must be one. `what` names it, and `flag` is how to give it.
    pub(super) fn required_secret(&self, what: &str, flag: &str) -> Result<&[u8]> {
        self.secret()
            .ok_or_else(|| secret_required(&self.provider, what, flag))
    }

    pub(super) fn timed_out(&self) -> Error {
        Error::new(Reason::LoginRequired, "the login was not completed in time")
            .with_remedy(self.provider.login_remedy())
    }

    /// The provider as it will be once the command's scopes are saved.
    pub(super) fn with_new_scopes(
        &self,
        provider: Arc<Provider>,
        metadata: &Metadata,
    ) -> Result<Arc<Provider>> {
        if self.needs.new_scopes.is_empty() {
            return Ok(provider);
        }

        let config = &self.sign_ins.config;
        let draft =
            config.draft(|document, config| self.write_scopes(document, config, metadata))?;
        draft.config.provider(&provider.name).cloned()
    }

    pub(super) fn save_new_scopes(&self, metadata: &Metadata) -> Result<()> {
        if self.needs.new_scopes.is_empty() {
            return Ok(());
        }

        let config = &self.sign_ins.config;
        config.edit(|document, config| self.write_scopes(document, config, metadata))
    }

    /// Makes `record` the provider's login, and keeps a client secret that came with the request.
    pub(super) async fn commit(
        &self,
        provider: &Arc<Provider>,
        mut record: Record,
        reply: Option<TokenResponse>,
    ) -> Result<LoginStatus> {
        let SignIns {
            broker,
            status,
            store,
            ..
        } = &*self.sign_ins;

        record.signed_in_at = self.now();
        record.refreshed_at = record.signed_in_at;
        let was_given = self.secret().is_some() && record.method != Method::Password;
        let new_secret = record.client_secret.clone().filter(|_| was_given);

        broker
            .sign_in(provider.clone(), record, reply, self.pending.cancellation())
            .await?;
        let mut login = status.login_status(provider).await;

        if let Some(secret) = new_secret {
            let saved = store.save_client_secret(provider, secret).await;
            login.warnings.extend(saved.err().map(|cause| {
                format!("the next login will ask for the client's secret again: {cause}")
            }));
        }
        Ok(login)
    }

    async fn sign_in(
        &self,
        method: Method,
        pastes: mpsc::Receiver<Arrival>,
    ) -> Result<LoginStatus> {
        self.check_method(method)?;
        // Nobody should go through a browser for a login that then cannot be kept.
        self.sign_ins.store.probe().await?;
        if matches!(method, Method::ApiKey | Method::Token) {
            return direct::store_credential(self, method).await;
        }

        let metadata = self.sign_ins.upstream.full_metadata(&self.provider).await?;
        let may_use_browser = method == Method::Auto && metadata.authorization.is_some();
        let method = match method {
            Method::Auto => self.choose_method(&metadata),
            named => named,
        };

        let attempt = Attempt::prepare(self, method, metadata).await?;
        match method {
            Method::Browser => browser::sign_in(&attempt, pastes).await,
            Method::Brokered => brokered::sign_in(&attempt, pastes).await,
            Method::Device => by_device(attempt, may_use_browser.then_some(pastes)).await,
            Method::Password => direct::password(&attempt).await,
            _ => direct::machine(&attempt).await,
        }
    }

    fn check_method(&self, method: Method) -> Result<()> {
        let provider = &self.provider;
        if method.is_oauth() && !provider.method.is_oauth() {
            let message = format!(
                "`{}` signs in by {}, and has no {method} login",
                provider.name, provider.method
            );
            return Err(Error::new(Reason::Usage, message).with_remedy(provider.login_remedy()));
        }
        self.needs.check_method(method)
    }

    /// The browser if there is a display, and else the device flow if the provider has it.
    fn choose_method(&self, metadata: &Metadata) -> Method {
        let has_browser = metadata.authorization.is_some() && self.request.has_display;
        if metadata.device_authorization.is_some() && !has_browser {
            Method::Device
        } else {
            Method::Browser
        }
    }

    pub(super) fn write_scopes(
        &self,
        document: &mut DocumentMut,
        config: &Config,
        metadata: &Metadata,
    ) -> Result<()> {
        if self.needs.new_scopes.is_empty() {
            return Ok(());
        }

        let provider = config.provider(&self.provider.name)?;
        self.needs.write_scopes(document, provider, metadata)
    }

    fn audit(&self, caller: Arc<Caller>, result: &Result<LoginStatus>) {
        let mut event = Event::new(Action::Login, Some(caller)).at(&self.provider);
        if let Ok(login) = result {
            event = event.by(&Arc::new(Identity {
                issuer: login.issuer.clone(),
                subject: login.subject.clone(),
                name: login.name.clone(),
            }));
        }
        self.sign_ins
            .audit
            .record(event.failed(result.clone().err()));
    }
}

/// Runs the device flow. With `pastes`, that was only our own choice, and the browser will do too.
async fn by_device(
    mut attempt: Attempt<'_>,
    pastes: Option<mpsc::Receiver<Arrival>>,
) -> Result<LoginStatus> {
    let failure = match DeviceLogin::start(&attempt, attempt.authorization()).await {
        Ok(login) => {
            drop(pastes);
            return login.finish().await;
        }
        Err(failure) => failure,
    };

    // The flow is not for this client, or this server is too old for the endpoint of its preset.
    let has_answered = matches!(failure, Failure::Refused(_) | Failure::Unavailable { .. });
    match pastes.filter(|_| has_answered) {
        Some(pastes) => {
            attempt.switch_to(Method::Browser);
            browser::sign_in(&attempt, pastes).await
        }
        None => Err(attempt.explain(&failure)),
    }
}
