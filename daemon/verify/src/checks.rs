//! The registered claims: issuer, audience and validity period.

use std::time::{Duration, SystemTime};

use serde_json::Value;

use crate::claims::text;
use crate::rejection::quote;
use crate::{Claims, Rejection};

/// What a token with a good signature must also say.
#[derive(Clone, Copy, Debug)]
pub struct Checks<'a> {
    /// `iss` must be exactly this.
    pub issuer: &'a str,
    /// `aud` must hold one of these. If there are none, no token passes.
    pub audiences: &'a [String],
    /// The clock difference allowed on `exp` and `nbf`.
    pub leeway: Duration,
}

impl Checks<'_> {
    /// Checks `iss`, `aud` and `exp`, which are required, and `nbf` if it is there.
    pub fn apply(&self, claims: &Claims, now_unix: i64) -> Result<(), Rejection> {
        self.check_issuer(claims)?;
        self.check_audience(&audiences_of(claims)?)?;
        self.check_period(claims, now_unix)
    }

    pub(crate) fn check_issuer(&self, claims: &Claims) -> Result<(), Rejection> {
        let issuer = issuer_of(claims)?;
        if issuer != self.issuer {
            return Err(Rejection::Issuer(quote(issuer)));
        }
        Ok(())
    }

    pub(crate) fn check_audience(&self, found: &[&str]) -> Result<(), Rejection> {
        let mut accepted = self.audiences.iter();
        if accepted.any(|name| found.contains(&name.as_str())) {
            return Ok(());
        }

        let quoted: Vec<String> = self.audiences.iter().map(|name| quote(name)).collect();
        let expected = quoted.join(" or ");
        if found.is_empty() {
            return Err(Rejection::MissingAudience { expected });
        }
        Err(Rejection::Audience {
            found: quote(&found.join(", ")),
            expected,
        })
    }

    pub(crate) fn check_period(&self, claims: &Claims, now_unix: i64) -> Result<(), Rejection> {
        let leeway = i64::try_from(self.leeway.as_secs()).unwrap_or(i64::MAX);

        let overdue = now_unix.saturating_sub(expiry_of(claims)?);
        if overdue >= leeway {
            return Err(Rejection::Expired(overdue));
        }

        let start = time(claims, "nbf")?.unwrap_or(now_unix);
        let early = start.saturating_sub(now_unix);
        if early > leeway {
            return Err(Rejection::NotYetValid(early));
        }
        Ok(())
    }
}

/// The wall clock, in seconds since 1970.
pub fn unix_now() -> i64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |time| i64::try_from(time.as_secs()).unwrap_or(i64::MAX))
}

pub(crate) fn issuer_of(claims: &Claims) -> Result<&str, Rejection> {
    text(claims, "iss").ok_or(Rejection::MissingClaim("iss"))
}

pub(crate) fn expiry_of(claims: &Claims) -> Result<i64, Rejection> {
    time(claims, "exp")?.ok_or(Rejection::MissingClaim("exp"))
}

pub(crate) fn audiences_of(claims: &Claims) -> Result<Vec<&str>, Rejection> {
    match claims.get("aud") {
        None | Some(Value::Null) => Ok(Vec::new()),
        Some(Value::String(one)) => Ok(vec![one]),
        Some(Value::Array(many)) => Ok(many.iter().filter_map(Value::as_str).collect()),
        Some(_) => Err(Rejection::InvalidClaim("aud")),
    }
}

/// A claim that holds a time, in whole seconds since 1970.
#[expect(
    clippy::cast_possible_truncation,
    reason = "the cast drops a fraction and saturates, as it should"
)]
fn time(claims: &Claims, name: &'static str) -> Result<Option<i64>, Rejection> {
    let Some(value) = claims.get(name).filter(|value| !value.is_null()) else {
        return Ok(None);
    };

    let seconds = value.as_f64().ok_or(Rejection::InvalidClaim(name))?;
    Ok(Some(seconds as i64))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn check(name: &str, value: Value) -> Result<(), &'static str> {
        let mut claims = json!({"iss": "https://a.example/", "aud": "api", "exp": 2000});
        claims[name] = value;
        let audiences = ["api".to_owned()];
        Checks {
            issuer: "https://a.example/",
            audiences: &audiences,
            leeway: Duration::from_secs(60),
        }
        .apply(claims.as_object().unwrap(), 1000)
        .map_err(|rejection| rejection.code())
    }

    #[test]
    fn the_leeway_has_exact_edges() {
        assert_eq!(check("exp", json!(941.5)), Ok(()));
        assert_eq!(check("exp", json!(940)), Err("expired"));
        assert_eq!(check("nbf", json!(1060)), Ok(()));
        assert_eq!(check("nbf", json!(1061)), Err("not_yet_valid"));
        assert_eq!(check("exp", json!(-1e300)), Err("expired"));
        assert_eq!(check("nbf", json!(u64::MAX)), Err("not_yet_valid"));
    }

    #[test]
    fn odd_claims_fail_closed() {
        assert_eq!(check("exp", json!(null)), Err("missing_claim"));
        assert_eq!(check("exp", json!("2000")), Err("invalid_claim"));
        assert_eq!(check("nbf", json!("soon")), Err("invalid_claim"));
        assert_eq!(
            check("iss", json!("https://a.example")),
            Err("untrusted_issuer")
        );
        assert_eq!(check("aud", json!([])), Err("missing_audience"));
        assert_eq!(check("aud", json!({"api": 1})), Err("invalid_claim"));
        assert_eq!(check("aud", json!("[\"api\"]")), Err("wrong_audience"));
        assert_eq!(check("aud", json!(["web", "api"])), Ok(()));
    }
}
