//! The limit on renewals that a restricted socket forces.

use std::collections::HashMap;
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use parking_lot::Mutex;

use crate::clock::Moment;

/// One socket may force at most this many renewals within the window.
const MAX_FORCED: usize = 5;
const WINDOW: Duration = Duration::from_secs(60);

/// When each socket forced its recent renewals.
#[derive(Default)]
pub(super) struct ForcedRenewals(Mutex<HashMap<String, Vec<Moment>>>);

impl ForcedRenewals {
    /// Counts one more, or fails if that would pass the limit.
    pub(super) fn count(&self, socket: &str, now: Moment) -> Result<()> {
        let mut sockets = self.0.lock();
        sockets.retain(|_, times| {
            times.retain(|time| now.since(*time) < WINDOW);
            !times.is_empty()
        });

        let times = sockets.entry(socket.to_owned()).or_default();
        if times.len() >= MAX_FORCED {
            let message = format!(
                "a restricted socket may force {MAX_FORCED} renewals a minute, and has done so"
            );
            return Err(Error::new(Reason::Denied, message)
                .with_remedy("use the cached token, or try again later"));
        }

        times.push(now);
        Ok(())
    }
}
