//! The daemon's parts, wired together. Nothing is decided here.

use std::sync::Arc;

use authd_proto::{Error, Home, Reason, Result};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use crate::audit::{Audit, Event};
use crate::broker::{Broker, Observer, Ports};
use crate::clock::SystemClock;
use crate::config::ConfigSource;
use crate::desktop::Desktop;
use crate::doctor::Doctor;
use crate::ipc::{Handlers, Lifecycle, Sockets};
use crate::locking::Locking;
use crate::login::{PendingLogins, SignIns};
use crate::logout::Logouts;
use crate::manage::{HostEditor, ProfileEditor, ProviderEditor};
use crate::policy::{AgentLock, Confirmations, Policy, hook};
use crate::status::StatusReporter;
use crate::store::Store;
use crate::tokens::{Inspector, Tokens};
use crate::upstream::HttpUpstream;
use crate::verify::Verification;

/// The parts that the daemon's main loop runs.
pub(crate) struct Agent {
    pub parts: Parts,
    pub sockets: Arc<Sockets>,
}

/// The parts that several groups of requests share.
pub(crate) struct Parts {
    pub home: Home,
    pub config: Arc<ConfigSource>,
    pub store: Arc<Store>,
    pub broker: Arc<Broker>,
    pub audit: Arc<Audit>,
    pub stopping: CancellationToken,
    upstream: Arc<HttpUpstream>,
    pending: Arc<PendingLogins>,
    confirmations: Arc<Confirmations>,
    desktop: Arc<Desktop>,
}

impl Agent {
    /// The caller must hold the home's lock.
    pub(crate) fn start(home: Home) -> Result<Self> {
        let parts = Parts::start(home)?;
        let sockets = Sockets::new(parts.home.clone(), parts.handlers());
        Ok(Self { parts, sockets })
    }
}

impl Parts {
    fn start(home: Home) -> Result<Self> {
        let clock = Arc::new(SystemClock);
        let config = Arc::new(ConfigSource::new(&home));
        config.snapshot();

        let audit = Audit::start(&home, config.clone()).map_err(|cause| {
            Error::new(
                Reason::Other,
                format!("cannot start the audit log: {cause}"),
            )
        })?;
        let store = Arc::new(Store::open(&home, config.clone()));
        let desktop = Arc::new(Desktop::new(config.clone()));
        let upstream = Arc::new(HttpUpstream::new(clock.clone()));

        let stopping = CancellationToken::new();
        let ports = Ports {
            upstream: upstream.clone(),
            store: store.clone(),
            clock: clock.clone(),
            observer: Arc::new(Notifier {
                audit: audit.clone(),
                config: config.clone(),
            }),
        };

        Ok(Self {
            home,
            config,
            store,
            broker: Arc::new(Broker::new(ports, stopping.clone())),
            audit,
            stopping,
            upstream,
            pending: Arc::default(),
            confirmations: Arc::new(Confirmations::new(clock, desktop.clone())),
            desktop,
        })
    }

    fn handlers(&self) -> Handlers {
        let policy = Arc::new(Policy::new(self.broker.clone(), self.confirmations.clone()));
        let status = Arc::new(self.status_reporter());
        let logouts = Arc::new(self.logouts());

        Handlers {
            tokens: self.tokens(&policy),
            inspector: Inspector {
                config: self.config.clone(),
                broker: self.broker.clone(),
            },
            sign_ins: Arc::new(self.sign_ins(&status)),
            providers: self.provider_editor(&logouts),
            profiles: ProfileEditor {
                config: self.config.clone(),
            },
            hosts: HostEditor {
                config: self.config.clone(),
            },
            verification: Verification::new(self.config.clone()),
            locking: self.locking(),
            doctor: self.doctor(&status),
            lifecycle: self.lifecycle(),
            desktop: self.desktop.clone(),
            config: self.config.clone(),
            audit: self.audit.clone(),
            policy,
            status,
            logouts,
        }
    }

    fn tokens(&self, policy: &Arc<Policy>) -> Tokens {
        Tokens {
            config: self.config.clone(),
            broker: self.broker.clone(),
            policy: policy.clone(),
            audit: self.audit.clone(),
        }
    }

    fn status_reporter(&self) -> StatusReporter {
        StatusReporter {
            config: self.config.clone(),
            store: self.store.clone(),
            broker: self.broker.clone(),
            audit: self.audit.clone(),
            socket_problems: Mutex::default(),
        }
    }

    fn sign_ins(&self, status: &Arc<StatusReporter>) -> SignIns {
        SignIns {
            config: self.config.clone(),
            store: self.store.clone(),
            upstream: self.upstream.clone(),
            broker: self.broker.clone(),
            status: status.clone(),
            audit: self.audit.clone(),
            pending: self.pending.clone(),
            stopping: self.stopping.clone(),
        }
    }

    fn logouts(&self) -> Logouts {
        Logouts {
            config: self.config.clone(),
            store: self.store.clone(),
            broker: self.broker.clone(),
            pending: self.pending.clone(),
            confirmations: self.confirmations.clone(),
        }
    }

    fn provider_editor(&self, logouts: &Arc<Logouts>) -> ProviderEditor {
        ProviderEditor {
            config: self.config.clone(),
            store: self.store.clone(),
            upstream: self.upstream.clone(),
            logouts: logouts.clone(),
        }
    }

    fn locking(&self) -> Locking {
        Locking {
            lock: AgentLock::restore(&self.home, &self.broker),
            broker: self.broker.clone(),
            pending: self.pending.clone(),
            confirmations: self.confirmations.clone(),
            audit: self.audit.clone(),
        }
    }

    fn doctor(&self, status: &Arc<StatusReporter>) -> Doctor {
        Doctor {
            config: self.config.clone(),
            store: self.store.clone(),
            upstream: self.upstream.clone(),
            broker: self.broker.clone(),
            status: status.clone(),
        }
    }

    fn lifecycle(&self) -> Lifecycle {
        Lifecycle {
            home: self.home.clone(),
            config: self.config.clone(),
            store: self.store.clone(),
            broker: self.broker.clone(),
            stopping: self.stopping.clone(),
        }
    }
}

/// Takes what the broker reports to the audit log and the hook.
struct Notifier {
    audit: Arc<Audit>,
    config: Arc<ConfigSource>,
}

impl Observer for Notifier {
    fn record(&self, event: Event) {
        self.audit.record(event);
    }

    fn login_required(&self, provider: &str, cause: &Error) {
        tracing::warn!("{cause}");
        if let Some(command) = &self.config.last().hooks.login_required {
            hook::login_required(command, provider, cause);
        }
    }
}
