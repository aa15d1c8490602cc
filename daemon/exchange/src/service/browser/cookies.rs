//! Values kept in the browser, encrypted and authenticated by the `cookie` crate (AES-256-GCM).
//!
//! A cookie's name is authenticated with its value, so one kind cannot pass for another. Every name
//! begins `__Host-`, which keeps other hosts of the domain from setting it.

use std::time::SystemTime;

use authd_verify::unix_now;
use axum::response::Response;
use cookie::{Cookie, CookieJar, SameSite};
use http::HeaderMap;
use http::header::{COOKIE, SET_COOKIE};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::site::Site;
use crate::error::Error;
use crate::service::refusal::Refusal;

/// What browsers keep of a cookie's name and value together.
const MAX_COOKIE_BYTES: usize = 4096;

/// A value, with the app that it is for and its end.
#[derive(Deserialize, Serialize)]
struct Envelope<T> {
    origin: String,
    expires_at: i64,
    value: T,
}

/// A cookie that holds `value` until `expires_at`, for this app alone.
pub(super) fn seal(
    site: Site<'_>,
    name: &str,
    value: &impl Serialize,
    expires_at: i64,
) -> Result<Cookie<'static>, Refusal> {
    let envelope = Envelope {
        origin: site.origin.to_string(),
        expires_at,
        value,
    };
    let json = serde_json::to_string(&envelope).map_err(cannot_set)?;

    let mut jar = CookieJar::new();
    let key = &site.keys.signer(SystemTime::now())?.cookie_key;
    jar.private_mut(key)
        .add(guarded(name, json, expires_at - unix_now()));

    let sealed = jar
        .get(name)
        .filter(|it| name.len() + it.value().len() < MAX_COOKIE_BYTES);
    sealed.cloned().ok_or_else(|| {
        let cause = "too many of this service's member entries apply to you to fit in a cookie; \
                     ask its administrator to list fewer groups";
        Refusal::forbidden("session_too_large", cause)
    })
}

/// The value in the request's cookie of this name. `None` if it is absent, altered, expired, for
/// another app, or sealed with a key that is gone.
pub(super) fn open<T: DeserializeOwned>(
    site: Site<'_>,
    headers: &HeaderMap,
    name: &str,
) -> Result<Option<T>, Refusal> {
    let Some(sealed) = sent(headers).find(|cookie| cookie.name() == name) else {
        return Ok(None);
    };

    let jar = CookieJar::new();
    let sealed = sealed.into_owned();
    let envelope: Option<Envelope<T>> = site
        .keys
        .published(SystemTime::now())?
        .find_map(|key| jar.private(&key.cookie_key).decrypt(sealed.clone()))
        .and_then(|plain| serde_json::from_str(plain.value()).ok());

    Ok(envelope
        .filter(|it| it.origin == site.origin.as_str() && unix_now() < it.expires_at)
        .map(|envelope| envelope.value))
}

/// The cookies of a request. Another program's may hold any bytes, and must not spoil ours.
pub(super) fn sent(headers: &HeaderMap) -> impl Iterator<Item = Cookie<'_>> {
    headers
        .get_all(COOKIE)
        .iter()
        .flat_map(|line| line.as_bytes().split(|byte| *byte == b';'))
        .filter_map(|pair| Cookie::parse(str::from_utf8(pair).ok()?).ok())
}

/// A cookie that makes the browser drop the one of this name.
pub(super) fn removal(name: &str) -> Cookie<'static> {
    guarded(name, String::new(), 0)
}

/// Adds cookies to a reply.
pub(super) fn set(
    mut response: Response,
    cookies: impl IntoIterator<Item = Cookie<'static>>,
) -> Result<Response, Refusal> {
    for cookie in cookies {
        let value = cookie.to_string().try_into().map_err(cannot_set)?;
        response.headers_mut().append(SET_COOKIE, value);
    }
    Ok(response)
}

fn guarded(name: &str, value: String, seconds: i64) -> Cookie<'static> {
    Cookie::build((name.to_owned(), value))
        .path("/")
        .secure(true)
        .http_only(true)
        // `Strict` would be withheld on the way back from the provider, and from every link.
        .same_site(SameSite::Lax)
        .max_age(cookie::time::Duration::seconds(seconds))
        .build()
}

fn cannot_set(cause: impl std::fmt::Display) -> Error {
    Error::Failed(format!("cannot set a cookie: {cause}"))
}
