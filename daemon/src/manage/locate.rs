//! Finding the issuer from a URL that may be its own, or that of an API it protects.

use authd_proto::{Error, Reason, Result};
use authd_verify::http::is_secure;
use authd_verify::{Claims, names};
use toml_edit::Value;
use url::{Host, Url};

use super::add_provider::Table;
use crate::config::Provider;
use crate::json::{fields, text};
use crate::upstream::{Http, Request, challenge, configured, metadata};

const RESOURCE_METADATA: &str = "/.well-known/oauth-protected-resource";
const STARDAG_CONFIG: &str = "/api/v1/auth/config";

/// Fills in `table` from the URL that `provider` has as its issuer.
pub(super) async fn locate(http: &Http, provider: &Provider, table: &mut Table) -> Result<()> {
    let url = configured(provider, "issuer", Some(&provider.issuer))?;
    let not_an_issuer = match exact_issuer(http, provider).await? {
        Ok(issuer) => {
            adopt(provider, &issuer, table);
            return Ok(());
        }
        Err(error) => error,
    };
    let search = Search {
        http,
        provider,
        url,
    };
    let issuer = if let Some(document) = search.resource_metadata().await {
        search.protected_resource(&document, table)?
    } else if let Some(document) = search.stardag_config().await {
        search.stardag(&document, table)?
    } else {
        return Err(not_an_issuer);
    };
    search.check_named(&issuer)?;
    let provider = Provider {
        issuer,
        ..provider.clone()
    };
    let issuer = exact_issuer(http, &provider).await??;
    table
        .notes
        .push(format!("{} leads to the issuer {issuer}", search.url));
    table.replace("issuer", &provider.issuer);
    adopt(&provider, &issuer, table);
    Ok(())
}

/// The issuer as it is advertised. The inner error means that the URL answers, but is no such issuer.
async fn exact_issuer(http: &Http, provider: &Provider) -> Result<Result<String>> {
    let found = metadata::fetch(http, provider).await;
    let document = found
        .map_err(|failure| failure.explain(provider, "the discovery request"))?
        .map(|(it, _)| it);
    if document.is_none() && provider.endpoints.token.is_none() {
        let message = format!(
            "{} has no OpenID Connect, RFC 8414 or RFC 9728 metadata",
            provider.issuer
        );
        let remedy =
            "give the issuer's URL, or name the endpoints with --set endpoints.token=URL and so on";
        return Ok(Err(Error::new(Reason::Config, message).with_remedy(remedy)));
    }
    // A service that only publishes keys, as auth-exchange does, is no place to sign in.
    Ok(metadata::interpret(provider, document.as_ref())
        .and_then(|it| metadata::required(provider, "token", it.token.as_ref()).map(|_| it.issuer)))
}

fn adopt(provider: &Provider, advertised: &str, table: &mut Table) {
    if advertised != provider.issuer
        && advertised.trim_end_matches('/') == provider.issuer.trim_end_matches('/')
    {
        table.replace("issuer", advertised);
    }
}

struct Search<'a> {
    http: &'a Http,
    provider: &'a Provider,
    url: Url,
}

impl Search<'_> {
    /// RFC 9728: at the well-known place for the URL, where its challenge points, or at the host's root.
    async fn resource_metadata(&self) -> Option<Claims> {
        let well_known = |path: &str| self.url.join(&format!("{RESOURCE_METADATA}{path}")).ok();
        let fetch = async |url: Option<Url>| {
            self.get(url?)
                .await
                .filter(|it| it.contains_key("resource"))
        };
        let challenged = async || {
            let answer = self
                .http
                .send(self.provider, &Request::get(self.url.clone()))
                .await
                .ok()?;
            let url = challenge::bearer_parameter(&answer.challenge, "resource_metadata")?;
            self.check_named(&url).ok()
        };
        if let Some(document) = fetch(well_known(self.url.path().trim_end_matches('/'))).await {
            return Some(document);
        }
        if let Some(document) = fetch(challenged().await).await {
            return Some(document);
        }
        fetch(well_known("")).await
    }

    async fn stardag_config(&self) -> Option<Claims> {
        let url = Url::parse(&format!("{}{STARDAG_CONFIG}", self.api())).ok()?;
        self.get(url)
            .await
            .filter(|document| document.contains_key("oidc_issuer"))
    }

    /// Takes what the metadata offers, and returns its issuer.
    fn protected_resource(&self, document: &Claims, table: &mut Table) -> Result<String> {
        // Otherwise one API could have tokens for another sent to itself.
        let resource = text(document, "resource").filter(|resource| self.is_own(resource));
        let resource = resource
            .ok_or_else(|| self.unusable("its metadata describes a resource on another host"))?;
        let issuer = document
            .get("authorization_servers")
            .map(names)
            .unwrap_or_default()
            .into_iter()
            .next();
        let issuer =
            issuer.ok_or_else(|| self.unusable("its metadata names no authorization server"))?;

        let client_id = ["authd_client_id", "kairos_cli_client_id"]
            .iter()
            .find_map(|key| text(document, key));
        table.offer("client_id", client_id.unwrap_or_default());
        let mut scopes = document
            .get("scopes_supported")
            .map(names)
            .unwrap_or_default();
        if !scopes.is_empty() && !scopes.iter().any(|scope| scope == "offline_access") {
            scopes.push("offline_access".into());
        }
        table.offer("scopes", Value::from_iter(scopes));
        table.offer("api_url", self.api());
        let params = document
            .get("authorization_request_parameters")
            .and_then(|params| params.as_object());
        if let Some(prompt) = params.and_then(|params| text(params, "prompt")) {
            let lacks_consent = !prompt.split(' ').any(|word| word == "consent");
            table.offer(
                "params.prompt",
                if lacks_consent {
                    format!("{prompt} consent")
                } else {
                    prompt
                },
            );
        }

        let Some(exchange) = document
            .get("authd_exchange")
            .and_then(|exchange| exchange.as_object())
        else {
            // Presets stand for providers that refuse resource indicators or have their own.
            table.offer(
                "resource",
                if self.provider.preset.is_none() {
                    &resource
                } else {
                    ""
                },
            );
            return Ok(issuer);
        };
        if !text(exchange, "url").is_some_and(|url| self.is_own(&url)) {
            return Err(self.unusable("its metadata names an exchange on another host"));
        }
        for key in ["kind", "url", "subject", "resource"] {
            table.offer(
                &format!("exchange.{key}"),
                text(exchange, key).unwrap_or_default(),
            );
        }
        table
            .notes
            .push(format!("org tokens come from {}", self.api()));
        Ok(issuer)
    }

    fn stardag(&self, document: &Claims, table: &mut Table) -> Result<String> {
        let issuer = text(document, "oidc_issuer").ok_or_else(|| {
            self.unusable("it has no OIDC issuer")
                .with_remedy("add it with --set method=api-key, and sign in with a key")
        })?;
        table.offer("preset", "stardag");
        table.replace("api_url", self.api());
        table.offer(
            "client_id",
            text(document, "oidc_client_id").unwrap_or_default(),
        );
        Ok(issuer)
    }

    /// A remote server must not be able to point the daemon at this machine's own ports.
    fn check_named(&self, url: &str) -> Result<Url> {
        let is_local = |url: &Url| match url.host() {
            Some(Host::Domain(name)) => name == "localhost",
            Some(Host::Ipv4(address)) => address.is_loopback() || address.is_unspecified(),
            Some(Host::Ipv6(address)) => {
                address.to_canonical().is_loopback() || address.is_unspecified()
            }
            None => false,
        };
        let url = Url::parse(url)
            .ok()
            .filter(|url| is_secure(url) && (is_local(&self.url) || !is_local(url)));
        url.ok_or_else(|| self.unusable("it names an issuer that is not a remote https URL"))
    }

    async fn get(&self, url: Url) -> Option<Claims> {
        self.http
            .call(self.provider, Request::get(url))
            .await
            .ok()
            .map(|(body, _)| fields(body))
    }

    fn api(&self) -> &str {
        self.provider
            .issuer
            .trim_end_matches('/')
            .trim_end_matches("/api/v1")
    }

    fn is_own(&self, url: &str) -> bool {
        Url::parse(url).is_ok_and(|url| url.origin() == self.url.origin())
    }

    fn unusable(&self, cause: &str) -> Error {
        Error::new(
            Reason::Config,
            format!("cannot set up from {}: {cause}", self.url),
        )
        .with_remedy("give the issuer's URL and --client-id")
    }
}
