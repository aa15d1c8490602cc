//! The pages that a person sees. They have no script, and all outside text is escaped.

use std::fmt::{self, Display, Write};

use axum::response::{Html, IntoResponse, Response};
use http::StatusCode;
use http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS};
use url::Url;

use super::session::Session;
use super::{LOGIN_PATH, LOGOUT_PATH, ORG_PATH};
use crate::config::Org;
use crate::service::refusal::Refusal;

const HEAD: &str = include_str!("page.html");

/// Nothing loads or runs, and no other page can frame this one to steer a click.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; \
                      base-uri 'none'; frame-ancestors 'none'";

/// The person's orgs, each as a button that chooses it.
pub(super) fn picker(session: &Session, orgs: &[(&String, &Org)], return_to: &Url) -> Response {
    let who = signed_in_as(session);
    let sign_out = sign_out_form();

    if orgs.is_empty() {
        let advice = "<p>Ask an administrator to add you to one. Then sign out, and in again.</p>";
        let body = format!("{who}{advice}{sign_out}");
        return page(StatusCode::FORBIDDEN, "You are in no organization", &body);
    }

    let buttons: Vec<String> = orgs
        .iter()
        .map(|(id, org)| org_button(session, id, org))
        .collect();
    let body = format!(
        r#"{who}<form class="orgs" method="post" action="{ORG_PATH}">
<input type="hidden" name="return_to" value="{}">
{}
</form>{sign_out}"#,
        Text(return_to.as_str()),
        buttons.join("\n"),
    );
    page(StatusCode::OK, "Choose an organization", &body)
}

pub(super) fn sign_out(session: &Session) -> Response {
    let body = signed_in_as(session) + &sign_out_form();
    page(StatusCode::OK, "Sign out?", &body)
}

pub(super) fn signed_out() -> Response {
    let body = format!(
        r#"<p>You may still be signed in at your identity provider.</p>
<p><a href="{LOGIN_PATH}?prompt=login">Sign in again</a></p>"#
    );
    page(StatusCode::OK, "You are signed out", &body)
}

pub(super) fn refusal(refusal: &Refusal) -> Response {
    let body = format!(
        r#"<p>{}. <small>({})</small></p><p><a href="{LOGIN_PATH}">Start again</a></p>"#,
        Text(refusal.description.trim_end_matches('.')),
        refusal.reason,
    );

    let mut response = page(refusal.status, "That did not work", &body);
    refusal.add_retry_after(&mut response);
    response
}

fn org_button(session: &Session, id: &str, org: &Org) -> String {
    let name = Text(org.name.as_deref().unwrap_or(id));
    let value = Text(id);

    if session.org.as_deref() == Some(id) {
        return format!(
            r#"<button name="org" value="{value}" aria-current="true">{name} <small>current</small></button>"#
        );
    }
    format!(r#"<button name="org" value="{value}">{name}</button>"#)
}

fn signed_in_as(session: &Session) -> String {
    format!(
        "<p>Signed in as <b><bdi>{}</bdi></b>.</p>",
        Text(&session.name)
    )
}

fn sign_out_form() -> String {
    format!(r#"<form method="post" action="{LOGOUT_PATH}"><button>Sign out</button></form>"#)
}

fn page(status: StatusCode, title: &str, body: &str) -> Response {
    let html = format!(
        "{HEAD}<title>{title}</title>\n<main>\n<h1>{title}</h1>\n{body}\n</main>\n</html>\n"
    );
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY),
        (REFERRER_POLICY, "same-origin"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    (status, headers, Html(html)).into_response()
}

/// Text that stays text, in an element or in a quoted attribute.
struct Text<'a>(&'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            '\'' => f.write_str("&#39;"),
            _ => f.write_char(c),
        })
    }
}
