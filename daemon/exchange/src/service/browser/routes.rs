//! The routes of a browser session.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::RawQuery;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::session::Session;
use super::sign_in::{Callback, Provider};
use super::site::Site;
use super::{LOGIN_PATH, LOGOUT_PATH, ORG_PATH, TOKEN_PATH, cookies, gate, pages};
use crate::config::Origin;
use crate::org_token::OrgToken;
use crate::service::call::Call;
use crate::service::refusal::Refusal;
use crate::service::routes::read_body;
use crate::service::{Service, orgs};
use crate::text::if_name;

pub(in crate::service) fn routes() -> Router<Arc<Service>> {
    Router::new()
        .route(
            LOGIN_PATH,
            get(async |call, RawQuery(query)| {
                show(call, "login", async |call| login(call, query).await).await
            }),
        )
        .route(
            Origin::CALLBACK_PATH,
            get(async |call, RawQuery(query)| {
                show(call, "callback", async |call| callback(call, query).await).await
            }),
        )
        .route(
            ORG_PATH,
            post(async |call, body| {
                show(call, "choose-org", async |call| {
                    choose_org(call, body).await
                })
                .await
            }),
        )
        .route(
            LOGOUT_PATH,
            get(async |call| offer_logout(&call))
                .post(async |call| show(call, "logout", async |call| logout(call)).await),
        )
        .route(
            TOKEN_PATH,
            post(async |call: Call| call.reply("session-token", async |call| token(call)).await),
        )
}

/// Runs a decision for a person, who is refused with a page.
async fn show(
    mut call: Call,
    action: &'static str,
    decide: impl AsyncFnOnce(&mut Call) -> Result<Response, Refusal>,
) -> Response {
    if call.files.config.browser.is_none() {
        return Refusal::not_found().into_response();
    }

    let outcome = call.decide(action, decide).await;
    outcome.unwrap_or_else(|refusal| pages::refusal(&refusal))
}

#[derive(Deserialize)]
struct LoginQuery {
    return_to: Option<String>,
    prompt: Option<String>,
}

/// Sends the browser to the provider. Someone who is signed in already gets the org picker.
async fn login(call: &mut Call, query: Option<String>) -> Result<Response, Refusal> {
    let files = call.files.clone();
    let site = Site::of(&files, &call.headers)?;
    let query: LoginQuery = parse_form(query.unwrap_or_default().as_bytes())?;
    let return_to = site.return_address(query.return_to.as_deref())?;

    let ask_again = query.prompt.as_deref() == Some("login");
    if !ask_again && let Some(session) = Session::of(site, &call.headers)? {
        gate::note(call, site, &session);
        return Ok(pages::picker(
            &session,
            &session.orgs(site.config),
            &return_to,
        ));
    }

    let provider = Provider::of(site, &files.verifier).await?;
    let departure = provider.begin(&call.headers, return_to, ask_again)?;
    cookies::set(see_other(departure.url.as_str()), departure.cookies)
}

/// Takes the browser back from the provider, and begins the session.
async fn callback(call: &mut Call, query: Option<String>) -> Result<Response, Refusal> {
    let files = call.files.clone();
    let site = Site::of(&files, &call.headers)?;
    let callback: Callback = parse_form(query.unwrap_or_default().as_bytes())?;
    let attempt = callback.attempt(site, &call.headers)?;

    let provider = Provider::of(site, &files.verifier).await?;
    let identity = provider.finish(&attempt, &callback).await?;
    call.note_person(&identity.issuer, &identity.subject);
    call.admit_person(&identity.issuer, &identity.subject)?;

    let session = Session::begin(site, &identity)?;
    let session_cookie = session.to_cookie(site)?;
    gate::note(call, site, &session);

    // Signing out can end only the session whose cookie the browser has.
    Session::end(site, &call.headers)?;

    let next = match session.org {
        Some(_) => attempt.return_to.into(),
        None => site.login_url(Some(&attempt.return_to)),
    };
    cookies::set(
        see_other(&next),
        [session_cookie, callback.removal_cookie()],
    )
}

#[derive(Deserialize)]
struct Choice {
    org: String,
    return_to: Option<String>,
}

/// Moves the session to another of the person's orgs. Its end stays as it was.
async fn choose_org(call: &mut Call, body: Body) -> Result<Response, Refusal> {
    let files = call.files.clone();
    let site = Site::of(&files, &call.headers)?;
    site.require_same_origin(&call.headers)?;

    let choice: Choice = parse_form(&read_body(body).await?)?;
    let return_to = site.return_address(choice.return_to.as_deref())?;

    let Some(mut session) = Session::of(site, &call.headers)? else {
        return Err(Refusal::forbidden(
            "session_ended",
            "the session has ended; sign in again",
        ));
    };
    gate::note(call, site, &session);
    call.facts.org = if_name(&choice.org);

    session
        .access(site.config, &choice.org)
        .ok_or_else(Refusal::not_a_member)?;
    session.org = Some(choice.org);
    cookies::set(see_other(return_to.as_str()), [session.to_cookie(site)?])
}

/// The page that a plain link to the logout leads to. Only its button signs out.
fn offer_logout(call: &Call) -> Response {
    if call.files.config.browser.is_none() {
        return Refusal::not_found().into_response();
    }

    match Site::of(&call.files, &call.headers).and_then(|site| Session::of(site, &call.headers)) {
        Ok(Some(session)) => pages::sign_out(&session),
        Ok(None) => pages::signed_out(),
        Err(refusal) => pages::refusal(&refusal),
    }
}

fn logout(call: &mut Call) -> Result<Response, Refusal> {
    let files = call.files.clone();
    let site = Site::of(&files, &call.headers)?;
    site.require_same_origin(&call.headers)?;

    if let Some(session) = Session::end(site, &call.headers)? {
        gate::note(call, site, &session);
    }

    let next = site.origin.url(LOGOUT_PATH);
    cookies::set(see_other(next.as_str()), [Session::removal_cookie()])
}

/// Gives the page's script an org token, which ends no later than the session.
fn token(call: &mut Call) -> Result<Response, Refusal> {
    let files = call.files.clone();
    let site = Site::of(&files, &call.headers)?;
    site.require_same_origin(&call.headers)?;

    let session = Session::of(site, &call.headers)?
        .ok_or_else(|| gate::no_session(&call.headers).with_login_url(site.login_url(None)))?;
    gate::note(call, site, &session);
    call.admit_person(&site.trust.issuer, &session.subject)?;

    let person = session
        .principal(site)
        .map_err(|refusal| refusal.with_login_url(site.login_url(None)))?;
    let mut claims = OrgToken::new(site.config, person.subject, &person.org, person.access)?;
    claims.exp = claims.exp.min(session.expires_at);
    orgs::mint(call, claims)
}

fn parse_form<T: DeserializeOwned>(form: &[u8]) -> Result<T, Refusal> {
    serde_urlencoded::from_bytes(form)
        .map_err(|cause| Refusal::bad_request(format!("the request is not understood: {cause}")))
}

fn see_other(url: &str) -> Response {
    Redirect::to(url).into_response()
}
