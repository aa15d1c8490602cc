//! The parsers of outside input, each with what must hold of its result. `tests/fuzz` feeds them.

use std::time::Duration;

use authd_files::ConfigText;
use http::{HeaderMap, HeaderValue, header};
use secrecy::ExposeSecret;

use crate::broker::token::{Validity, claims_of, expiry};
use crate::config::{Fields, Provider, Site};
use crate::json::fields;
use crate::login::redirect::Redirect;
use crate::store::{Record, record};
use crate::upstream::{DeviceGrant, HttpResponse, Metadata, Timing, TokenResponse};

pub fn callback(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    if Redirect::parse(&text).fault(&"s".into()).is_none() {
        assert!(
            text.contains('s') || text.contains("%73"),
            "a redirect without the state is accepted"
        );
    }
}

/// The input is a status, a line for the headers that are read, and a body, with line breaks between them.
pub fn provider_reply(input: &[u8]) {
    let mut parts = input.splitn(3, |byte| *byte == b'\n');
    let status: u16 = parts
        .next()
        .and_then(|it| std::str::from_utf8(it).ok()?.parse().ok())
        .unwrap_or(200);
    let value = parts
        .next()
        .and_then(|line| HeaderValue::from_bytes(line).ok());
    let headers: HeaderMap = [header::DATE, header::RETRY_AFTER]
        .into_iter()
        .filter_map(|it| Some((it, value.clone()?)))
        .collect();
    let answer = HttpResponse::parse(
        status,
        &headers,
        parts.next().unwrap_or_default(),
        Timing::default(),
    );
    let timing = answer.timing;
    let body = match answer.accept(crate::upstream::Endpoint::Other, &["hunter2".into()]) {
        Ok(body) => fields(body),
        Err(failure) => {
            let shown = failure.explain(&Provider::default(), "it").to_string();
            assert!(
                !shown.contains("hunter2") && !shown.contains(char::is_control),
                "{shown}"
            );
            assert!(
                status < 500
                    || !failure
                        .refusal()
                        .is_some_and(crate::upstream::Refusal::ends_login),
                "an outage ends a login"
            );
            return;
        }
    };
    Metadata::new(&Provider::default(), &body).issuer_for(Some("tenant"));
    if let Ok(grant) = DeviceGrant::new(&body) {
        assert!(!grant.interval.is_zero() && authd_verify::http::is_secure(&grant.uri));
    }
    let reply = TokenResponse::new(&body, &Fields::default(), timing);
    if let Ok(token) = reply.usable_access_token() {
        assert!(!token.expose_secret().contains(char::is_whitespace));
        let end = expiry(&reply, claims_of(token).as_ref(), Duration::from_secs(300));
        assert!(Validity::new(timing.sent.moment, end, Duration::from_secs(60)).renew_at <= end);
        timing.sent.unix_at(end);
    }
}

pub fn challenge(input: &[u8]) {
    let header = String::from_utf8_lossy(input);
    if let Some(value) = authd_verify::http::bearer_parameter(&header, "resource_metadata") {
        assert!(value.len() < header.len() && header.to_lowercase().contains("bearer"));
    }
}

pub fn stored_record(input: &[u8]) {
    if let Ok(first) = record::decode::<Record>(input) {
        first.expires_at();
        let written = record::encode(&first);
        let again = record::decode::<Record>(&written).map(|second| record::encode(&second));
        assert!(
            again.is_ok_and(|again| again == written),
            "a record changes when it is stored again"
        );
    }
}

pub fn config(input: &[u8]) {
    let Ok(text) = authd_files::decode(input) else {
        return;
    };
    if let Ok(site) = Site::parse(&text) {
        assert!(!site.to_string().contains(char::is_control));
    }
    if let Ok(config) = crate::config::load(&ConfigText::new("config.toml".as_ref(), text)) {
        let mut endpoints = config
            .providers
            .values()
            .filter_map(|provider| provider.renewal_endpoint());
        assert!(endpoints.all(authd_verify::http::is_secure));
    }
}
