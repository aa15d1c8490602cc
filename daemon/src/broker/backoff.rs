//! Leaving a failing provider alone for a while.

use std::time::Duration;

use authd_proto::{Error, Reason};

use crate::clock::Moment;

pub(super) const FIRST_DELAY: Duration = Duration::from_millis(500);
const MAX_DELAY: Duration = Duration::from_secs(30);

#[derive(Debug, Default)]
pub(super) struct Backoff {
    failures: u32,
    last: Option<(Moment, Error)>,
}

impl Backoff {
    pub(super) fn fail(&mut self, now: Moment, error: Error, retry_after: Option<Duration>) {
        self.last = Some((
            now + delay(self.failures).max(retry_after.unwrap_or_default()),
            error,
        ));
        self.failures = self.failures.saturating_add(1);
    }

    /// After a success, the next failure counts as the first. A wait that another request has earned stands.
    pub(super) fn recover(&mut self, now: Moment) {
        self.failures = 0;
        self.last.take_if(|(until, _)| *until <= now);
    }

    /// When the next try may be made.
    pub(super) fn until(&self) -> Option<Moment> {
        self.last.as_ref().map(|(until, _)| *until)
    }

    /// Repeats the last error while it is too early to try again.
    pub(super) fn check(&self, now: Moment) -> Result<(), Error> {
        match &self.last {
            Some((until, error))
                if now < *until && error.reason() == Reason::ProviderUnavailable =>
            {
                Err(error
                    .clone()
                    .with_remedy(format!("try again in {} s", until.since(now).as_secs() + 1)))
            }
            Some((until, error)) if now < *until => Err(error.clone()),
            _ => Ok(()),
        }
    }
}

/// Doubles with each failure, less a random part of up to half, so that many machines do not retry in step.
pub(super) fn delay(failures: u32) -> Duration {
    FIRST_DELAY
        .saturating_mul(1 << failures.min(16))
        .min(MAX_DELAY)
        .mul_f64(0.5 + fastrand::f64() / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_delay_grows_to_its_limit_and_retry_after_outranks_it() {
        assert!((FIRST_DELAY / 2..=FIRST_DELAY).contains(&delay(0)));
        assert!((MAX_DELAY / 2..=MAX_DELAY).contains(&delay(u32::MAX)));
        let mut backoff = Backoff::default();
        backoff.fail(
            Moment::default(),
            Error::new(Reason::ProviderUnavailable, "429"),
            Some(MAX_DELAY * 4),
        );
        assert_eq!(
            backoff.check(Moment(MAX_DELAY * 3)).unwrap_err().remedy(),
            Some("try again in 31 s")
        );
        assert!(backoff.check(Moment(MAX_DELAY * 4)).is_ok());
    }
}
