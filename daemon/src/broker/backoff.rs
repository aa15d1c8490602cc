//! Leaving a failing provider alone for a while.

use std::time::Duration;

use authd_proto::{Error, Reason};

use crate::clock::Moment;

pub(super) const FIRST_DELAY: Duration = Duration::from_millis(500);
const MAX_DELAY: Duration = Duration::from_secs(30);

/// Failures are forgotten this long after their wait has ended.
const MEMORY: Duration = Duration::from_secs(60);

#[derive(Debug, Default)]
pub(super) struct Backoff {
    streak: Streak,
    hold: Option<Hold>,
}

/// What has gone wrong since the last success.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Streak {
    #[default]
    Clean,
    /// One refresh got no reply. It had a single try, so it does not show that the provider is down.
    OneLostReply,
    /// This many requests have failed for good, leaving out a lost reply that came first.
    Failures(u32),
}

/// A time during which nothing is sent.
#[derive(Clone, Debug)]
pub(super) struct Hold {
    pub until: Moment,
    pub error: Error,
    pub kind: HoldKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum HoldKind {
    /// The provider worked until just now, so a request may wait for the hold to end.
    Blip,
    /// A request has given up on a rate limit, for the first time. Others may still wait it out.
    RateLimit,
    /// Like a blip, but the refresh token may be spent. Only a caller may have it sent again.
    Doubt,
    /// The provider is down, so requests fail at once.
    Outage,
}

impl Backoff {
    /// Whether a failure may still be a blip, so that another try is worth waiting for.
    pub(super) fn may_retry(&self) -> bool {
        self.streak.failures() == 0
    }

    /// Holds requests back while one that failed waits to be tried again.
    pub(super) fn pause(&mut self, until: Moment, error: Error) {
        self.extend(Hold {
            until,
            error,
            kind: HoldKind::Blip,
        });
    }

    /// Notes a request that has failed for good.
    pub(super) fn fail(
        &mut self,
        now: Moment,
        error: Error,
        retry_after: Option<Duration>,
        kind: HoldKind,
    ) {
        // Requests that were under way together count as one failure. A hold can outlast a
        // success, so the first failure after one always starts a streak.
        let is_counted = self
            .check(now)
            .is_err_and(|hold| hold.kind != HoldKind::Blip);
        if !is_counted || self.streak == Streak::Clean {
            self.streak = self.streak.after(kind);
        }

        let earlier_failures = self.streak.failures().saturating_sub(1);
        let wait = delay(earlier_failures).max(retry_after.unwrap_or_default());
        let kind = if earlier_failures == 0 {
            kind
        } else {
            HoldKind::Outage
        };
        self.extend(Hold {
            until: now + wait,
            error,
            kind,
        });
    }

    /// Notes a success. A wait that another request has earned stands.
    pub(super) fn recover(&mut self, now: Moment) {
        self.streak = Streak::Clean;
        self.hold.take_if(|hold| hold.until <= now);
    }

    /// When the next try may be made.
    pub(super) fn until(&self) -> Moment {
        self.hold
            .as_ref()
            .map(|hold| hold.until)
            .unwrap_or_default()
    }

    /// Fails with the hold that is in force, if one is.
    pub(super) fn check(&self, now: Moment) -> Result<(), &Hold> {
        match &self.hold {
            Some(hold) if now < hold.until => Err(hold),
            _ => Ok(()),
        }
    }

    /// Whether there is nothing left that is worth keeping.
    pub(super) fn is_forgotten(&self, now: Moment) -> bool {
        self.hold
            .as_ref()
            .is_none_or(|hold| now >= hold.until + MEMORY)
    }

    /// Puts a hold in force, without shortening the one that is.
    fn extend(&mut self, mut hold: Hold) {
        hold.until = hold.until.max(self.until());
        self.hold = Some(hold);
    }
}

impl Streak {
    /// The streak after one more failure.
    fn after(self, kind: HoldKind) -> Self {
        match (self, kind) {
            (Self::Clean, HoldKind::Doubt) => Self::OneLostReply,
            _ => Self::Failures(self.failures().saturating_add(1)),
        }
    }

    fn failures(self) -> u32 {
        match self {
            Self::Clean | Self::OneLostReply => 0,
            Self::Failures(count) => count,
        }
    }
}

impl Hold {
    /// The error for a request that the hold turns away.
    pub(super) fn refusal(&self, now: Moment) -> Error {
        let error = self.error.clone();
        if error.reason() != Reason::ProviderUnavailable {
            return error;
        }

        let seconds = self.until.since(now).as_secs() + 1;
        error.with_remedy(format!("try again in {seconds} s"))
    }
}

/// The wait after some failures. It doubles with each, up to a limit.
pub(super) fn delay(earlier_failures: u32) -> Duration {
    let doubled = FIRST_DELAY.saturating_mul(1 << earlier_failures.min(16));
    with_jitter(doubled.min(MAX_DELAY))
}

/// Takes off a random part of up to half, so that many machines do not retry in step.
pub(super) fn with_jitter(time: Duration) -> Duration {
    time.mul_f64(0.5 + fastrand::f64() / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outage() -> Error {
        Error::new(Reason::ProviderUnavailable, "429")
    }

    #[test]
    fn the_delay_grows_to_its_limit_and_retry_after_outranks_it() {
        assert!((FIRST_DELAY / 2..=FIRST_DELAY).contains(&delay(0)));
        assert!((MAX_DELAY / 2..=MAX_DELAY).contains(&delay(u32::MAX)));

        let mut backoff = Backoff::default();
        backoff.fail(
            Moment::default(),
            outage(),
            Some(MAX_DELAY * 4),
            HoldKind::Outage,
        );

        let now = Moment(MAX_DELAY * 3);
        let refusal = backoff.check(now).unwrap_err().refusal(now);
        assert_eq!(refusal.remedy(), Some("try again in 31 s"));
        assert!(backoff.check(Moment(MAX_DELAY * 4)).is_ok());
    }

    #[test]
    fn failures_at_one_moment_count_once_and_only_the_first_may_be_waited_out() {
        let mut backoff = Backoff::default();
        for _ in 0..10 {
            backoff.fail(Moment::default(), outage(), None, HoldKind::RateLimit);
        }
        assert!(backoff.until() <= Moment(FIRST_DELAY));

        let later = Moment(FIRST_DELAY);
        backoff.fail(later, outage(), None, HoldKind::RateLimit);
        assert_eq!(backoff.check(later).unwrap_err().kind, HoldKind::Outage);
    }

    #[test]
    fn lost_replies_at_one_moment_count_as_one() {
        let mut backoff = Backoff::default();
        for _ in 0..10 {
            backoff.fail(Moment::default(), outage(), None, HoldKind::Doubt);
        }

        assert!(backoff.until() <= Moment(FIRST_DELAY));
        assert!(backoff.may_retry());
    }

    /// Fails once at the end of each hold. Returns each new hold's kind, and whether retries remain.
    fn after_each(failures: &[HoldKind]) -> Vec<(HoldKind, bool)> {
        let mut backoff = Backoff::default();
        let fail = |kind: &HoldKind| {
            let now = backoff.until();
            backoff.fail(now, outage(), None, *kind);
            (backoff.check(now).unwrap_err().kind, backoff.may_retry())
        };
        failures.iter().map(fail).collect()
    }

    #[test]
    fn only_a_lost_reply_that_comes_first_is_left_out_of_the_count() {
        use HoldKind::{Doubt, Outage, RateLimit};

        assert_eq!(
            after_each(&[Doubt, Doubt, Doubt]),
            [(Doubt, true), (Doubt, false), (Outage, false)]
        );
        assert_eq!(
            after_each(&[Doubt, Outage]),
            [(Doubt, true), (Outage, false)]
        );
        assert_eq!(
            after_each(&[RateLimit, Doubt]),
            [(RateLimit, false), (Outage, false)]
        );
    }
}
