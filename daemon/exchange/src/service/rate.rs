//! Rate limits: a minute's allowance may come at once, and then returns evenly.

use std::collections::HashMap;
use std::hash::Hash;
use std::num::NonZeroU32;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::lock;

const WINDOW: Duration = Duration::from_secs(60);
const SWEEP_PAUSE: Duration = Duration::from_secs(10);
/// Beyond this many recent callers, new ones wait for the next sweep.
const MAX_TRACKED: usize = 100_000;

pub(super) struct Limiter<K>(Mutex<State<K>>);

struct State<K> {
    /// When each caller's allowance will be whole again.
    whole_at: HashMap<K, Instant>,
    swept_at: Instant,
}

impl<K> Default for Limiter<K> {
    fn default() -> Self {
        Self(Mutex::new(State {
            whole_at: HashMap::new(),
            swept_at: Instant::now(),
        }))
    }
}

impl<K: Eq + Hash> Limiter<K> {
    /// Counts a request, or says how long until one would be admitted.
    pub(super) fn admit(
        &self,
        caller: K,
        per_minute: NonZeroU32,
        now: Instant,
    ) -> Result<(), Duration> {
        let mut state = lock(&self.0);
        if now.duration_since(state.swept_at) >= SWEEP_PAUSE {
            state.whole_at.retain(|_, at| *at > now);
            state.swept_at = now;
        }

        let owed = match state.whole_at.get(&caller) {
            Some(at) => at.duration_since(now),
            None if state.whole_at.len() >= MAX_TRACKED => return Err(SWEEP_PAUSE),
            None => Duration::ZERO,
        };
        let debt = owed + WINDOW / per_minute.get();
        if debt > WINDOW {
            return Err(debt.saturating_sub(WINDOW));
        }

        state.whole_at.insert(caller, now + debt);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const THREE: NonZeroU32 = NonZeroU32::new(3).unwrap();

    #[test]
    fn a_burst_is_followed_by_an_even_rate_for_that_caller_alone() {
        let limiter = Limiter::default();
        let start = Instant::now();
        let at = |seconds: u64| limiter.admit("a", THREE, start + Duration::from_secs(seconds));
        assert_eq!([at(0), at(0), at(0)], [Ok(()); 3]);
        assert_eq!(at(5), Err(Duration::from_secs(15)));
        assert_eq!(limiter.admit("b", THREE, start), Ok(()));
        assert_eq!([at(20), at(20)], [Ok(()), Err(Duration::from_secs(20))]);
        assert_eq!(
            [at(900), at(900), at(900), at(900)].map(|o| o.is_ok()),
            [true, true, true, false]
        );
    }

    #[test]
    fn memory_is_bounded_and_given_back() {
        let limiter = Limiter::default();
        let start = Instant::now();
        let admitted = (0..MAX_TRACKED + 5)
            .filter(|n| limiter.admit(*n, THREE, start).is_ok())
            .count();
        assert_eq!(admitted, MAX_TRACKED);
        assert_eq!(limiter.admit(usize::MAX, THREE, start + WINDOW), Ok(()));
        assert_eq!(lock(&limiter.0).whole_at.len(), 1);
    }
}
