//! A token, and the decisions about how long it lasts.

use std::sync::Arc;
use std::time::Duration;

use authd_verify::Claims;
use secrecy::{ExposeSecret, SecretString};

use crate::clock::{Moment, Now};
use crate::store::Identity;
use crate::upstream::{TokenResponse, check_token_text, integer, text};

/// A token with less left than this, or than a quarter of its life, would expire on its way to being used.
const LEAST_USEFUL_LIFE: Duration = Duration::from_secs(1);

/// Clocks this close count as the same clock. Both `Date` and `iat` are in whole seconds.
const SAME_CLOCK_SECONDS: i64 = 2;

/// Longer lifetimes are cut to this, so that no sum of times can overflow.
const MAX_LIFETIME_SECONDS: i64 = 100 * 365 * 24 * 3600;

const MAX_JTI_CHARS: usize = 128;

#[derive(Debug)]
pub(crate) struct Token {
    pub secret: SecretString,
    pub is_api_key: bool,
    pub jti: String,
    pub identity: Arc<Identity>,
    /// `None` for a stored key or token with no known end.
    pub life: Option<Validity>,
}

impl Token {
    pub(crate) fn new(
        secret: SecretString,
        identity: Arc<Identity>,
        life: Option<Validity>,
    ) -> Self {
        let jti = claims_of(&secret)
            .and_then(|claims| text(&claims, "jti"))
            .unwrap_or_default();
        Self {
            secret,
            is_api_key: false,
            jti: jti.chars().take(MAX_JTI_CHARS).collect(),
            identity,
            life,
        }
    }

    /// Whether it may be handed out to a caller who needs it for `min_ttl`.
    pub(crate) fn lasts(&self, now: Moment, min_ttl: Duration) -> bool {
        self.life
            .is_none_or(|life| now < life.usable_until && now + min_ttl <= life.expires_at)
    }

    pub(crate) fn is_due(&self, now: Moment) -> bool {
        self.life.is_some_and(|life| now >= life.renew_at)
    }

    /// In Unix seconds, or 0 if there is no known end.
    pub(crate) fn expires_at(&self, now: Now) -> i64 {
        self.life.map_or(0, |life| now.unix_at(life.expires_at))
    }
}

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
        let usable = lifetime
            .checked_sub(LEAST_USEFUL_LIFE.min(lifetime / 4))
            .unwrap();
        let renew_after = lifetime
            .checked_sub(margin.min(lifetime / 2))
            .unwrap()
            .min(usable);
        Self {
            began,
            renew_at: began + renew_after,
            usable_until: began + usable,
            expires_at,
        }
    }

    /// For a token that cannot be renewed.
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

pub(crate) fn claims_of(token: &SecretString) -> Option<Claims> {
    authd_verify::peek(token.expose_secret()).map(|jwt| jwt.claims)
}

/// The reply's access token, if it is one that can be handed out.
pub(crate) fn access_token(reply: &TokenResponse) -> Result<&SecretString, String> {
    let token = reply
        .access_token
        .as_ref()
        .ok_or("the reply holds no access token")?;
    check_token_text(token.expose_secret()).map_err(|cause| format!("the access token {cause}"))?;
    match &reply.token_type {
        Some(kind)
            if ["dpop", "mac", "pop"]
                .iter()
                .any(|bound| kind.eq_ignore_ascii_case(bound)) =>
        {
            Err(format!(
                "the access token is of type {kind}, and only bearer tokens can be handed out"
            ))
        }
        _ => Ok(token),
    }
}

/// The earliest end that the reply or the token states, counted from the request.
///
/// An absolute time is read on the provider's clock, as its `Date` header or the token's `iat` shows it.
pub(crate) fn expiry(
    reply: &TokenResponse,
    claims: Option<&Claims>,
    default_lifetime: Duration,
) -> Moment {
    let timing = reply.timing;
    let seconds =
        |seconds: i64| Duration::from_secs(seconds.clamp(0, MAX_LIFETIME_SECONDS).unsigned_abs());
    let claim = |name: &str| claims.and_then(|claims| integer(claims, name));
    let end: Option<i64> = [claim("exp"), reply.expires_at].into_iter().flatten().min();

    let ours = timing.sent.unix_seconds() - SAME_CLOCK_SECONDS
        ..=timing.received.unix_seconds() + SAME_CLOCK_SECONDS;
    let provider_time = timing
        .provider_time
        .or(claim("iat"))
        .filter(|theirs| !ours.contains(theirs));
    let absolute = end.map(|end| match provider_time {
        Some(theirs) => {
            timing.received.moment + seconds(end.saturating_sub(theirs).saturating_sub(1))
        }
        None => timing.received.moment + timing.received.until_unix(end).min(seconds(i64::MAX)),
    });
    let span = end
        .zip(claim("iat"))
        .map(|(end, issued)| end.saturating_sub(issued));
    let relative = [reply.expires_in, span]
        .into_iter()
        .flatten()
        .map(|life| timing.sent.moment + seconds(life));
    relative
        .chain(absolute)
        .min()
        .unwrap_or(timing.sent.moment + default_lifetime)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::upstream::Timing;

    const WALL: i64 = 1_800_000_000;

    fn at(seconds: u64) -> Moment {
        Moment(Duration::from_secs(seconds))
    }

    /// The request leaves at moment 0 and its reply comes 10 s later.
    fn ends_at(expires_in: Option<i64>, date: Option<i64>, claims: Value) -> u64 {
        let now = |seconds| Now {
            moment: at(seconds),
            unix: Duration::from_secs(WALL as u64 + seconds),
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
        assert_eq!(ends_at(Some(3599), None, json!(null)), 3599);
        assert_eq!(ends_at(None, None, json!(null)), 77);
        assert_eq!(ends_at(None, None, json!({ "exp": WALL + 600 })), 600);
        assert_eq!(
            ends_at(
                Some(3600),
                Some(WALL + 10),
                json!({ "exp": WALL + 600, "iat": WALL })
            ),
            600
        );
        for skew in [-900, 900] {
            let claims = json!({ "iat": WALL + skew, "exp": WALL + skew + 300 });
            assert_eq!(ends_at(None, Some(WALL + skew + 10), claims.clone()), 299);
            assert_eq!(ends_at(None, None, claims), 300);
        }
        assert_eq!(
            ends_at(
                Some(600),
                Some(WALL + 10),
                json!({ "iat": WALL - 700, "exp": WALL - 100 })
            ),
            10
        );
        assert_eq!(
            ends_at(
                Some(i64::MIN),
                None,
                json!({ "iat": i64::MAX, "exp": i64::MIN })
            ),
            0
        );
        assert_eq!(
            ends_at(Some(i64::MAX), None, json!(null)),
            MAX_LIFETIME_SECONDS as u64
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
