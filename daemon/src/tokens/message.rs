//! A token as the API sends it.

use authd_proto::{printable, v1};
use secrecy::ExposeSecret;

use crate::broker::Token;
use crate::clock::Now;
use crate::config::{NonBlank, Selected};

pub(super) fn describe(selected: &Selected, token: &Token, now: Now) -> v1::Token {
    let target = &selected.target;
    let kind = if token.is_api_key {
        v1::TokenKind::ApiKey
    } else {
        v1::TokenKind::Bearer
    };

    let scopes: &[String] = match token.contents.granted_scopes() {
        Some(granted) if !target.scopes.is_empty() => granted,
        _ => &target.scopes,
    };
    let audiences = token.contents.audiences.as_deref().unwrap_or_default();

    v1::Token {
        token: token.secret.expose_secret().to_owned(),
        kind: kind.into(),
        expires_at: token.expires_at(now),
        provider: selected.provider.name.clone(),
        profile: NonBlank::to_wire(selected.profile.as_ref()),
        org: NonBlank::to_wire(target.org.as_ref()),
        org_id: NonBlank::to_wire(token.org_id.as_ref()),
        workspace: NonBlank::to_wire(selected.workspace.as_ref()),
        workspace_id: String::new(),
        audience: NonBlank::to_wire(target.audience.as_ref()),
        audiences: audiences.iter().map(|name| printable(name)).collect(),
        resource: NonBlank::to_wire(target.resource.as_ref()),
        scopes: scopes.iter().map(|name| printable(name)).collect(),
        confirmed: token.confirmed.names(),
        warnings: Vec::new(),
    }
}
