//! Requests about the daemon itself.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Home, Result, v1};
use tokio_util::sync::CancellationToken;

use crate::broker::Broker;
use crate::caller::Caller;
use crate::config::ConfigSource;
use crate::store::Store;

/// How long a request to stop waits to learn whether the store takes an unsaved login.
const SAVE_TIME: Duration = Duration::from_secs(2);

pub(crate) struct Lifecycle {
    pub home: Home,
    pub config: Arc<ConfigSource>,
    pub store: Arc<Store>,
    pub broker: Arc<Broker>,
    pub stopping: CancellationToken,
}

impl Lifecycle {
    pub(super) fn info(&self, caller: &Caller) -> Result<v1::DaemonInfo> {
        let mut info = v1::DaemonInfo {
            version: authd_proto::VERSION.into(),
            restricted: caller.socket.is_restricted(),
            waiting_for: self.store.waiting_for().unwrap_or_default().into(),
            ..v1::DaemonInfo::default()
        };

        if !info.restricted {
            info.pid = std::process::id();
            info.address = self.home.address()?.to_string();
            info.config_path = self.config.path().display().to_string();
        }
        Ok(info)
    }

    /// Tells the daemon to stop, and returns a warning for each login that may end with it.
    pub(super) async fn shut_down(&self) -> Vec<String> {
        // The daemon stops even if the caller leaves meanwhile.
        let _stop = self.stopping.clone().drop_guard();

        let _ = tokio::time::timeout(SAVE_TIME, self.broker.save_pending()).await;
        self.broker.unsaved_warnings()
    }
}
