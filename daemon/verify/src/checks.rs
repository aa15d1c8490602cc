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
        let issuer = issuer_of(claims)?;
        if issuer != self.issuer {
            return Err(Rejection::Issuer(quote(issuer)));
        }
        self.check_audience(claims)?;
        let leeway = i64::try_from(self.leeway.as_secs()).unwrap_or(i64::MAX);
        let overdue = now_unix.saturating_sub(expiry_of(claims)?);
        if overdue >= leeway {
            return Err(Rejection::Expired(overdue));
        }
        match time(claims, "nbf")?.map(|start| start.saturating_sub(now_unix)) {
            Some(early) if early > leeway => Err(Rejection::NotYetValid(early)),
            _ => Ok(()),
        }
    }

    fn check_audience(&self, claims: &Claims) -> Result<(), Rejection> {
        let found: Vec<&str> = match claims.get("aud") {
            None | Some(Value::Null) => Vec::new(),
            Some(Value::String(one)) => vec![one],
            Some(Value::Array(many)) => many.iter().filter_map(Value::as_str).collect(),
            Some(_) => return Err(Rejection::InvalidClaim("aud")),
        };
        if self
            .audiences
            .iter()
            .any(|accepted| found.contains(&accepted.as_str()))
        {
            return Ok(());
        }
        let expected = self
            .audiences
            .iter()
            .map(|name| quote(name))
            .collect::<Vec<_>>()
            .join(" or ");
        if found.is_empty() {
            return Err(Rejection::MissingAudience { expected });
        }
        Err(Rejection::Audience {
            found: quote(&found.join(", ")),
            expected,
        })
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

/// A NumericDate may have a fraction. The cast drops it, and saturates.
fn time(claims: &Claims, name: &'static str) -> Result<Option<i64>, Rejection> {
    let seconds = |value: &Value| {
        value
            .as_f64()
            .map(|s| s as i64)
            .ok_or(Rejection::InvalidClaim(name))
    };
    claims
        .get(name)
        .filter(|value| !value.is_null())
        .map(seconds)
        .transpose()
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
