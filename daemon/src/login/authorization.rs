//! What to ask a provider for when a person signs in, and what to ask for after a refusal.

use std::collections::BTreeMap;

use authd_proto::v1::LoginRequest;

use super::scopes::{LoginScopes, is_wildcard};
use crate::config::{ExchangeKind, Parameter, Provider, Subject, Target};
use crate::narrowing::{self, OFFLINE, is_about_identity};
use crate::upstream::{Metadata, Params, Refusal};

/// The scopes, resources, hints and further parameters of a login.
#[derive(Clone)]
pub(super) struct Authorization {
    scopes: LoginScopes,
    resources: Vec<String>,
    /// From the config and the command. An empty value switches a parameter off.
    named: BTreeMap<String, String>,
    /// Whether the login is meant to outlive the browser's session.
    wants_offline: bool,
    /// OpenID Connect ignores `offline_access` unless the person is asked for consent.
    can_ask_consent: bool,
    /// Whether an offline login would keep only the first org that a token is asked for.
    offline_pins_org: bool,
    /// What the person should know of the scopes that were given up.
    pub warnings: Vec<String>,
}

impl Authorization {
    /// What the config asks for, and what tokens for `target` will need.
    pub(super) fn new(
        provider: &Provider,
        request: &LoginRequest,
        target: &Target,
        metadata: &Metadata,
    ) -> Self {
        let scopes = LoginScopes::of(provider, metadata);
        let mut optional = provider.optional_scopes.iter().flat_map(|all| all.iter());
        let wants_offline = provider.scopes.is_none()
            || scopes.contains(OFFLINE)
            || optional.any(|scope| scope == OFFLINE);

        let prompts = &metadata.prompts;
        let mut authorization = Self {
            scopes,
            resources: configured_resources(provider),
            named: provider.params.clone(),
            wants_offline,
            can_ask_consent: prompts.is_empty() || prompts.iter().any(|word| word == "consent"),
            offline_pins_org: provider.offline_pins_org
                && provider.exchange.kind == ExchangeKind::Refresh,
            warnings: Vec::new(),
        };
        authorization.named.extend(hints(provider, request));
        authorization.add_target(provider, target, metadata);
        authorization
    }

    pub(super) fn scopes(&self) -> Vec<String> {
        self.scopes.all()
    }

    pub(super) fn is_openid(&self) -> bool {
        self.scopes.contains("openid")
    }

    /// Every parameter but the scope.
    pub(super) fn params(&self) -> Params {
        let mut named = self.named.clone();
        if self.wants_offline && self.can_ask_consent {
            named.entry("prompt".into()).or_insert("consent".into());
        }
        // Where the scope is not understood, this is the usual way to ask.
        if self.wants_offline && !self.scopes.contains(OFFLINE) {
            named
                .entry("access_type".into())
                .or_insert("offline".into());
        }

        let mut params: Params = named.into_iter().collect();
        for resource in &self.resources {
            let param = ("resource".to_owned(), resource.clone());
            if !params.contains(&param) {
                params.push(param);
            }
        }
        params.retain(|(_, value)| !value.is_empty());
        params
    }

    /// Whether this login would serve only one org, however many the person has.
    pub(super) fn pins_org(&self) -> bool {
        self.offline_pins_org && self.scopes.contains(OFFLINE)
    }

    /// Whether the number of the person's orgs should decide between an online and an offline login.
    pub(super) fn depends_on_orgs(&self) -> bool {
        let may_be_online = self.scopes.optional.iter().any(|scope| scope == OFFLINE);
        let shows_every_org = self.scopes().iter().any(|scope| is_wildcard(scope));
        self.pins_org() && may_be_online && shows_every_org
    }

    /// The same request, for a login that ends with the provider's session.
    pub(super) fn online(&self) -> Self {
        let mut online = self.without_offline_scope();
        online.wants_offline = false;
        online
    }

    /// The same request for an offline login, made by someone who has just signed in.
    pub(super) fn then_offline(&self) -> Self {
        let mut offline = self.clone();
        offline.scopes.optional.push(OFFLINE.to_owned());
        offline.named.insert("prompt".into(), String::new());
        offline
    }

    /// A smaller request that may pass where this one was refused.
    pub(super) fn after_refusal(&self, refusal: &Refusal) -> Option<Self> {
        match refusal.code.as_str() {
            "invalid_scope" => self
                .without_wildcards()
                .or_else(|| self.after_offline_refused(refusal)),
            // The person or the client may not have offline tokens.
            "not_allowed" => self.after_offline_refused(refusal),
            _ => None,
        }
    }

    /// The request without its optional wildcards, which not every client may ask for.
    pub(super) fn without_wildcards(&self) -> Option<Self> {
        let mut smaller = self.clone();
        smaller.scopes.optional.retain(|scope| !is_wildcard(scope));
        (smaller.scopes != self.scopes).then_some(smaller)
    }

    fn after_offline_refused(&self, refusal: &Refusal) -> Option<Self> {
        if !self.scopes.contains(OFFLINE) {
            return None;
        }

        let mut smaller = self.without_offline_scope();
        if self.scopes.required.iter().any(|scope| scope == OFFLINE) {
            smaller.warnings.push(format!(
                "this login is without `{OFFLINE}`, which the provider refused: {refusal}"
            ));
        }
        Some(smaller)
    }

    fn without_offline_scope(&self) -> Self {
        let mut smaller = self.clone();
        smaller.scopes.required.retain(|scope| scope != OFFLINE);
        smaller.scopes.optional.retain(|scope| scope != OFFLINE);
        smaller
    }

    /// Asks now for what a token for `target` will be narrowed to.
    fn add_target(&mut self, provider: &Provider, target: &Target, metadata: &Metadata) {
        let exchange = &provider.exchange;
        // There, the tokens come from a service that asks nothing of the login.
        if exchange.kind == ExchangeKind::OrgEndpoint {
            return;
        }

        // Such a provider takes one API at a time, and its refresh token is good for them all.
        if provider.refresh_sends_scope && target.names_an_api() {
            self.scopes
                .required
                .retain(|scope| is_about_identity(scope));
        }
        for scope in narrowing::scopes_of_target(provider, target) {
            if !self.scopes.covers(&scope) {
                self.scopes.require(&scope);
            }
        }

        if let (Parameter::Named(name), Some(org)) = (&exchange.org_param, &target.org) {
            self.add_param(name, org);
        }
        if let Some(resource) = &target.resource
            && exchange.audience_param != Parameter::Unsupported
        {
            self.add_param("resource", resource);
        }

        let Some(audience) = &target.audience else {
            return;
        };
        if let Some(name) = narrowing::audience_parameter(provider, exchange.kind) {
            self.add_param(name, audience);
        }
        // A scope is how some providers add an audience, and it usually has the audience's name.
        if metadata.lists_scope(audience) {
            self.scopes.require(audience);
        }
    }

    /// Sets a parameter. Only `resource` may come more than once.
    fn add_param(&mut self, name: &str, value: &str) {
        if name == "resource" {
            self.resources.push(value.to_owned());
        } else {
            self.named.insert(name.to_owned(), value.to_owned());
        }
    }
}

/// The hints that were given, under the names that the provider knows.
pub(super) fn hints(provider: &Provider, request: &LoginRequest) -> Params {
    let names = &provider.hints;

    let mut params = Params::new();
    for (name, value) in [
        (&names.idp, &request.idp_hint),
        (&names.tenant, &request.tenant_hint),
        (&names.identity, &request.identity_hint),
    ] {
        let name = name.as_deref().unwrap_or_default();
        if !name.is_empty() && !value.is_empty() {
            params.push((name.to_owned(), value.clone()));
        }
    }
    params
}

fn configured_resources(provider: &Provider) -> Vec<String> {
    let mut resources: Vec<String> = provider.resource.iter().cloned().collect();
    resources.extend_from_slice(&provider.resources);
    if let Subject::Resource(resource) = &provider.exchange.subject {
        resources.push(resource.clone());
    }
    resources
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEYCLOAK: &str = "openid offline_access organization reports";

    fn authorization(table: &str, published: &str, target: &Target) -> Authorization {
        let text = format!("[provider.p]\nissuer = 'https://a.test'\nclient_id = 'c'\n{table}");
        let config = crate::config::parse(&text).unwrap();
        let metadata = Metadata {
            scopes: published.split_whitespace().map(str::to_owned).collect(),
            jwks: "https://a.test/k".parse().ok(),
            is_openid: true,
            ..Metadata::default()
        };

        let request = LoginRequest::default();
        Authorization::new(&config.providers["p"], &request, target, &metadata)
    }

    fn shown(authorization: &Authorization) -> String {
        let mut parts = vec![authorization.scopes().join(" ")];
        for (name, value) in authorization.params() {
            parts.push(format!("{name}={value}"));
        }
        parts.join("; ")
    }

    #[test]
    fn a_scope_is_sent_if_it_was_named_or_is_published() {
        for (table, published, expected) in [
            (
                "",
                "openid offline_access",
                "openid offline_access; prompt=consent",
            ),
            ("", "", "openid; access_type=offline; prompt=consent"),
            (
                "",
                "email read",
                "email; access_type=offline; prompt=consent",
            ),
            (
                "scopes = 'offline_access'",
                "read",
                "offline_access; prompt=consent",
            ),
            ("params.prompt = ''", "offline_access", "offline_access"),
            (
                "scopes = 'read'\nresource = 'a'\nresources = 'a b'",
                "offline_access",
                "read; resource=a; resource=b",
            ),
            (
                "preset = 'keycloak'",
                KEYCLOAK,
                "openid profile email organization:* offline_access",
            ),
            (
                "preset = 'keycloak'",
                "offline_access",
                "openid profile email offline_access",
            ),
            ("preset = 'keycloak'\nscopes = 'openid'", KEYCLOAK, "openid"),
        ] {
            let asked = authorization(table, published, &Target::default());
            assert_eq!(shown(&asked), expected, "{table} with {published}");
        }
    }

    #[test]
    fn a_target_is_asked_for_as_each_provider_takes_it() {
        let few = "preset = 'keycloak'\nscopes = 'openid'";
        let entra = "preset = 'entra'\nscopes = 'openid User.Read'";
        for (table, target, expected) in [
            (
                "scopes = 'a'",
                Target::of("", "api", "b"),
                "a b; audience=api",
            ),
            (
                few,
                Target::of("acme", "reports", ""),
                "openid organization:acme reports",
            ),
            (few, Target::of("", "unlisted", ""), "openid"),
            (
                "preset = 'keycloak'",
                Target::of("acme", "", ""),
                "openid profile email organization:* offline_access",
            ),
            (
                entra,
                Target::of("", "api://r", ""),
                "openid api://r/.default",
            ),
            (
                entra,
                Target::of("", "api://r", "Read"),
                "openid api://r/Read",
            ),
            (
                "preset = 'auth0'\nscopes = 'openid'",
                Target::of("o", "api", ""),
                "openid; audience=api; organization=o",
            ),
        ] {
            let asked = authorization(table, KEYCLOAK, &target);
            assert_eq!(shown(&asked), expected, "{table} for {target}");
        }
    }

    #[test]
    fn only_an_offline_login_that_nobody_named_depends_on_the_orgs() {
        for (keys, depends) in [
            ("", true),
            ("scopes = 'offline_access organization:*'", false),
            ("optional_scopes = 'offline_access'", false),
            ("exchange.kind = 'token-exchange'", false),
        ] {
            let table = format!("preset = 'keycloak'\n{keys}");
            let asked = authorization(&table, KEYCLOAK, &Target::default());
            assert_eq!(asked.depends_on_orgs(), depends, "{keys}");
        }
    }

    #[test]
    fn refusals_take_away_the_wildcard_and_then_offline_access_and_no_more() {
        let refusal = Refusal {
            code: "invalid_scope".into(),
            ..Refusal::default()
        };
        let first = authorization("preset = 'keycloak'", KEYCLOAK, &Target::default());

        let tries = std::iter::successors(Some(first), |last| last.after_refusal(&refusal));
        let scopes: Vec<String> = tries.map(|asked| asked.scopes()[3..].join(" ")).collect();
        assert_eq!(
            scopes,
            ["organization:* offline_access", "offline_access", ""]
        );
    }
}
