//! Waiting for the person, in such a way that they can be told of it.

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

#[derive(Default)]
pub(super) struct Waits {
    /// What each wait in progress is for.
    reasons: Mutex<Vec<&'static str>>,
    stopped: CancellationToken,
}

/// Takes its reason off the list when the wait ends, however it ends.
struct Listed<'a> {
    waits: &'a Waits,
    reason: &'static str,
}

impl Waits {
    /// Runs `work` with `reason` on show. `None` means that the daemon is stopping.
    pub(super) async fn during<T>(
        &self,
        reason: &'static str,
        work: impl Future<Output = T>,
    ) -> Option<T> {
        self.reasons.lock().push(reason);
        let _listed = Listed {
            waits: self,
            reason,
        };

        self.stopped.run_until_cancelled(work).await
    }

    pub(super) fn current(&self) -> Option<&'static str> {
        self.reasons.lock().first().copied()
    }

    pub(super) fn stop(&self) {
        self.stopped.cancel();
    }
}

impl Drop for Listed<'_> {
    fn drop(&mut self) {
        let mut reasons = self.waits.reasons.lock();
        if let Some(index) = reasons.iter().position(|reason| *reason == self.reason) {
            reasons.remove(index);
        }
    }
}
