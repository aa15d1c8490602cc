//! The requests that renew, exchange and revoke a login.

use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use secrecy::SecretString;
use url::Url;

use super::client_auth::{authenticate, choose};
use super::{
    Endpoint, Failure, HttpUpstream, Params, Refusal, Request, TokenKind, TokenResponse, machine,
    required,
};
use crate::config::{ExchangeKind, Method, Provider, Subject};
use crate::json::{JsonObject, fields};
use crate::store::{Credential, Record};

/// A refresh outlasts its callers by this factor of `timeout`, since giving up on a slow reply can
/// cost the login.
const REFRESH_PATIENCE: u32 = 8;

/// `logout` waits no longer than this for each revocation.
const REVOCATION_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) const TOKEN_EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
pub(super) const JWT_BEARER: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";

impl HttpUpstream {
    /// Sends a request for tokens as the login's client.
    pub(crate) async fn grant(
        &self,
        provider: &Provider,
        record: &Record,
        request: Request,
    ) -> Result<TokenResponse, Failure> {
        let request = self.as_client(request, provider, record)?;
        self.call_for_tokens(provider, request).await
    }

    /// Adds the client's id and proof, where the login's method has a client.
    pub(crate) fn as_client(
        &self,
        request: Request,
        provider: &Provider,
        record: &Record,
    ) -> Result<Request> {
        match record.method {
            Method::Brokered | Method::Key => Ok(request),
            _ => authenticate(request, provider, record, self.now().unix_seconds()),
        }
    }

    pub(super) async fn send_renewal(
        &self,
        provider: &Provider,
        record: &Record,
        narrowing: &Params,
    ) -> Result<TokenResponse, Failure> {
        let record = &self.with_endpoint(provider, record).await?;
        let url = token_endpoint(provider, record)?;

        let mut params: Params = narrowing.clone();
        if params.is_empty()
            && let Some(resource) = &provider.resource
        {
            params.push(("resource".to_owned(), resource.clone()));
        }

        match &record.credential {
            Credential::RefreshToken { token } => {
                let request = refresh_request(url, provider, record, token, &params);
                let request = self.as_client(request, provider, record)?;
                self.call_for_refresh(provider, &request).await
            }
            Credential::Machine { key } => {
                let request =
                    machine::request(url, provider, record.method, key.as_ref(), &params)?;
                self.grant(provider, record, request).await
            }
            Credential::AccessToken { .. } | Credential::ApiKey { .. } => {
                Err(Error::new(Reason::Other, "this login cannot be renewed").into())
            }
        }
    }

    pub(super) async fn send_exchange(
        &self,
        provider: &Provider,
        record: &Record,
        subject: &SecretString,
        params: &Params,
    ) -> Result<TokenResponse, Failure> {
        let exchange = &provider.exchange;
        if let (ExchangeKind::OrgEndpoint, Some(url)) = (exchange.kind, &exchange.url) {
            let request = Request::json(url.clone(), JsonObject::new())
                .at(Endpoint::OrgExchange)
                .fields(params)
                .bearer(subject);
            return self.call_for_tokens(provider, request).await;
        }

        if matches!(record.method, Method::Brokered | Method::Key) {
            return Err(Failure::NoTokenExchange);
        }

        let record = &self.with_endpoint(provider, record).await?;
        let subject_type = match exchange.subject {
            Subject::IdToken => "urn:ietf:params:oauth:token-type:id_token",
            _ => "urn:ietf:params:oauth:token-type:access_token",
        };
        let request = Request::form(token_endpoint(provider, record)?)
            .at(Endpoint::TokenExchange)
            .field("grant_type", TOKEN_EXCHANGE)
            .secret("subject_token", subject)
            .field("subject_token_type", subject_type)
            .fields(params);

        let result = self.grant(provider, record, request).await;
        if let Err(Failure::Refused(refusal)) = &result
            && self.lacks_token_exchange(provider, refusal).await
        {
            return Err(Failure::NoTokenExchange);
        }
        result
    }

    pub(super) async fn send_revocation(
        &self,
        provider: &Provider,
        record: &Record,
        kind: TokenKind,
        token: &SecretString,
    ) -> Result<(), Failure> {
        let url = required(
            provider,
            "revocation",
            record.binding.revocation_endpoint.as_ref(),
        )?;
        let request = match (record.method, kind) {
            (Method::Brokered, TokenKind::Refresh) => brokered_request(url, provider, token),
            (Method::Brokered, TokenKind::Access) => return Ok(()),
            _ => {
                let request = Request::form(url)
                    .secret("token", token)
                    .field("token_type_hint", kind.hint());
                authenticate(request, provider, record, self.now().unix_seconds())?
            }
        };

        match self
            .http
            .call(provider, request.timeout(REVOCATION_TIMEOUT))
            .await
        {
            Err(Failure::Refused(refusal)) if leaves_nothing_to_revoke(&refusal, kind) => Ok(()),
            result => result.map(drop),
        }
    }

    async fn call_for_tokens(
        &self,
        provider: &Provider,
        request: Request,
    ) -> Result<TokenResponse, Failure> {
        let (body, timing) = self.http.call(provider, request).await?;
        Ok(TokenResponse::new(&fields(body), &provider.fields, timing))
    }

    /// Sends a refresh. From a success that cannot be read, it still rescues the rotated token.
    async fn call_for_refresh(
        &self,
        provider: &Provider,
        request: &Request,
    ) -> Result<TokenResponse, Failure> {
        let response = self.http.send(provider, request).await?;
        let failure = match response.accept(request.endpoint, &request.secrets) {
            Ok(body) => {
                let tokens = TokenResponse::new(&fields(body), &provider.fields, response.timing);
                if tokens.access_token.is_some() || tokens.refresh_token.is_some() {
                    return Ok(tokens);
                }
                let status = response.status;
                Failure::NoReply(format!("the reply (HTTP {status}) holds no access token"))
            }
            Err(failure) => failure,
        };

        let rescued = response
            .rescue(last_step(&provider.fields.refresh_token))
            .or_else(|| response.rescue("refresh_token"));
        Ok(TokenResponse {
            refresh_token: Some(rescued.ok_or(failure)?),
            timing: response.timing,
            ..TokenResponse::default()
        })
    }

    /// Whether a refused exchange means that the provider has none.
    ///
    /// Discovery alone does not decide, since some providers do grants that they do not list.
    async fn lacks_token_exchange(&self, provider: &Provider, refusal: &Refusal) -> bool {
        if refusal.code == "unsupported_grant_type" {
            return true;
        }
        if !(refusal.blames_client() || matches!(&*refusal.code, "invalid_request" | "")) {
            return false;
        }

        let Ok(metadata) = self.discovery.metadata(&self.http, provider).await else {
            return false;
        };
        let grants = &metadata.grants;
        !grants.is_empty() && !grants.iter().any(|grant| grant == TOKEN_EXCHANGE)
    }

    /// The record with its token endpoint. A login that the config alone makes has none at first.
    pub(super) async fn with_endpoint(
        &self,
        provider: &Provider,
        record: &Record,
    ) -> Result<Record, Failure> {
        let mut record = record.clone();
        let has_refresh_token = matches!(record.credential, Credential::RefreshToken { .. });
        if record.binding.token_endpoint.is_some() || has_refresh_token {
            return Ok(record);
        }

        let metadata = self.discovery.metadata(&self.http, provider).await?;
        record.client_auth = choose(provider, &metadata, record.client_secret.as_ref());
        record.binding.token_endpoint = metadata.token;
        Ok(record)
    }
}

pub(super) fn token_endpoint(provider: &Provider, record: &Record) -> Result<Url> {
    required(provider, "token", record.binding.token_endpoint.as_ref())
}

fn refresh_request(
    url: Url,
    provider: &Provider,
    record: &Record,
    token: &SecretString,
    params: &Params,
) -> Request {
    let mut request = if record.method == Method::Brokered {
        brokered_request(url, provider, token)
    } else {
        Request::form(url)
            .field("grant_type", "refresh_token")
            .secret("refresh_token", token)
    };

    if record.method.is_oauth() && provider.refresh_sends_redirect_uri {
        request = request.optional_field("redirect_uri", record.redirect_uri.as_deref());
    }

    let has_scope = params.iter().any(|(name, _)| name == "scope");
    if record.method.is_oauth() && provider.refresh_sends_scope && !has_scope {
        let scopes = provider.scopes.as_deref().unwrap_or_default();
        request = request.field("scope", &scopes.join(" "));
    }

    request
        .fields(params)
        .at(Endpoint::Refresh)
        .timeout(provider.timeout * REFRESH_PATIENCE)
}

/// The body with which a brokered login is refreshed or revoked.
fn brokered_request(url: Url, provider: &Provider, refresh_token: &SecretString) -> Request {
    Request::json(url, JsonObject::new())
        .secret(last_step(&provider.fields.refresh_token), refresh_token)
}

/// Whether a refusal says that the token is dead already, or is a JWT that can only run out.
fn leaves_nothing_to_revoke(refusal: &Refusal, kind: TokenKind) -> bool {
    match refusal.code.as_str() {
        "invalid_token" | "token_inactive" | "token_expired" | "expired_token" => true,
        "unsupported_token_type" => kind == TokenKind::Access,
        _ => refusal.ends_login(),
    }
}

/// A response's field may be a dotted path. A request has the same name at the top.
fn last_step(path: &str) -> &str {
    path.rsplit('.').next().unwrap_or(path)
}
