//! What a provider says of itself, under what the config overrides.

use authd_proto::{Error, Reason, Result};
use serde_json::Value;
use url::Url;

use crate::config::{Provider, Setup};
use crate::json::{JsonObject, text};

/// What a multi-tenant provider has in its issuer, in place of the tenant's id.
const TENANT_PLACEHOLDER: &str = "{tenantid}";

/// A provider's endpoints and abilities. A list is empty if the provider does not state it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Metadata {
    /// Exactly as advertised.
    pub issuer: String,
    /// Whether it came from an OpenID configuration.
    pub is_openid: bool,

    pub authorization: Option<Url>,
    pub pushed_authorization: Option<Url>,
    pub device_authorization: Option<Url>,
    pub token: Option<Url>,
    pub revocation: Option<Url>,
    pub jwks: Option<Url>,
    pub registration: Option<Url>,

    pub scopes: Vec<String>,
    pub grants: Vec<String>,
    pub prompts: Vec<String>,
    pub client_auth_methods: Vec<String>,

    /// Whether it promises RFC 9207's `iss` in every redirect.
    pub sends_iss: bool,
    /// Whether every client must push its authorization requests (RFC 9126).
    pub requires_pushing: bool,
    pub supports_dpop: bool,
    /// Whether a client's id may be the URL of its metadata.
    pub takes_client_urls: bool,
}

impl Metadata {
    /// Reads a document, whoever it is from.
    pub(crate) fn new(provider: &Provider, document: &JsonObject) -> Self {
        let set = &provider.endpoints;
        let reader = Reader(document);

        Self {
            issuer: text(document, "issuer").unwrap_or_else(|| provider.issuer.clone()),
            is_openid: false,
            authorization: reader.url(set.authorization.as_ref(), "authorization_endpoint"),
            pushed_authorization: reader.url(
                set.pushed_authorization.as_ref(),
                "pushed_authorization_request_endpoint",
            ),
            device_authorization: reader.url(
                set.device_authorization.as_ref(),
                "device_authorization_endpoint",
            ),
            token: reader.url(set.token.as_ref(), "token_endpoint"),
            revocation: reader.url(set.revocation.as_ref(), "revocation_endpoint"),
            jwks: reader.url(set.jwks.as_ref(), "jwks_uri"),
            registration: reader.url(set.registration.as_ref(), "registration_endpoint"),
            scopes: reader.list("scopes_supported"),
            grants: reader.list("grant_types_supported"),
            prompts: reader.list("prompt_values_supported"),
            client_auth_methods: reader.list("token_endpoint_auth_methods_supported"),
            sends_iss: reader.flag("authorization_response_iss_parameter_supported"),
            requires_pushing: reader.flag("require_pushed_authorization_requests"),
            supports_dpop: !reader.list("dpop_signing_alg_values_supported").is_empty(),
            takes_client_urls: reader.flag("client_id_metadata_document_supported"),
        }
    }

    /// Checks that this is the metadata of the configured issuer.
    pub(super) fn check_issuer(&self, provider: &Provider) -> Result<()> {
        let advertised = self.issuer.trim_end_matches('/');
        let configured = provider.issuer.trim_end_matches('/');
        if advertised == configured
            || (provider.multi_tenant && fills_tenant(advertised, configured))
        {
            return Ok(());
        }

        let message = format!(
            "the provider at {} says that its issuer is {}",
            provider.issuer, self.issuer
        );
        Err(Error::new(Reason::Config, message).with_remedy(self.issuer_remedy(provider)))
    }

    pub(crate) fn lists_scope(&self, scope: &str) -> bool {
        self.scopes.iter().any(|listed| listed == scope)
    }

    pub(crate) fn lists_grant(&self, grant: &str) -> bool {
        self.grants.iter().any(|listed| listed == grant)
    }

    pub(crate) fn lists_client_auth(&self, method: &str) -> bool {
        self.client_auth_methods
            .iter()
            .any(|listed| listed == method)
    }

    /// Whether `issuer`, from a redirect, is this provider.
    pub(crate) fn is_issuer(&self, issuer: &str) -> bool {
        issuer == self.issuer || fills_tenant(&self.issuer, issuer)
    }

    /// The issuer that an ID token of this tenant must name.
    pub(crate) fn issuer_for(&self, tenant: Option<&str>) -> Option<String> {
        if !self.issuer.contains(TENANT_PLACEHOLDER) {
            return Some(self.issuer.clone());
        }

        let issuer = self.issuer.replace(TENANT_PLACEHOLDER, tenant?);
        fills_tenant(&self.issuer, &issuer).then_some(issuer)
    }

    fn issuer_remedy(&self, provider: &Provider) -> String {
        let configured = provider.issuer.trim_end_matches('/');
        if let Some(outdated) = &Setup::of(provider.preset.as_deref()).outdated
            && !self.issuer.ends_with(&outdated.issuer_suffix)
            && !configured.ends_with(&outdated.issuer_suffix)
        {
            return format!("use the URL {configured}{}", outdated.issuer_suffix);
        }

        if self.issuer.contains(TENANT_PLACEHOLDER) {
            return "if this is Microsoft Entra, use the `entra` preset".into();
        }
        "if you trust that issuer, configure it exactly so".into()
    }
}

/// An endpoint that must be there, with `key` its name under `[endpoints]`.
pub(crate) fn required(provider: &Provider, key: &str, url: Option<&Url>) -> Result<Url> {
    if let Some(url) = url.filter(|url| authd_verify::http::is_secure(url)) {
        return Ok(url.clone());
    }

    let name = &provider.name;
    let message = format!("`{name}` advertises no https `{key}` endpoint");
    let setter = provider.setter(&format!("endpoints.{key}=URL"));
    let remedy = format!("if it has one, name it with {setter}");
    Err(Error::new(Reason::Config, message).with_remedy(remedy))
}

struct Reader<'a>(&'a JsonObject);

impl Reader<'_> {
    fn url(&self, configured: Option<&Url>, field: &str) -> Option<Url> {
        configured
            .cloned()
            .or_else(|| Url::parse(&text(self.0, field)?).ok())
    }

    fn list(&self, field: &str) -> Vec<String> {
        self.0
            .get(field)
            .map(authd_verify::names)
            .unwrap_or_default()
    }

    fn flag(&self, field: &str) -> bool {
        self.0.get(field) == Some(&Value::Bool(true))
    }
}

/// Whether `issuer` is `template` with one path segment in the placeholder's place.
fn fills_tenant(template: &str, issuer: &str) -> bool {
    let Some((before, after)) = template.split_once(TENANT_PLACEHOLDER) else {
        return false;
    };
    let is_in_path = before.ends_with('/') && !before.ends_with("//");

    let tenant = issuer
        .strip_prefix(before)
        .and_then(|rest| rest.strip_suffix(after));
    is_in_path && tenant.is_some_and(|tenant| !tenant.is_empty() && !tenant.contains(['/', '{']))
}
