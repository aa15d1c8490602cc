//! What every way of signing in shares: the checks before, and the checks and the saving after.

use std::sync::Arc;

use authd_proto::v1::login_event::Event as Prompt;
use authd_proto::v1::{LoginRequest, LoginStatus};
use authd_proto::{Error, MAX_TOKEN_BYTES, Reason, Result};
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::mpsc;
use zeroize::Zeroizing;

use super::callback::Arrival;
use super::{Pending, Progress, SignIns};
use crate::audit::{Action, Event};
use crate::broker::token::{claims_of, expiry};
use crate::caller::Caller;
use crate::config::{ClientAuth, Method, Provider};
use crate::secret;
use crate::store::{Credential, Identity, Record};
use crate::upstream::{Failure, Metadata, TokenResponse, client_auth, identity_of, required};

pub(super) struct Flow {
    pub sign_ins: Arc<SignIns>,
    pub provider: Arc<Provider>,
    /// Without its secret.
    pub request: LoginRequest,
    pub(super) pending: Pending,
    caller: Arc<Caller>,
    secret: Zeroizing<Vec<u8>>,
}

impl Flow {
    pub(super) fn new(
        sign_ins: Arc<SignIns>,
        caller: Arc<Caller>,
        provider: Arc<Provider>,
        mut request: LoginRequest,
        pending: Pending,
    ) -> Self {
        let secret = Zeroizing::new(std::mem::take(&mut request.secret));
        Self {
            sign_ins,
            provider,
            request,
            pending,
            caller,
            secret,
        }
    }

    pub(super) async fn run(
        &self,
        method: Method,
        pastes: mpsc::Receiver<Arrival>,
    ) -> Result<LoginStatus> {
        let provider = &self.provider;
        if method.is_oauth() && !provider.method.is_oauth() {
            let message = format!(
                "`{}` signs in by {}, and has no {method} login",
                provider.name, provider.method
            );
            return Err(Error::new(Reason::Usage, message).with_remedy(provider.login_remedy()));
        }
        // Nobody should go through a browser for a login that then cannot be kept.
        self.sign_ins.store.probe().await?;
        if matches!(method, Method::ApiKey | Method::Token) {
            return self.store_credential(method).await;
        }
        let metadata = self.sign_ins.upstream.metadata(provider).await?;
        let has_browser = metadata.authorization.is_some() && self.request.has_display;
        let method = match method {
            Method::Auto if metadata.device_authorization.is_some() && !has_browser => {
                Method::Device
            }
            Method::Auto => Method::Browser,
            method => method,
        };
        let record = self.blank_record(method, &metadata).await?;
        match method {
            Method::Browser => self.browser(record, &metadata, pastes).await,
            Method::Brokered => self.brokered(record, &metadata, pastes).await,
            Method::Device => match self.start_device(&record, &metadata).await {
                // The provider has a device flow, but not for this client.
                Err(Failure::Refused(_)) if self.may_fall_back(&metadata) => {
                    self.browser(
                        Record {
                            method: Method::Browser,
                            ..record
                        },
                        &metadata,
                        pastes,
                    )
                    .await
                }
                started => {
                    drop(pastes);
                    self.device(record, started.map_err(|failure| self.refused(&failure))?)
                        .await
                }
            },
            Method::Password => self.password(record, &metadata).await,
            _ => self.machine(record).await,
        }
    }

    pub(super) fn prompt(&self, prompt: Prompt) {
        self.pending.progress.send_replace(Progress::Prompt(prompt));
    }

    pub(super) fn now(&self) -> i64 {
        self.sign_ins.upstream.now().unix_seconds()
    }

    /// The secret that came with the request. `what` names it in case none did.
    pub(super) fn given_secret(&self, what: &str, flag: &str) -> Result<&[u8]> {
        if self.secret.is_empty() {
            return Err(Error::new(
                Reason::SecretRequired,
                format!("`{}` needs {what}", self.provider.name),
            )
            .with_remedy(format!("run this at a terminal, or pipe it in with {flag}")));
        }
        Ok(&self.secret)
    }

    pub(super) fn refused(&self, failure: &Failure) -> Error {
        let error = failure.explain(&self.provider, "the sign-in");
        match error.reason() {
            Reason::Denied => error.with_remedy(format!(
                "check the account and its access, then {}",
                self.provider.login_remedy()
            )),
            _ => error,
        }
    }

    pub(super) fn timed_out(&self) -> Error {
        Error::new(Reason::LoginRequired, "the login was not completed in time")
            .with_remedy(self.provider.login_remedy())
    }

    /// Checks a person's tokens, and only then saves the login.
    pub(super) async fn conclude(
        &self,
        mut record: Record,
        reply: TokenResponse,
        nonce: Option<&SecretString>,
    ) -> Result<LoginStatus> {
        let (provider, providers) = (&self.provider, &self.sign_ins.upstream);
        let token = self.usable_token(&reply)?;
        let claims = claims_of(token);
        record.identity = match reply.id_token.as_ref().filter(|_| record.method.is_oauth()) {
            Some(id_token) => {
                providers
                    .check_id_token(provider, id_token, nonce, reply.timing)
                    .await?
            }
            None => identity_of(&claims.clone().unwrap_or_default(), &provider.issuer),
        };
        record.idle_limit = reply.refresh_expires_in;
        record.credential = match &reply.refresh_token {
            Some(token) if token.expose_secret().len() > MAX_TOKEN_BYTES => {
                let cause = format!(
                    "the refresh token is longer than the limit of {MAX_TOKEN_BYTES} bytes"
                );
                return Err(self.refused(&Failure::unavailable(cause)));
            }
            Some(token) => Credential::RefreshToken {
                token: token.clone(),
            },
            None => {
                let end = expiry(&reply, claims.as_ref(), provider.default_lifetime);
                Credential::AccessToken {
                    token: token.clone(),
                    expires_at: Some(providers.now().unix_at(end)),
                }
            }
        };
        let warning = reply
            .refresh_token
            .is_none()
            .then(|| self.why_no_refresh_token(record.method));
        let mut status = self.commit(record, Some(reply)).await?;
        status.warnings.extend(warning);
        Ok(status)
    }

    pub(super) fn usable_token<'a>(&self, reply: &'a TokenResponse) -> Result<&'a SecretString> {
        reply
            .usable_access_token()
            .map_err(|cause| self.refused(&Failure::unavailable(cause)))
    }

    pub(super) async fn commit(
        &self,
        mut record: Record,
        reply: Option<TokenResponse>,
    ) -> Result<LoginStatus> {
        record.signed_in_at = self.now();
        record.refreshed_at = record.signed_in_at;
        let is_given = !self.secret.is_empty() && record.method != Method::Password;
        let client_secret = record.client_secret.clone().filter(|_| is_given);
        self.sign_ins
            .broker
            .sign_in(self.provider.clone(), record, reply, &self.pending.cancel)
            .await?;
        let mut status = self.sign_ins.status.login_status(&self.provider).await;
        if let Some(secret) = client_secret
            && let Err(cause) = self
                .sign_ins
                .store
                .save_client_secret(&self.provider, secret)
                .await
        {
            status.warnings.push(format!(
                "the next login will ask for the client's secret again: {cause}"
            ));
        }
        Ok(status)
    }

    /// Writes the audit line.
    pub(super) fn record(&self, result: &Result<LoginStatus>) {
        let mut event = Event::new(Action::Login, Some(self.caller.clone())).at(&self.provider);
        if let Ok(LoginStatus {
            issuer,
            subject,
            name,
            ..
        }) = result.clone()
        {
            event = event.by(&Arc::new(Identity {
                issuer,
                subject,
                name,
            }));
        }
        self.sign_ins
            .audit
            .record(event.failed(result.clone().err()));
    }

    /// A record with its binding and the client's credentials, and as yet no login in it.
    async fn blank_record(&self, method: Method, metadata: &Metadata) -> Result<Record> {
        let provider = &self.provider;
        let mut record = Record::new(
            provider,
            method,
            Credential::Machine { key: None },
            self.now(),
        );
        record
            .binding
            .revocation_endpoint
            .clone_from(&metadata.revocation);
        if !method.is_oauth() {
            return Ok(record);
        }
        record.binding.token_endpoint = Some(required(provider, "token", metadata.token.as_ref())?);
        let has_file = provider.client_secret_file.is_some() || provider.private_key_file.is_some();
        record.client_secret = match method != Method::Password && !self.secret.is_empty() {
            true => Some(secret::decode(&self.secret)?),
            false if has_file => None,
            false => self.sign_ins.store.client_secret(provider).await?,
        };
        record.client_auth = client_auth::choose(provider, metadata, record.client_secret.as_ref());
        let needs_secret = method == Method::ClientCredentials
            || (method == Method::Browser && record.client_auth != ClientAuth::None);
        if needs_secret && !has_file && record.client_secret.is_none() {
            let is_key = record.client_auth == ClientAuth::PrivateKeyJwt;
            self.given_secret(
                if is_key {
                    "the client's private key"
                } else {
                    "the client secret"
                },
                "--secret-stdin",
            )?;
        }
        Ok(record)
    }

    /// Whether the device flow was only our own choice, and the browser would do as well.
    fn may_fall_back(&self, metadata: &Metadata) -> bool {
        super::method_of(&self.provider, self.request.method()) == Method::Auto
            && metadata.authorization.is_some()
    }

    fn why_no_refresh_token(&self, method: Method) -> String {
        let is_left_out = self
            .provider
            .scopes
            .as_ref()
            .is_some_and(|it| !it.iter().any(|it| it == "offline_access"));
        let cause = match method {
            Method::Brokered => "check `refresh_token` under the provider's `fields`",
            _ if self.provider.preset.as_deref() == Some("github") => {
                "that is usual for an OAuth app, whose tokens do not expire"
            }
            _ if is_left_out => "most likely `scopes` needs `offline_access`",
            _ => {
                "most likely the provider does not allow this client `offline_access` or the refresh grant"
            }
        };
        format!("no refresh token came, so the login ends when its token does; {cause}")
    }
}
