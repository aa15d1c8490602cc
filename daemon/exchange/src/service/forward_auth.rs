//! `GET /auth/check`, which a reverse proxy asks before it lets a request through.

use axum::response::{IntoResponse, Response};

use super::call::Call;
use super::credentials;
use super::refusal::Refusal;
use crate::text::is_name;

pub(super) fn check(call: &mut Call, query: &str) -> Result<Response, Refusal> {
    let principal = credentials::principal(call)?;
    let Target { org, workspace } = Target::of(query)?;
    if let Some(org) = &org {
        call.facts.org = Some(org.clone()).filter(|name| is_name(name));
    }
    call.facts.workspace = workspace.clone().filter(|name| is_name(name));
    let entered = principal.enter_org(&call.files.config, org.as_deref())?;
    principal.enter_workspace(entered, workspace.as_deref())?;
    // Each is sent even when empty, so that a proxy that copies them overwrites any from the client.
    let identity: [(&str, String); 6] = [
        ("x-auth-subject", percent_encode(&principal.subject)),
        ("x-auth-org", principal.org),
        ("x-auth-workspace", workspace.unwrap_or_default()),
        ("x-auth-roles", principal.roles.join(",")),
        ("x-auth-credential", principal.kind.to_owned()),
        ("x-auth-credential-id", principal.credential_id),
    ];
    Ok((identity, ()).into_response())
}

/// What the proxy asks about.
struct Target {
    org: Option<String>,
    workspace: Option<String>,
}

impl Target {
    /// Only the query counts: proxies pass on the client's headers, but write the query themselves.
    /// An empty workspace is none. An empty org is most likely an unset variable, and matches no credential.
    fn of(query: &str) -> Result<Self, Refusal> {
        let (mut org, mut workspace) = (None::<String>, None::<String>);
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
            let slot = match &*name {
                "org" => &mut org,
                "workspace" => &mut workspace,
                // Ignoring a misspelt `org` would let every org through.
                _ => {
                    return Err(Refusal::bad_request(
                        "unknown query parameter; use `org` and `workspace`",
                    ));
                }
            };
            if slot.replace(value.into()).is_some() {
                return Err(Refusal::bad_request(
                    "`org` and `workspace` may each be given once",
                ));
            }
        }
        Ok(Self {
            org,
            workspace: workspace.filter(|name| !name.is_empty()),
        })
    }
}

/// A provider's subject can be any text, and a header cannot.
fn percent_encode(text: &str) -> String {
    let encode = |byte: u8| match byte {
        b'!'..=b'~' if byte != b'%' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    text.bytes().map(encode).collect()
}
