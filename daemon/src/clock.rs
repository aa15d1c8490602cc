//! Time, on a clock that runs during suspend and that nobody sets.

use std::ops::Add;
use std::time::{Duration, SystemTime};

/// A reading of both clocks. Lifetimes use `moment`; `unix` is only for showing and storing.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Now {
    pub moment: Moment,
    pub unix: Duration,
}

impl Now {
    pub(crate) fn unix_seconds(self) -> i64 {
        i64::try_from(self.unix.as_secs()).unwrap_or(i64::MAX)
    }

    /// When `moment` comes by the wall clock as it is set now, rounded down.
    pub(crate) fn unix_at(self, moment: Moment) -> i64 {
        let unix =
            (self.unix + moment.since(self.moment)).saturating_sub(self.moment.since(moment));
        Self { unix, ..self }.unix_seconds()
    }

    /// How long it is until a Unix time; zero once it has passed.
    pub(crate) fn until_unix(self, seconds: i64) -> Duration {
        Duration::from_secs(u64::try_from(seconds).unwrap_or(0)).saturating_sub(self.unix)
    }
}

/// The time since an arbitrary start, suspend included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(pub Duration);

impl Moment {
    /// Zero if `earlier` is not earlier.
    pub(crate) fn since(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}

impl Add<Duration> for Moment {
    type Output = Self;

    fn add(self, time: Duration) -> Self {
        Self(self.0.saturating_add(time))
    }
}

pub(crate) trait Clock: Send + Sync {
    fn now(&self) -> Now;

    /// For those who have no use for the wall clock.
    fn moment(&self) -> Moment {
        self.now().moment
    }
}

pub(crate) struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Now {
        let unix = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Now {
            moment: self.moment(),
            unix,
        }
    }

    fn moment(&self) -> Moment {
        Moment(crate::platform::time_since_boot())
    }
}
