//! `GET /auth/check`, which a reverse proxy asks before it lets a request through.

use axum::response::{IntoResponse, Response};
use http::HeaderName;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::call::Call;
use super::principal::Principal;
use super::refusal::Refusal;
use super::{browser, credentials};
use crate::text::if_name;

const SUBJECT: HeaderName = HeaderName::from_static("x-auth-subject");
const ORG: HeaderName = HeaderName::from_static("x-auth-org");
const WORKSPACE: HeaderName = HeaderName::from_static("x-auth-workspace");
const ROLES: HeaderName = HeaderName::from_static("x-auth-roles");
const CREDENTIAL: HeaderName = HeaderName::from_static("x-auth-credential");
const CREDENTIAL_ID: HeaderName = HeaderName::from_static("x-auth-credential-id");

/// What is encoded in a subject, beside all that is not ASCII. A provider's can be any text.
const UNFIT_FOR_HEADERS: &AsciiSet = &CONTROLS.add(b' ').add(b'%');

pub(super) fn check(call: &mut Call, query: &str) -> Result<Response, Refusal> {
    // A request that sends a credential is judged by that alone, whatever its cookies.
    let target = Target::of(query);
    let principal = if credentials::are_sent(&call.headers) {
        credentials::principal(call)?
    } else {
        let org = target
            .as_ref()
            .ok()
            .and_then(|target| target.org.as_deref());
        browser::principal(call, org)?
    };

    let Target { org, workspace } = target?;
    if let Some(org) = &org {
        call.facts.org = if_name(org);
    }
    call.facts.workspace = workspace.as_deref().and_then(if_name);

    let entered = principal.enter_org(&call.files.config, org.as_deref())?;
    principal.enter_workspace(entered, workspace.as_deref())?;
    Ok(identity_headers(principal, workspace))
}

/// The reply that lets a request through. Each header is sent even when empty, so that a proxy
/// that copies them overwrites any from the client.
fn identity_headers(principal: Principal, workspace: Option<String>) -> Response {
    let subject = utf8_percent_encode(&principal.subject, UNFIT_FOR_HEADERS).collect();
    let roles = principal.access.roles_in(workspace.as_deref()).join(",");

    let headers: [(HeaderName, String); 6] = [
        (SUBJECT, subject),
        (ORG, principal.org),
        (WORKSPACE, workspace.unwrap_or_default()),
        (ROLES, roles),
        (CREDENTIAL, principal.kind.name().to_owned()),
        (CREDENTIAL_ID, principal.credential_id),
    ];
    headers.into_response()
}

/// What the proxy asks about.
#[derive(Default)]
struct Target {
    /// An empty one is most likely an unset variable, and matches no credential.
    org: Option<String>,
    /// An empty one counts as none.
    workspace: Option<String>,
}

impl Target {
    /// Reads the query. Proxies pass on the client's headers, but write the query themselves.
    fn of(query: &str) -> Result<Self, Refusal> {
        let mut target = Self::default();

        for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
            let slot = match &*name {
                "org" => &mut target.org,
                "workspace" => &mut target.workspace,
                // Ignoring a misspelt `org` would let every org through.
                _ => {
                    let cause = "unknown query parameter; use `org` and `workspace`";
                    return Err(Refusal::bad_request(cause));
                }
            };

            if slot.is_some() {
                return Err(Refusal::bad_request(
                    "`org` and `workspace` may each be given once",
                ));
            }
            *slot = Some(value.into());
        }

        target.workspace.take_if(|name| name.is_empty());
        Ok(target)
    }
}
