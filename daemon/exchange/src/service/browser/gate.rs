//! The session's part in `/auth/check`.

use http::header::ORIGIN;
use http::{HeaderMap, HeaderName};

use super::session::Session;
use super::site::{Site, is_navigation, text};
use crate::service::call::Call;
use crate::service::principal::Principal;
use crate::service::refusal::Refusal;

/// The proxy tells of the browser's own request in these.
const FORWARDED_METHOD: HeaderName = HeaderName::from_static("x-forwarded-method");
const FORWARDED_URI: HeaderName = HeaderName::from_static("x-forwarded-uri");

/// The person whose session a request with no other credential has.
///
/// If signing in or choosing an org would help, the refusal leads there.
pub(in crate::service) fn principal(
    call: &mut Call,
    asked_org: Option<&str>,
) -> Result<Principal, Refusal> {
    let files = call.files.clone();
    let Ok(site) = Site::of(&files, &call.headers) else {
        return Err(Refusal::no_credential());
    };

    let Some(session) = Session::of(site, &call.headers)? else {
        return Err(lead_to_login(
            site,
            &call.headers,
            no_session(&call.headers),
        ));
    };
    note(call, site, &session);

    // The browser adds the cookie whichever page makes the request. One that may change something,
    // or that a script or a WebSocket makes, must come from the app itself.
    if !is_reading(&call.headers) || call.headers.contains_key(ORIGIN) {
        site.require_same_origin(&call.headers)?;
    }

    let principal = session
        .principal(site)
        .map_err(|refusal| lead_to_login(site, &call.headers, refusal))?;

    // Switching helps only if the org that is asked for is another of theirs.
    if asked_org.is_some_and(|org| session.access(site.config, org).is_some()) {
        principal
            .enter_org(site.config, asked_org)
            .map_err(|refusal| lead_to_login(site, &call.headers, refusal))?;
    }
    Ok(principal)
}

/// Puts the session in the audit line.
pub(super) fn note(call: &mut Call, site: Site<'_>, session: &Session) {
    call.note_person(&site.trust.issuer, &session.subject);
    call.facts.org.clone_from(&session.org);
    call.facts.session_id = Some(session.id.clone());
}

pub(super) fn no_session(headers: &HeaderMap) -> Refusal {
    if Session::is_sent(headers) {
        return Refusal::unauthorized("session_ended", "the session has ended; sign in again");
    }
    Refusal::no_credential()
}

/// Sends a person who is opening a page to the login page, and tells a script where that is.
fn lead_to_login(site: Site<'_>, headers: &HeaderMap, refusal: Refusal) -> Refusal {
    if !is_navigation(headers) {
        return refusal.with_login_url(site.login_url(None));
    }

    // A form's fields would be lost on the way, so there is no going back to one.
    let page = text(headers, &FORWARDED_URI).filter(|_| is_reading(headers));
    let return_to = site.return_address(page).ok();
    refusal.into_redirect(site.login_url(return_to.as_ref()))
}

/// Whether the browser's request only reads. If the proxy does not say, `Origin` still gives away
/// a change, since browsers send it with every one.
fn is_reading(headers: &HeaderMap) -> bool {
    let mut methods = headers.get_all(FORWARDED_METHOD).iter();
    methods.all(|method| method == "GET" || method == "HEAD")
}
