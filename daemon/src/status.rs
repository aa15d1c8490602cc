//! `status`: who is signed in where, and what is amiss. It never calls a provider.

use std::sync::Arc;

use authd_proto::{Result, printable, v1};
use futures_util::future::join_all;
use parking_lot::Mutex;

use crate::audit::Audit;
use crate::broker::Broker;
use crate::caller::Caller;
use crate::config::{Backend, Config, ConfigSource, Provider};
use crate::policy::{SocketAccess, config_for};
use crate::store::{Leftover, Place, Store};

pub(crate) struct StatusReporter {
    pub config: Arc<ConfigSource>,
    pub store: Arc<Store>,
    pub broker: Arc<Broker>,
    pub audit: Arc<Audit>,
    /// Why configured sockets are not open. The sockets keep this up to date.
    pub socket_problems: Mutex<Vec<Warning>>,
}

/// Something that is amiss, and what to do about it.
#[derive(Clone)]
pub(crate) struct Warning {
    pub problem: String,
    pub remedy: String,
}

impl StatusReporter {
    pub(crate) async fn status(&self, caller: &Caller) -> Result<v1::Status> {
        let snapshot = self.config.snapshot();
        let config = config_for(&caller.socket, &snapshot)?;
        let access = SocketAccess::new(&caller.socket, &config)?;

        let locked = self.broker.check_unlocked().is_err();
        let shown = config
            .providers
            .values()
            .filter(|provider| !locked && access.shows_provider(&provider.name));
        if access.is_restricted() {
            let logins = join_all(shown.map(|provider| self.bare_status(provider))).await;
            return Ok(v1::Status {
                logins,
                warnings: Vec::new(),
                locked,
            });
        }

        let logins = join_all(shown.map(|provider| self.settled_status(provider))).await;
        if !locked {
            self.store.encrypt_client_secrets().await;
        }

        let mut warnings: Vec<String> = snapshot.warning().into_iter().collect();
        for Warning { problem, remedy } in self.warnings(&config) {
            warnings.push(printable(&format!("{problem}; {remedy}")));
        }
        if locked {
            warnings.extend(self.broker.unsaved_warnings());
        }
        Ok(v1::Status {
            logins,
            warnings,
            locked,
        })
    }

    pub(crate) async fn login_status(&self, provider: &Provider) -> v1::LoginStatus {
        let report = self.broker.status(provider).await;
        let notice = report
            .place
            .and_then(|place| self.store.notice(&provider.name, place));

        let mut status = report.status;
        status.warnings.extend(notice);
        status
    }

    /// What is amiss with the daemon as a whole.
    pub(crate) fn warnings(&self, config: &Config) -> Vec<Warning> {
        let mut warnings: Vec<Warning> = Vec::new();
        for name in self.store.logins() {
            if !config.providers.contains_key(&name) {
                warnings.push(Warning {
                    problem: format!(
                        "a login to `{name}` is stored, but the config has no such provider"
                    ),
                    remedy: format!("`auth-client logout {name}` removes it"),
                });
            }
        }

        for Leftover { problem, remedy } in self.store.leftovers() {
            warnings.push(Warning { problem, remedy });
        }
        warnings.extend(self.socket_problems.lock().iter().cloned());

        for problem in config.host_problems() {
            warnings.push(Warning {
                problem: problem.to_string(),
                remedy: problem.remedy().unwrap_or_default().to_owned(),
            });
        }

        let dropped = self.audit.dropped();
        if dropped > 0 {
            warnings.push(Warning {
                problem: format!("{dropped} audit lines were dropped"),
                remedy: "check the disk".into(),
            });
        }
        warnings
    }

    /// As much of a login's status as a restricted socket may know.
    async fn bare_status(&self, provider: &Provider) -> v1::LoginStatus {
        let status = self.broker.status(provider).await.status;
        v1::LoginStatus {
            provider: status.provider,
            state: status.state,
            ..v1::LoginStatus::default()
        }
    }

    /// A login's status, after a try at getting it to where the config wants it stored.
    async fn settled_status(&self, provider: &Provider) -> v1::LoginStatus {
        let wanted = match self.store.backend() {
            Backend::Auto | Backend::Keyring => Place::Keyring,
            Backend::File => Place::File,
            Backend::EncryptedFile => Place::EncryptedFile,
            Backend::Memory => Place::Memory,
        };
        // A login that the config alone makes has nothing to store.
        let is_misplaced =
            |place: Place| place != wanted && !(place == Place::Memory && provider.is_unattended());

        self.broker.settle(&provider.name, is_misplaced).await;
        self.login_status(provider).await
    }
}
