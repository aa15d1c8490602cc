//! Logins that need no browser: stored keys and tokens, machines, and the password grant.

use authd_proto::v1::LoginStatus;
use authd_proto::{Error, Reason, Result};
use secrecy::{ExposeSecret, SecretString};

use super::authorization::Authorization;
use super::flow::Flow;
use crate::broker::token::claims_of;
use crate::config::Method;
use crate::json::{fields, integer};
use crate::secret;
use crate::store::{Credential, Identity, Record};
use crate::upstream::{
    Failure, Metadata, Params, Request, Upstream, check_token_text, identity_of, required,
};

impl Flow {
    /// Stores an API key or a pasted token.
    pub(super) async fn store_credential(&self, method: Method) -> Result<LoginStatus> {
        let (what, flag) = if method == Method::ApiKey {
            ("API key", "--api-key-stdin")
        } else {
            ("token", "--token-stdin")
        };
        let secret = secret::decode(self.given_secret(&format!("the {what}"), flag)?)?;
        check_token_text(secret.expose_secret()).map_err(|cause| {
            Error::new(Reason::Usage, format!("the {what} {cause}"))
                .with_remedy(format!("give the {what} alone"))
        })?;
        let claims = claims_of(&secret).unwrap_or_default();
        let expires_at = integer(&claims, "exp");
        if expires_at.is_some_and(|end| end <= self.now()) {
            return Err(
                Error::new(Reason::InvalidToken, format!("the {what} has expired"))
                    .with_remedy("get a new one"),
            );
        }
        let identity = self.who_am_i(method, what, &secret).await?;
        let credential = match method {
            Method::ApiKey => Credential::ApiKey { key: secret },
            _ => Credential::AccessToken {
                token: secret,
                expires_at,
            },
        };
        let mut record = Record::new(&self.provider, method, credential, self.now());
        record.identity = identity.unwrap_or_else(|| identity_of(&claims, &self.provider.issuer));
        self.commit(record, None).await
    }

    pub(super) async fn machine(&self, mut record: Record) -> Result<LoginStatus> {
        let provider = &self.provider;
        if record.method == Method::Key && provider.key_file.is_none() {
            let what = format!(
                "the key of namespace `{}`",
                provider.namespace.as_deref().unwrap_or_default()
            );
            let key = secret::decode(self.given_secret(&what, "--secret-stdin")?)?;
            record.credential = Credential::Machine { key: Some(key) };
        }
        let reply = self
            .sign_ins
            .upstream
            .renew(provider, &record, &Params::new())
            .await;
        let reply = reply.map_err(|failure| self.refused(&failure))?;
        record.identity = identity_of(
            &claims_of(self.usable_token(&reply)?).unwrap_or_default(),
            &provider.issuer,
        );
        if record.identity.subject.is_empty() {
            record.identity.subject = match (record.method, &provider.namespace) {
                (Method::Key, Some(namespace)) => namespace.clone(),
                _ => provider.client_id.clone(),
            };
        }
        self.commit(record, Some(reply)).await
    }

    pub(super) async fn password(
        &self,
        record: Record,
        metadata: &Metadata,
    ) -> Result<LoginStatus> {
        let (provider, username) = (&self.provider, &self.request.username);
        if username.is_empty() {
            return Err(
                Error::new(Reason::Usage, "the password grant needs a user name").with_remedy(
                    format!(
                        "run `auth-client dev-login {} --username NAME`",
                        provider.name
                    ),
                ),
            );
        }
        let password =
            self.given_secret(&format!("the password of {username}"), "--password-stdin")?;
        let mut params = Authorization::new(provider, &self.request, metadata).params();
        params.retain(|(name, _)| name != "prompt");
        let request = Request::form(required(provider, "token", metadata.token.as_ref())?)
            .field("grant_type", "password")
            .field("username", username)
            .secret("password", &secret::decode_password(password)?)
            .fields(&params);
        let reply = self
            .sign_ins
            .upstream
            .grant(provider, &record, request)
            .await;
        self.conclude(
            record,
            reply.map_err(|failure| self.refused(&failure))?,
            None,
        )
        .await
    }

    /// Tries the credential at the configured URL, if there is one.
    async fn who_am_i(
        &self,
        method: Method,
        what: &str,
        secret: &SecretString,
    ) -> Result<Option<Identity>> {
        let provider = &self.provider;
        let Some(url) = provider.endpoints.whoami.clone() else {
            return Ok(None);
        };
        let request = Request::get(url);
        let request = if method == Method::ApiKey {
            request.api_key(secret)
        } else {
            request.bearer(secret)
        };
        match self.sign_ins.upstream.http.call(provider, request).await {
            Ok((body, _)) => Ok(Some(identity_of(&fields(body), &provider.issuer))),
            Err(failure @ Failure::Refused(_)) => Err(failure
                .explain(provider, format_args!("the {what}"))
                .with_remedy(format!(
                    "check the {what} and `endpoints.whoami`; nothing was stored"
                ))),
            Err(failure) => Err(failure.explain(provider, format_args!("the check of the {what}"))),
        }
    }
}
