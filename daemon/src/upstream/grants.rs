//! The requests that renew, exchange and revoke a login.

use std::time::Duration;

use async_trait::async_trait;
use authd_proto::v1::ListingEntry;
use authd_proto::{Error, Reason, Result};
use authd_verify::Claims;
use secrecy::SecretString;
use url::Url;

use super::client_auth::{authenticate, choose, read_secret};
use super::http::configured;
use super::{Failure, HttpUpstream, Params, Request, Timing, TokenResponse, Upstream, required};
use crate::config::{ExchangeKind, Method, Provider, Subject};
use crate::store::{Credential, Identity, Record};

/// A refresh outlasts its callers by this factor of `timeout`: giving up on a slow reply can cost the login.
pub(super) const REFRESH_PATIENCE: u32 = 8;

/// `logout` waits no longer than this for each revocation.
const REVOCATION_TIMEOUT: Duration = Duration::from_secs(5);

const TOKEN_EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";

#[async_trait]
impl Upstream for HttpUpstream {
    async fn renew(
        &self,
        provider: &Provider,
        record: &Record,
        narrowing: &Params,
    ) -> Result<TokenResponse, Failure> {
        let record = &self.with_endpoint(provider, record).await?;
        let url = token_endpoint(provider, record)?;
        let own_resource = vec![("resource".to_owned(), provider.resource.clone())];
        let narrowing = if narrowing.is_empty() {
            &own_resource
        } else {
            narrowing
        };
        let request = match &record.credential {
            Credential::RefreshToken { token } if record.method == Method::Brokered => {
                Request::json(url, Claims::new())
                    .secret(last_step(&provider.fields.refresh_token), token)
            }
            Credential::RefreshToken { token } => {
                let redirect_uri = record
                    .redirect_uri
                    .as_deref()
                    .filter(|_| provider.refresh_sends_redirect_uri);
                let has_scope = narrowing.iter().any(|(name, _)| name == "scope");
                let scopes = provider
                    .scopes
                    .as_deref()
                    .filter(|_| provider.refresh_sends_scope && !has_scope);
                Request::form(url)
                    .field("grant_type", "refresh_token")
                    .secret("refresh_token", token)
                    .field("redirect_uri", redirect_uri.unwrap_or_default())
                    .field("scope", &scopes.unwrap_or_default().join(" "))
            }
            Credential::Machine { key } => {
                return self
                    .grant(
                        provider,
                        record,
                        machine(url, provider, record, key.as_ref(), narrowing)?,
                    )
                    .await;
            }
            Credential::AccessToken { .. } | Credential::ApiKey { .. } => {
                return Err(Error::new(Reason::Other, "this login cannot be renewed").into());
            }
        };
        self.grant(
            provider,
            record,
            request
                .fields(narrowing)
                .timeout(provider.timeout.0 * REFRESH_PATIENCE),
        )
        .await
    }

    async fn exchange(
        &self,
        provider: &Provider,
        record: &Record,
        subject: &SecretString,
        params: &Params,
    ) -> Result<TokenResponse, Failure> {
        let exchange = &provider.exchange;
        if exchange.kind == ExchangeKind::OrgEndpoint {
            let url = configured(provider, "exchange.url", exchange.url.as_deref())?;
            return self
                .token_reply(
                    provider,
                    Request::json(url, Claims::new())
                        .fields(params)
                        .bearer(subject),
                )
                .await;
        }
        if matches!(record.method, Method::Brokered | Method::Key) {
            let message = format!(
                "`{}` is no OAuth server, and has no token exchange",
                provider.name
            );
            let remedy = format!("set `kind` under [provider.{}.exchange]", provider.name);
            return Err(Error::new(Reason::Config, message)
                .with_remedy(remedy)
                .into());
        }
        let record = &self.with_endpoint(provider, record).await?;
        let subject_type = if exchange.subject == Subject::IdToken {
            "id_token"
        } else {
            "access_token"
        };
        let request = Request::form(token_endpoint(provider, record)?)
            .field("grant_type", TOKEN_EXCHANGE)
            .secret("subject_token", subject)
            .field(
                "subject_token_type",
                &format!("urn:ietf:params:oauth:token-type:{subject_type}"),
            )
            .fields(params);
        self.grant(provider, record, request).await
    }

    async fn identify(
        &self,
        provider: &Provider,
        id_token: &SecretString,
        timing: Timing,
    ) -> Result<Identity> {
        self.check_id_token(provider, id_token, None, timing).await
    }

    async fn list(
        &self,
        provider: &Provider,
        org: Option<&str>,
        token: &SecretString,
    ) -> Result<Vec<ListingEntry>, Failure> {
        self.fetch_listing(provider, org, token).await
    }

    async fn revoke(
        &self,
        provider: &Provider,
        record: &Record,
        hint: &str,
        token: &SecretString,
    ) -> Result<(), Failure> {
        let url = required(
            provider,
            "revocation",
            record.binding.revocation_endpoint.as_ref(),
        )?;
        let request = match record.method {
            Method::Brokered if hint == "refresh_token" => Request::json(url, Claims::new())
                .secret(last_step(&provider.fields.refresh_token), token),
            Method::Brokered => return Ok(()),
            _ => {
                let request = Request::form(url)
                    .secret("token", token)
                    .field("token_type_hint", hint);
                authenticate(request, provider, record, self.now().unix_seconds())?
            }
        };
        match self
            .http
            .call(provider, request.timeout(REVOCATION_TIMEOUT))
            .await
        {
            // The token is of no use either way: already dead, or a JWT that simply runs out.
            Err(Failure::Refused(it)) if it.code == "invalid_token" => Ok(()),
            Err(Failure::Refused(it))
                if it.code == "unsupported_token_type" && hint == "access_token" =>
            {
                Ok(())
            }
            result => result.map(drop),
        }
    }
}

impl HttpUpstream {
    /// Sends a request for tokens as the login's client.
    pub(crate) async fn grant(
        &self,
        provider: &Provider,
        record: &Record,
        request: Request,
    ) -> Result<TokenResponse, Failure> {
        self.token_reply(provider, self.as_client(request, provider, record)?)
            .await
    }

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

    async fn token_reply(
        &self,
        provider: &Provider,
        request: Request,
    ) -> Result<TokenResponse, Failure> {
        let (body, timing) = self.http.call(provider, request).await?;
        Ok(TokenResponse::new(
            super::fields(body),
            &provider.fields,
            timing,
        ))
    }

    /// A login that the config alone makes has met no discovery yet.
    async fn with_endpoint(&self, provider: &Provider, record: &Record) -> Result<Record, Failure> {
        let mut record = record.clone();
        if record.binding.token_endpoint.is_none()
            && !matches!(record.credential, Credential::RefreshToken { .. })
        {
            let metadata = self.discovery.metadata(&self.http, provider).await?;
            record.client_auth = choose(provider, &metadata, record.client_secret.as_ref());
            record.binding.token_endpoint = metadata.token;
        }
        Ok(record)
    }
}

fn token_endpoint(provider: &Provider, record: &Record) -> Result<Url> {
    required(provider, "token", record.binding.token_endpoint.as_ref())
}

/// The request with which a machine signs in again.
fn machine(
    url: Url,
    provider: &Provider,
    record: &Record,
    key: Option<&SecretString>,
    narrowing: &Params,
) -> Result<Request> {
    let missing = || {
        Error::new(Reason::LoginRequired, "the login's secret is gone")
            .with_remedy(provider.login_remedy())
    };
    let workload_token = || read_secret(provider.token_file.as_deref().ok_or_else(missing)?);
    let request = match record.method {
        Method::Key => {
            let key = provider
                .key_file
                .as_deref()
                .map(read_secret)
                .transpose()?
                .or(key.cloned())
                .ok_or_else(missing)?;
            let names = &provider.fields;
            let request =
                Request::json(url, Claims::new()).field(&names.namespace, &provider.namespace);
            return Ok(request.secret(&names.key, &key).fields(narrowing));
        }
        Method::JwtBearer => Request::form(url)
            .field("grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer")
            .secret("assertion", &workload_token()?),
        Method::TokenExchange => Request::form(url)
            .field("grant_type", TOKEN_EXCHANGE)
            .secret("subject_token", &workload_token()?),
        _ => Request::form(url).field("grant_type", "client_credentials"),
    };
    let mut params: Params = narrowing.clone();
    let scope = provider.scopes.as_deref().unwrap_or_default().join(" ");
    let token_type = if record.method == Method::TokenExchange {
        "urn:ietf:params:oauth:token-type:jwt"
    } else {
        ""
    };
    // A preset's `prompt` and `access_type` are for people.
    let configured = provider
        .params
        .iter()
        .filter(|(name, _)| !matches!(name.as_str(), "prompt" | "access_type"));
    let configured = configured.map(|(name, value)| (name.as_str(), value.as_str()));
    for (name, value) in configured.chain([
        ("scope", scope.as_str()),
        ("subject_token_type", token_type),
    ]) {
        if !params.iter().any(|(taken, _)| taken == name) {
            params.push((name.to_owned(), value.to_owned()));
        }
    }
    Ok(request.fields(&params))
}

/// A reply's field may be a dotted path; a request has the same name at the top.
fn last_step(path: &str) -> &str {
    path.rsplit('.').next().unwrap_or(path)
}
