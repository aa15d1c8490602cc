//! The parsers of outside input, each with what must hold of its result. `tests/fuzz` feeds them.

use std::time::Duration;

use authd_files::ConfigText;
use authd_verify::http::is_secure;
use http::{HeaderMap, HeaderValue, header};
use secrecy::ExposeSecret;

use crate::broker::token::{Validity, claims_of, expiry};
use crate::config::{Fields, Provider, Site};
use crate::json::{JsonObject, fields};
use crate::login::redirect::Redirect;
use crate::store::{Record, record};
use crate::upstream::{
    DeviceGrant, Endpoint, Failure, HttpResponse, Metadata, Refusal, Timing, TokenResponse,
};

/// The state of the login that a redirect is held against. It is no part of any parameter's name.
const STATE: &str = "Zq7";

/// A secret that was in the request, and so must be in no error.
const SENT_SECRET: &str = "hunter2";

pub fn callback(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let is_accepted = Redirect::parse(&text).fault(&STATE.into()).is_none();

    assert!(
        !is_accepted || has_state(&text),
        "a redirect without the state is accepted"
    );
}

/// The input is a status, a line for the headers that are read, and a body, with line breaks between
/// them.
pub fn provider_reply(input: &[u8]) {
    let mut parts = input.splitn(3, |byte| *byte == b'\n');
    let status = parts.next().and_then(status_in).unwrap_or(200);
    let headers = headers_with(parts.next().unwrap_or_default());
    let body = parts.next().unwrap_or_default();

    let response = HttpResponse::parse(status, &headers, body, Timing::default());
    let timing = response.timing;
    match response.accept(Endpoint::Other, &[SENT_SECRET.into()]) {
        Ok(body) => check_success(&fields(body), timing),
        Err(failure) => check_failure(&failure, status),
    }
}

pub fn challenge(input: &[u8]) {
    let header = String::from_utf8_lossy(input);
    if let Some(value) = authd_verify::http::bearer_parameter(&header, "resource_metadata") {
        assert!(value.len() < header.len() && header.to_lowercase().contains("bearer"));
    }
}

pub fn stored_record(input: &[u8]) {
    let Ok(first) = record::decode::<Record>(input) else {
        return;
    };
    first.expires_at();

    let written = record::encode(&first);
    let again = record::decode::<Record>(&written).map(|second| record::encode(&second));
    assert!(
        again.is_ok_and(|again| again == written),
        "a record changes when it is stored again"
    );
}

pub fn config(input: &[u8]) {
    let Ok(text) = authd_files::decode(input) else {
        return;
    };
    if let Ok(site) = Site::parse(&text) {
        assert!(!site.to_string().contains(char::is_control));
    }

    let Ok(config) = crate::config::load(&ConfigText::new("config.toml".as_ref(), text)) else {
        return;
    };
    for provider in config.providers.values() {
        assert!(provider.renewal_endpoint().is_none_or(is_secure));
    }
}

/// Whether the state is in a redirect, judged without the parser under test.
fn has_state(redirect: &str) -> bool {
    let decoded = percent_encoding::percent_decode_str(redirect).decode_utf8_lossy();
    decoded.contains(&format!("state={STATE}"))
}

fn status_in(line: &[u8]) -> Option<u16> {
    str::from_utf8(line).ok()?.parse().ok()
}

/// The headers that are read, each with this value.
fn headers_with(value: &[u8]) -> HeaderMap {
    let Ok(value) = HeaderValue::from_bytes(value) else {
        return HeaderMap::new();
    };
    HeaderMap::from_iter([(header::DATE, value.clone()), (header::RETRY_AFTER, value)])
}

fn check_failure(failure: &Failure, status: u16) {
    let shown = failure.explain(&Provider::default(), "it").to_string();
    assert!(
        !shown.contains(SENT_SECRET) && !shown.contains(char::is_control),
        "{shown}"
    );

    let ends_login = failure.refusal().is_some_and(Refusal::ends_login);
    assert!(status < 500 || !ends_login, "an outage ends a login");
}

/// Reads a body as each kind of reply in turn.
fn check_success(body: &JsonObject, timing: Timing) {
    Metadata::new(&Provider::default(), body).issuer_for(Some("tenant"));

    if let Ok(grant) = DeviceGrant::new(body) {
        assert!(!grant.interval.is_zero() && is_secure(&grant.uri));
    }

    let reply = TokenResponse::new(body, &Fields::default(), timing);
    let Ok(token) = reply.usable_access_token() else {
        return;
    };
    assert!(!token.expose_secret().contains(char::is_whitespace));

    let end = expiry(&reply, claims_of(token).as_ref(), Duration::from_secs(300));
    assert!(Validity::new(timing.sent.moment, end, Duration::from_secs(60)).renew_at <= end);
    timing.sent.unix_at(end);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_check_for_the_state_can_fail_and_the_seed_reaches_it() {
        assert!(!has_state("/callback?code=c&state=other&iss=Zq7"));
        assert!(has_state("code=c&st%61te=%5Aq7"));

        let seed = include_str!("../../tests/fuzz/seeds/callback/redirect");
        assert_eq!(Redirect::parse(seed).fault(&STATE.into()), None);
        callback(seed.as_bytes());
    }
}
