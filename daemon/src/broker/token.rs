//! A token, and the decisions about how long it lasts.

use std::sync::Arc;
use std::time::Duration;

use authd_verify::Claims;
use secrecy::{ExposeSecret, SecretString};

use crate::clock::{Moment, Now};
use crate::config::NonBlank;
use crate::json::{integer, text};
use crate::narrowing::{Confirmed, Contents};
use crate::store::Identity;
use crate::upstream::{RoleCredentials, Timing, TokenResponse};

/// A token with less left than this, or than a quarter of its life, would expire before its use.
const LEAST_USEFUL_LIFE: Duration = Duration::from_secs(1);

/// Clocks this close count as the same clock. Both `Date` and `iat` are in whole seconds.
const SAME_CLOCK_SECONDS: i64 = 2;

/// Longer lifetimes are cut to this, so that no sum of times can overflow.
const MAX_LIFETIME_SECONDS: i64 = 100 * 365 * 24 * 3600;

const MAX_JTI_CHARS: usize = 128;

#[derive(Clone, Debug)]
pub(crate) struct Token {
    pub secret: SecretString,
    pub is_api_key: bool,
    pub jti: Option<Arc<str>>,
    pub identity: Arc<Identity>,
    /// `None` for a stored key or token with no known end.
    pub validity: Option<Validity>,
    pub contents: Contents,
    /// The parts of its request that it bears out.
    pub confirmed: Confirmed,
    /// The id that its org's slug was resolved to, where slugs are resolved.
    pub org_id: Option<NonBlank>,
    /// The credentials that it is the session token of, if it is a role's.
    pub role: Option<Arc<RoleCredentials>>,
}

impl Token {
    pub(crate) fn new(
        secret: SecretString,
        identity: Arc<Identity>,
        validity: Option<Validity>,
    ) -> Self {
        let jti = claims_of(&secret).and_then(|claims| text(&claims, "jti"));
        let jti: Option<String> = jti.map(|jti| jti.chars().take(MAX_JTI_CHARS).collect());

        Self {
            secret,
            is_api_key: false,
            jti: jti.map(Arc::from),
            identity,
            validity,
            contents: Contents::default(),
            confirmed: Confirmed::default(),
            org_id: None,
            role: None,
        }
    }

    /// Whether it may be handed out to a caller who needs it for `min_ttl`.
    pub(crate) fn lasts(&self, now: Moment, min_ttl: Duration) -> bool {
        self.validity.is_none_or(|validity| {
            now < validity.usable_until && now + min_ttl <= validity.expires_at
        })
    }

    /// Whether it is time to renew it.
    pub(crate) fn is_due(&self, now: Moment) -> bool {
        self.validity
            .is_some_and(|validity| now >= validity.renew_at)
    }

    /// Its end in Unix seconds, or 0 if it has no known end.
    pub(crate) fn expires_at(&self, now: Now) -> i64 {
        self.validity
            .map_or(0, |validity| now.unix_at(validity.expires_at))
    }

    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        self.secret.expose_secret() == other.secret.expose_secret()
    }
}

/// When a token is renewed, and when it ends.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Validity {
    began: Moment,
    pub renew_at: Moment,
    usable_until: Moment,
    pub expires_at: Moment,
}

impl Validity {
    /// Renewal comes `margin` before the end, and never before half the lifetime.
    pub(crate) fn new(began: Moment, expires_at: Moment, margin: Duration) -> Self {
        let lifetime = expires_at.since(began);
        let usable_for = lifetime.saturating_sub(LEAST_USEFUL_LIFE.min(lifetime / 4));
        let renew_after = lifetime.saturating_sub(margin.min(lifetime / 2));

        Self {
            began,
            renew_at: began + renew_after.min(usable_for),
            usable_until: began + usable_for,
            expires_at,
        }
    }

    /// The same for a token that cannot be renewed, and so is used to its end.
    pub(crate) fn without_margin(self) -> Self {
        Self {
            renew_at: self.usable_until,
            ..self
        }
    }

    pub(crate) fn lifetime(self) -> Duration {
        self.expires_at.since(self.began)
    }
}

/// A token's claims, unverified. An opaque token has none.
pub(crate) fn claims_of(token: &SecretString) -> Option<Claims> {
    authd_verify::peek(token.expose_secret()).map(|jwt| jwt.claims)
}

/// The earliest end that the response or the token states, counted from the request.
pub(crate) fn expiry(
    response: &TokenResponse,
    claims: Option<&Claims>,
    default_lifetime: Duration,
) -> Moment {
    let timing = response.timing;
    let issued_at = claims.and_then(|claims| integer(claims, "iat"));
    let claimed_end = claims.and_then(|claims| integer(claims, "exp"));
    let end = claimed_end.into_iter().chain(response.expires_at).min();

    let span = end
        .zip(issued_at)
        .map(|(end, issued)| end.saturating_sub(issued));
    let lifetimes = response.expires_in.into_iter().chain(span);

    lifetimes
        .map(|lifetime| timing.sent.moment + seconds(lifetime))
        .chain(end.map(|end| moment_of(end, timing, issued_at)))
        .min()
        .unwrap_or(timing.sent.moment + default_lifetime)
}

/// When a Unix time comes on the provider's clock, as its `Date` header or `iat` shows that clock.
fn moment_of(unix: i64, timing: Timing, issued_at: Option<i64>) -> Moment {
    let earliest = timing.sent.unix_seconds() - SAME_CLOCK_SECONDS;
    let latest = timing.received.unix_seconds() + SAME_CLOCK_SECONDS;

    let time_left = match timing.provider_time.or(issued_at) {
        // The provider's reading was rounded down, so up to a second of this has passed.
        Some(theirs) if !(earliest..=latest).contains(&theirs) => {
            seconds(unix.saturating_sub(theirs).saturating_sub(1))
        }
        _ => timing.received.until_unix(unix).min(seconds(i64::MAX)),
    };
    timing.received.moment + time_left
}

fn seconds(seconds: i64) -> Duration {
    Duration::from_secs(seconds.clamp(0, MAX_LIFETIME_SECONDS).unsigned_abs())
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    const WALL: i64 = 1_800_000_000;

    fn at(seconds: u64) -> Moment {
        Moment(Duration::from_secs(seconds))
    }

    /// The request leaves at moment 0 and its reply comes 10 s later.
    fn ends_at(expires_in: Option<i64>, date: Option<i64>, claims: &Value) -> u64 {
        let now = |seconds| Now {
            moment: at(seconds),
            unix: Duration::from_secs(WALL.unsigned_abs() + seconds),
        };
        let timing = Timing {
            sent: now(0),
            received: now(10),
            provider_time: date,
        };
        let reply = TokenResponse {
            expires_in,
            timing,
            ..TokenResponse::default()
        };
        expiry(&reply, claims.as_object(), Duration::from_secs(77))
            .0
            .as_secs()
    }

    #[test]
    fn the_earliest_stated_end_counts_whatever_the_providers_clock_says() {
        assert_eq!(ends_at(Some(3599), None, &json!(null)), 3599);
        assert_eq!(ends_at(None, None, &json!(null)), 77);
        assert_eq!(ends_at(None, None, &json!({ "exp": WALL + 600 })), 600);
        assert_eq!(
            ends_at(
                Some(3600),
                Some(WALL + 10),
                &json!({ "exp": WALL + 600, "iat": WALL })
            ),
            600
        );
        for skew in [-900, 900] {
            let claims = json!({ "iat": WALL + skew, "exp": WALL + skew + 300 });
            assert_eq!(ends_at(None, Some(WALL + skew + 10), &claims), 299);
            assert_eq!(ends_at(None, None, &claims), 300);
        }
        assert_eq!(
            ends_at(
                Some(600),
                Some(WALL + 10),
                &json!({ "iat": WALL - 700, "exp": WALL - 100 })
            ),
            10
        );
        assert_eq!(
            ends_at(
                Some(i64::MIN),
                None,
                &json!({ "iat": i64::MAX, "exp": i64::MIN })
            ),
            0
        );
        assert_eq!(
            ends_at(Some(i64::MAX), None, &json!(null)),
            MAX_LIFETIME_SECONDS.unsigned_abs()
        );
    }

    #[test]
    fn renewal_comes_before_the_end_but_never_before_half() {
        let renews_at = |lifetime, margin| {
            Validity::new(at(0), at(lifetime), Duration::from_secs(margin)).renew_at
        };
        assert_eq!(renews_at(3600, 60), at(3540));
        assert_eq!(renews_at(100, 60), at(50));
        assert_eq!(renews_at(100, 0), at(99));
    }
}
