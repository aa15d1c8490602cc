//! The calls that a credential helper needs: those that go by a `[host]` rule.

use authd_proto::{Error, Reason, Result, v1};
use secrecy::{ExposeSecret, SecretString};

use crate::client::Client;
use crate::token::Token;

/// What a `[host]` rule gives for a URL.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct HostCredential {
    /// For protocols that need a username beside the token. It holds no control character.
    pub username: String,
    /// The token of the rule's profile or provider.
    pub token: Token,
}

impl Client {
    /// Gets the credential for `scheme://host[:port][/path]`, or `None` if no `[host]` rule covers
    /// it. `AUTHD_TOKEN` and `AUTHD_API_KEY` replace the token, but never the need for a rule.
    pub async fn host_credential(&self, url: &str) -> Result<Option<HostCredential>> {
        let given_token = self.token_from_environment(&v1::GetTokenRequest::default())?;
        let request = v1::GetHostCredentialRequest {
            url: url.to_owned(),
            rule_only: given_token.is_some(),
        };
        let Some(reply) = self.ask_for_host(request).await? else {
            return Ok(None);
        };

        if reply.username.contains(char::is_control) {
            let message = "the host rule's username holds a control character";
            return Err(Error::new(Reason::Config, message)
                .with_remedy("correct `username` with `auth-client config edit`"));
        }

        let token = match given_token {
            Some(token) => token,
            None => reply.token.unwrap_or_default().try_into()?,
        };
        Ok(Some(HostCredential {
            username: reply.username,
            token,
        }))
    }

    /// Whether a `[host]` rule covers the URL. No token is fetched.
    pub async fn has_host_rule(&self, url: &str) -> Result<bool> {
        Ok(self.host_username(url).await?.is_some())
    }

    /// The username of the `[host]` rule that covers the URL, if one does. No token is fetched.
    pub async fn host_username(&self, url: &str) -> Result<Option<String>> {
        let request = v1::GetHostCredentialRequest {
            url: url.to_owned(),
            rule_only: true,
        };

        let reply = self.ask_for_host(request).await?;
        Ok(reply.map(|reply| reply.username))
    }

    /// Forgets the cached access token for a URL, and keeps the login. With `rejected`, it does so
    /// only if that is the cached token. Returns whether a rule covers the URL.
    pub async fn drop_host_token(
        &self,
        url: &str,
        rejected: Option<&SecretString>,
    ) -> Result<bool> {
        let request = v1::DropHostTokenRequest {
            url: url.to_owned(),
            token: rejected.map_or("", ExposeSecret::expose_secret).to_owned(),
        };

        let reply = self.retrying(request, |mut rpc, request| async move {
            rpc.drop_host_token(request).await
        });
        Ok(none_without_rule(reply.await)?.is_some())
    }

    async fn ask_for_host(
        &self,
        request: v1::GetHostCredentialRequest,
    ) -> Result<Option<v1::HostCredential>> {
        let reply = self.retrying(request, |mut rpc, request| async move {
            rpc.get_host_credential(request).await
        });
        none_without_rule(reply.await)
    }
}

fn none_without_rule<T>(reply: Result<T>) -> Result<Option<T>> {
    match reply {
        Ok(reply) => Ok(Some(reply)),
        Err(error) if error.reason() == Reason::NoHostRule => Ok(None),
        Err(error) => Err(error),
    }
}
