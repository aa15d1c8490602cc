//! The daemon's parts, wired together, and the requests that concern logins as a whole.

use std::sync::Arc;

use authd_proto::v1::{self, LoginStatus, LogoutRequest, SignedOut, Verified, VerifyRequest};
use authd_proto::{Error, Home, Reason, Result};
use authd_verify::Verifier;
use futures_util::future::join_all;
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use tokio_util::sync::CancellationToken;
use zeroize::Zeroizing;

use crate::audit::{Action, Audit, Event};
use crate::broker::{Broker, Observer, Ports};
use crate::clock::SystemClock;
use crate::config::{Backend, Config, ConfigSource, Provider};
use crate::ipc::{Caller, Sockets};
use crate::login::PendingLogins;
use crate::policy::{AgentLock, Confirmations, ForcedRenewals, hook};
use crate::store::{Place, Store};
use crate::upstream::HttpUpstream;

pub(crate) struct Agent {
    pub home: Home,
    pub config: Arc<ConfigSource>,
    pub store: Arc<Store>,
    pub upstream: Arc<HttpUpstream>,
    pub broker: Arc<Broker>,
    pub audit: Arc<Audit>,
    pub pending: PendingLogins,
    pub confirmations: Confirmations,
    pub forced: ForcedRenewals,
    pub sockets: Sockets,
    pub stopping: CancellationToken,
    lock: AgentLock,
    verifier: Mutex<(Arc<Config>, Verifier)>,
}

impl Agent {
    /// The caller must hold the home's lock.
    pub(crate) fn start(home: Home) -> Result<Arc<Self>> {
        let (config, clock) = (Arc::new(ConfigSource::new(&home)), Arc::new(SystemClock));
        config.snapshot();
        let audit = Audit::start(&home, config.clone()).map_err(|cause| {
            Error::new(
                Reason::Other,
                format!("cannot start the audit log: {cause}"),
            )
        })?;
        let store = Arc::new(Store::open(&home, config.clone()));
        let providers = Arc::new(HttpUpstream::new(clock.clone()));
        let observer = Arc::new(Reporter {
            audit: audit.clone(),
            config: config.clone(),
        });
        let ports = Ports {
            upstream: providers.clone(),
            store: store.clone(),
            clock: clock.clone(),
            observer,
        };
        let stopping = CancellationToken::new();
        let broker = Arc::new(Broker::new(ports, stopping.clone()));
        Ok(Arc::new(Self {
            lock: AgentLock::restore(&home, &broker),
            home,
            config,
            store,
            upstream: providers,
            broker,
            audit,
            pending: PendingLogins::default(),
            confirmations: Confirmations::new(clock),
            forced: ForcedRenewals::default(),
            sockets: Sockets::default(),
            stopping,
            verifier: Mutex::default(),
        }))
    }

    pub(crate) async fn status(&self, caller: &Caller) -> Result<v1::Status> {
        let snapshot = self.config.snapshot();
        let config = caller.socket.config(&snapshot)?;
        let scope = caller.socket.scope(&config)?;
        let locked = self.broker.check_unlocked().is_err();
        let providers = config
            .providers
            .values()
            .filter(|provider| !locked && scope.shows_provider(&provider.name));
        if scope.is_restricted() {
            let states = join_all(providers.map(|provider| self.broker.status(provider)))
                .await
                .into_iter();
            let logins = states.map(|(it, _)| LoginStatus {
                provider: it.provider,
                state: it.state,
                ..Default::default()
            });
            return Ok(v1::Status {
                logins: logins.collect(),
                warnings: Vec::new(),
                locked,
            });
        }
        let logins = join_all(providers.map(async |provider| {
            self.settle(provider).await;
            self.login_status(provider).await
        }));
        Ok(v1::Status {
            logins: logins.await,
            warnings: snapshot
                .warning()
                .into_iter()
                .chain(self.warnings(&config))
                .collect(),
            locked,
        })
    }

    pub(crate) async fn login_status(&self, provider: &Provider) -> LoginStatus {
        let (mut status, place) = self.broker.status(provider).await;
        status
            .warnings
            .extend(place.and_then(|place| self.store.notice(&provider.name, place)));
        status
    }

    /// What is amiss with the daemon as a whole.
    pub(crate) fn warnings(&self, config: &Config) -> Vec<String> {
        let orphans = self
            .store
            .logins()
            .into_iter()
            .filter(|name| !config.providers.contains_key(name));
        let mut warnings: Vec<String> = orphans
            .map(|name| format!("a login to `{name}` is stored, but the config has no such provider; `auth-client logout {name}` removes it"))
            .collect();
        warnings.extend(self.sockets.problems());
        let dropped = self.audit.dropped();
        warnings.extend(
            (dropped > 0).then(|| format!("{dropped} audit lines were dropped; check the disk")),
        );
        warnings
            .iter()
            .map(|warning| authd_proto::printable(warning))
            .collect()
    }

    pub(crate) async fn logout(
        &self,
        caller: &Arc<Caller>,
        request: LogoutRequest,
    ) -> Result<Vec<SignedOut>> {
        let config = self.config.current()?;
        let selection = request.selection.unwrap_or_default();
        let mut names = self.store.logins();
        names.extend(self.broker.signed_in());
        if request.all {
            names.extend(config.providers.keys().cloned());
        } else if names.contains(&selection.provider) {
            names = [selection.provider].into();
        } else {
            names = [config.select(&selection)?.provider.name.clone()].into();
        }
        let results = join_all(names.into_iter().map(|name| {
            let removed = || {
                Arc::new(Provider {
                    name: name.clone(),
                    ..Provider::default()
                })
            };
            self.sign_out(
                caller,
                config.providers.get(&name).cloned().unwrap_or_else(removed),
            )
        }));
        results.await.into_iter().collect()
    }

    pub(crate) async fn sign_out(
        &self,
        caller: &Arc<Caller>,
        provider: Arc<Provider>,
    ) -> Result<SignedOut> {
        self.pending.cancel(Some(&provider.name));
        self.confirmations.forget();
        self.broker.sign_out(provider, Some(caller.clone())).await
    }

    pub(crate) async fn lock(&self, caller: Arc<Caller>, passphrase: SecretString) -> Result<()> {
        self.pending.cancel(None);
        let result = self.lock.lock(self.broker.clone(), passphrase).await;
        self.confirmations.forget();
        self.audit
            .record(Event::new(Action::Lock, Some(caller)).failed(result.clone().err()));
        result
    }

    pub(crate) async fn unlock(&self, caller: Arc<Caller>, passphrase: SecretString) -> Result<()> {
        let result = self.lock.unlock(self.broker.clone(), passphrase).await;
        self.audit
            .record(Event::new(Action::Unlock, Some(caller)).failed(result.clone().err()));
        result
    }

    pub(crate) async fn verify(&self, request: VerifyRequest) -> Result<Verified> {
        let invalid = |cause: String| Error::new(Reason::InvalidToken, cause);
        let token = authd_files::decode_secret(&Zeroizing::new(request.token))
            .map_err(|it| invalid(it.to_string()))?;
        let audience = Some(request.audience.as_str()).filter(|audience| !audience.is_empty());
        let identity = self
            .verifier()?
            .verify(token.expose_secret(), audience)
            .await
            .map_err(|rejection| {
                if rejection.is_temporary() {
                    Error::new(Reason::ProviderUnavailable, rejection.to_string())
                        .with_remedy("try again")
                } else {
                    invalid(rejection.to_string())
                }
            })?;
        if !request.org.is_empty() && !identity.orgs.contains(&request.org) {
            return Err(invalid(format!(
                "the token is not for org `{}`",
                request.org
            )));
        }
        Ok(Verified {
            trust: identity.trust,
            issuer: identity.issuer,
            subject: identity.subject,
            orgs: identity.orgs,
            groups: identity.groups,
            admin: identity.admin,
            jti: identity.jti.unwrap_or_default(),
            expires_at: identity.expires_at,
            profile: identity.profile.into_iter().collect(),
        })
    }

    fn verifier(&self) -> Result<Verifier> {
        let config = self.config.current()?;
        if config.trust.is_empty() {
            return Err(
                Error::new(Reason::Config, "no issuer is trusted").with_remedy(format!(
                    "add a [trust.NAME] table to {}",
                    self.config.path().display()
                )),
            );
        }
        let mut current = self.verifier.lock();
        if !Arc::ptr_eq(&current.0, &config) {
            *current = (config.clone(), current.1.reconfigured(config.trust.clone()));
        }
        Ok(current.1.clone())
    }

    /// Tries to get a login that is not stored, or not where the config wants it, into its place.
    async fn settle(&self, provider: &Provider) {
        let wanted = match self.store.backend() {
            Backend::Auto | Backend::Keyring => Place::Keyring,
            Backend::File => Place::File,
            Backend::Memory => Place::Memory,
        };
        // A login that the config alone makes has nothing to store.
        let is_misplaced =
            |place: Place| place != wanted && !(place == Place::Memory && provider.is_unattended());
        self.broker.settle(&provider.name, is_misplaced).await;
    }
}

/// Takes what the broker reports to the audit log and the hook.
struct Reporter {
    audit: Arc<Audit>,
    config: Arc<ConfigSource>,
}

impl Observer for Reporter {
    fn record(&self, event: Event) {
        self.audit.record(event);
    }

    fn lapsed(&self, provider: &str, cause: &Error) {
        tracing::warn!("{cause}");
        if let Some(line) = &self.config.last().hooks.login_required {
            hook::login_required(line, provider, cause);
        }
    }
}
