//! What to ask a provider for when a person signs in.

use authd_proto::v1::LoginRequest;

use crate::config::{Method, Provider, Subject};
use crate::upstream::{Metadata, Params};

const OFFLINE: &str = "offline_access";

/// The scopes, resources, hints and extra parameters of a login.
pub(super) struct Authorization<'a> {
    provider: &'a Provider,
    request: &'a LoginRequest,
    scopes: Vec<String>,
    wants_offline: bool,
}

impl<'a> Authorization<'a> {
    pub(super) fn new(
        provider: &'a Provider,
        request: &'a LoginRequest,
        metadata: &Metadata,
    ) -> Self {
        let wants_offline = provider
            .scopes
            .as_ref()
            .is_none_or(|scopes| scopes.iter().any(|scope| scope == OFFLINE));
        let scopes = scopes_for(provider, metadata);
        Self {
            provider,
            request,
            scopes,
            wants_offline,
        }
    }

    /// After `invalid_scope`: stops asking for `offline_access`, and says whether that changed anything.
    pub(super) fn drop_offline_scope(&mut self) -> bool {
        self.scopes.extract_if(.., |scope| scope == OFFLINE).count() > 0
    }

    pub(super) fn is_openid(&self) -> bool {
        self.scopes.iter().any(|scope| scope == "openid")
    }

    pub(super) fn params(&self) -> Params {
        let provider = self.provider;
        let mut named = provider.params.clone();
        if self.wants_offline {
            // OpenID Connect ignores `offline_access` without consent. Where the scope itself is not
            // understood, `access_type` is the usual way to ask.
            named.entry("prompt".into()).or_insert("consent".into());
            if !self.scopes.iter().any(|scope| scope == OFFLINE) {
                named
                    .entry("access_type".into())
                    .or_insert("offline".into());
            }
        }
        named.extend(hints(provider, self.request));
        named.insert("scope".into(), self.scopes.join(" "));

        let for_exchange = match &provider.exchange.subject {
            Subject::Resource(resource) => Some(resource),
            _ => None,
        };
        let mut params: Params = named.into_iter().collect();
        for resource in provider
            .resource
            .iter()
            .chain(&*provider.resources)
            .chain(for_exchange)
        {
            let param = ("resource".to_owned(), resource.clone());
            if !params.contains(&param) {
                params.push(param);
            }
        }
        params.retain(|(_, value)| !value.is_empty());
        params
    }
}

/// The scopes that a person's login asks for.
pub(crate) fn scopes_for(provider: &Provider, metadata: &Metadata) -> Vec<String> {
    let is_listed = |scope: &str| metadata.scopes.iter().any(|listed| listed == scope);
    let is_possible = |scope: &str| metadata.scopes.is_empty() || is_listed(scope);
    let defaults = || {
        let openid = Some("openid").filter(|scope| is_possible(scope) && metadata.jwks.is_some());
        let about_person = ["profile", "email"]
            .into_iter()
            .filter(|scope| is_listed(scope));
        openid
            .into_iter()
            .chain(about_person)
            .chain([OFFLINE])
            .map(str::to_owned)
            .collect()
    };
    let mut scopes: Vec<String> = provider
        .scopes
        .as_deref()
        .map_or_else(defaults, <[String]>::to_vec);
    scopes.retain(|scope| scope != OFFLINE || is_possible(OFFLINE));
    scopes
}

/// The hints that were given, under the names that the provider knows.
pub(super) fn hints(provider: &Provider, request: &LoginRequest) -> Params {
    let usual = match provider.method {
        Method::Brokered => ["provider_hint", "tenant_hint", "identity_hint"],
        _ => ["kc_idp_hint", "organization", "login_hint"],
    };
    let names = &provider.hints;
    [
        (&names.idp, &request.idp_hint),
        (&names.tenant, &request.tenant_hint),
        (&names.identity, &request.identity_hint),
    ]
    .into_iter()
    .zip(usual)
    .filter(|((_, value), _)| !value.is_empty())
    .map(|((name, value), usual)| (name.as_deref().unwrap_or(usual).to_owned(), value.clone()))
    .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn asked(table: &str, supported: &[&str]) -> String {
        let text = format!("[provider.p]\nissuer = 'https://a.test'\nclient_id = 'c'\n{table}");
        let config = crate::config::parse(&text).unwrap();
        let scopes = supported.iter().map(|scope| scope.to_string()).collect();
        let metadata = Metadata {
            scopes,
            jwks: "https://a.test/k".parse().ok(),
            ..Metadata::default()
        };
        let params =
            Authorization::new(&config.providers["p"], &LoginRequest::default(), &metadata)
                .params();
        params
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect::<Vec<_>>()
            .join("&")
    }

    #[test]
    fn a_refresh_token_is_asked_for_in_the_way_the_provider_understands() {
        assert_eq!(asked("", &[]), "prompt=consent&scope=openid offline_access");
        assert_eq!(
            asked("", &["openid", "email"]),
            "access_type=offline&prompt=consent&scope=openid email"
        );
        assert_eq!(
            asked("params.prompt = ''", &[]),
            "scope=openid offline_access"
        );
        assert_eq!(
            asked("scopes = 'read'\nresource = 'a'\nresources = 'a b'", &[]),
            "scope=read&resource=a&resource=b"
        );
    }
}
