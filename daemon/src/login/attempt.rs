//! An attempt to sign in, at a provider whose metadata and client are known.

use std::sync::Arc;

use authd_proto::{Error, Reason, Result};
use secrecy::SecretString;

use super::SignIns;
use super::authorization::Authorization;
use super::flow::Flow;
use super::refusal;
use super::registration::{Registration, register};
use super::scopes::LoginScopes;
use crate::config::{ClientAuth, Method, Provider};
use crate::json::{JsonObject, fields};
use crate::secret;
use crate::store::{Credential, Record};
use crate::upstream::{
    Failure, HttpUpstream, Metadata, Request, TokenResponse, client_auth, required,
};

/// What the methods that talk to a token endpoint share.
pub(super) struct Attempt<'a> {
    pub flow: &'a Flow,
    /// The flow's provider, with any scopes that the command adds.
    pub provider: Arc<Provider>,
    pub metadata: Metadata,
    /// The login's record, with its binding and the client's credentials, and as yet no login.
    pub blank: Record,
    new_client: Option<Registration>,
}

impl<'a> Attempt<'a> {
    pub(super) async fn prepare(
        flow: &'a Flow,
        method: Method,
        metadata: Metadata,
    ) -> Result<Self> {
        let provider = flow.with_new_scopes(flow.provider.clone(), &metadata)?;
        let blank = blank_record(flow, &provider, method, &metadata).await?;
        let mut attempt = Self {
            flow,
            provider,
            metadata,
            blank,
            new_client: None,
        };

        if attempt.needs_new_client().await {
            attempt.register_again().await?;
        }
        attempt.check_client_secret()?;
        Ok(attempt)
    }

    /// Changes to another of a person's methods.
    pub(super) fn switch_to(&mut self, method: Method) {
        self.blank.method = method;
    }

    pub(super) fn upstream(&self) -> &HttpUpstream {
        &self.flow.sign_ins.upstream
    }

    pub(super) fn authorization(&self) -> Authorization {
        let flow = self.flow;
        Authorization::new(
            &self.provider,
            &flow.request,
            &flow.needs.target,
            &self.metadata,
        )
    }

    pub(super) fn token_request(&self, grant_type: &str) -> Result<Request> {
        let endpoint = required(&self.provider, "token", self.metadata.token.as_ref())?;
        Ok(Request::form(endpoint).field("grant_type", grant_type))
    }

    /// Sends a request for tokens, as the client.
    pub(super) async fn grant(&self, request: Request) -> Result<TokenResponse, Failure> {
        self.upstream()
            .grant(&self.provider, &self.blank, request)
            .await
    }

    /// Sends the request that begins a device login, or pushes an authorization request.
    ///
    /// Providers disagree on where a secret goes in these. Some read only the body, some want the
    /// id there beside a Basic header, and some refuse just that. So each form is tried in turn.
    pub(super) async fn begin_as_client(
        &self,
        request: impl Fn() -> Request,
    ) -> Result<JsonObject, Failure> {
        let client = &self.blank;
        if client.client_auth != ClientAuth::Basic {
            return self.call_as(client, request()).await;
        }

        if self.provider.client_auth.is_none()
            && self.metadata.lists_client_auth("client_secret_post")
        {
            let posting = Record {
                client_auth: ClientAuth::Post,
                ..client.clone()
            };
            let result = self.call_as(&posting, request()).await;
            if !may_blame_the_form(&result) {
                return result;
            }
        }

        let with_id = request().field("client_id", &self.provider.client_id);
        let result = self.call_as(client, with_id).await;
        if !may_blame_the_form(&result) {
            return result;
        }
        self.call_as(client, request()).await
    }

    pub(super) fn explain(&self, failure: &Failure) -> Error {
        refusal::explain(failure, &self.provider, &self.blank)
    }

    /// Words a failure at the token endpoint.
    pub(super) fn explain_grant(&self, failure: &Failure) -> Error {
        refusal::explain_grant(failure, &self.provider, &self.blank, &self.metadata)
    }

    async fn call_as(&self, client: &Record, request: Request) -> Result<JsonObject, Failure> {
        let request = self.upstream().as_client(request, &self.provider, client)?;
        let (body, _) = self.upstream().http.call(&self.provider, request).await?;
        Ok(fields(body))
    }

    /// Whether a client that authd registered has to be replaced. Some providers let a client ask
    /// only for the scopes that it was registered with.
    async fn needs_new_client(&self) -> bool {
        if !self.provider.registered || self.metadata.registration.is_none() {
            return false;
        }

        let before = LoginScopes::of(&self.flow.provider, &self.metadata).all();
        let is_new = |scope: &String| !before.contains(scope);
        self.flow.needs.new_scopes.iter().any(is_new) || self.has_lost_its_client().await
    }

    /// Whether the provider no longer accepts a client that authd registered.
    ///
    /// In the browser that would be an error page, of which the daemon hears nothing. The token
    /// endpoint checks the client before the grant, so a refresh with no real token finds it out.
    async fn has_lost_its_client(&self) -> bool {
        let Ok(request) = self.token_request("refresh_token") else {
            return false;
        };

        let request = request
            .field("refresh_token", "authd-checks-its-client")
            .optional_field("resource", self.provider.resource.as_deref());
        match self.grant(request).await {
            Err(Failure::Refused(refusal)) => refusal.rejects_client(),
            _ => false,
        }
    }

    /// Registers a new client. The config keeps the old one until the login has succeeded, since
    /// the current login is bound to that.
    async fn register_again(&mut self) -> Result<()> {
        let sign_ins = &self.flow.sign_ins;
        let name = self.provider.name.clone();
        let client = register(&sign_ins.upstream.http, &self.provider, &self.metadata).await?;
        tracing::info!(provider = name, "registered a new client");

        let draft = sign_ins.config.draft(|document, config| {
            client.write(document, config.provider(&name)?)?;
            self.flow.write_scopes(document, config, &self.metadata)
        })?;
        self.provider = draft.config.provider(&name)?.clone();
        self.blank = record_of(
            &self.provider,
            self.blank.method,
            &self.metadata,
            client.secret.clone(),
            self.flow.now(),
        )?;
        self.new_client = Some(client);
        Ok(())
    }

    /// Makes the client that was registered for this login the provider's, if there is one.
    pub(super) async fn save_new_client(&self) -> Result<()> {
        let Some(client) = &self.new_client else {
            return Ok(());
        };

        let SignIns { config, store, .. } = &*self.flow.sign_ins;
        if let Some(secret) = client.secret.clone() {
            store.save_client_secret(&self.provider, secret).await?;
        }
        config
            .edit(|document, config| client.write(document, config.provider(&self.provider.name)?))
    }

    /// Fails if the method needs the client's secret or key, and there is none.
    fn check_client_secret(&self) -> Result<()> {
        let record = &self.blank;
        let is_needed = match record.method {
            Method::ClientCredentials => true,
            Method::Browser => record.client_auth != ClientAuth::None,
            _ => false,
        };
        if !is_needed || record.client_secret.is_some() || has_secret_file(&self.provider) {
            return Ok(());
        }

        let what = match record.client_auth {
            ClientAuth::PrivateKeyJwt => "the client's private key",
            _ => "the client secret",
        };
        Err(secret_required(&self.provider, what, "--secret-stdin"))
    }
}

/// The error for a secret that has to come with the request. `flag` is how to give it.
pub(super) fn secret_required(provider: &Provider, what: &str, flag: &str) -> Error {
    Error::new(
        Reason::SecretRequired,
        format!("`{}` needs {what}", provider.name),
    )
    .with_remedy(format!("run this at a terminal, or pipe it in with {flag}"))
}

async fn blank_record(
    flow: &Flow,
    provider: &Provider,
    method: Method,
    metadata: &Metadata,
) -> Result<Record> {
    let client_secret = match flow.secret() {
        _ if !method.is_oauth() => None,
        Some(given) if method != Method::Password => Some(secret::decode(given)?),
        _ if has_secret_file(provider) => None,
        _ => flow.sign_ins.store.client_secret(provider).await?,
    };
    record_of(provider, method, metadata, client_secret, flow.now())
}

fn record_of(
    provider: &Provider,
    method: Method,
    metadata: &Metadata,
    client_secret: Option<SecretString>,
    now: i64,
) -> Result<Record> {
    let mut record = Record::new(provider, method, Credential::Machine { key: None }, now);
    record
        .binding
        .revocation_endpoint
        .clone_from(&metadata.revocation);

    if method.is_oauth() {
        record.binding.token_endpoint = Some(required(provider, "token", metadata.token.as_ref())?);
        record.client_auth = client_auth::choose(provider, metadata, client_secret.as_ref());
        record.client_secret = client_secret;
    }
    Ok(record)
}

fn has_secret_file(provider: &Provider) -> bool {
    provider.client_secret_file.is_some() || provider.private_key_file.is_some()
}

/// Whether a request may have been refused for where its credentials were.
fn may_blame_the_form(result: &Result<JsonObject, Failure>) -> bool {
    let Err(Failure::Refused(refusal)) = result else {
        return false;
    };
    refusal.rejects_client() || refusal.code == "invalid_request"
}
