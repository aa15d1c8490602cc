//! Everything that is said to a provider, and how its responses are understood.

mod assertion;
mod body;
mod classify;
pub(crate) mod client_auth;
mod device_grant;
mod discovery;
mod failure;
mod grants;
mod http;
mod id_token;
mod listing;
mod machine;
mod metadata;
mod request;
mod response;
mod sts;
mod token_response;

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use authd_proto::Result;
use authd_proto::v1::ListingEntry;
use authd_verify::KeyCache;
use secrecy::SecretString;

pub(crate) use classify::Endpoint;
pub(crate) use device_grant::DeviceGrant;
pub(crate) use discovery::Discovered;
use discovery::Discovery;
pub(crate) use failure::{Failure, Outage, Refusal, proxy_remedy};
pub(crate) use grants::TOKEN_EXCHANGE;
pub(crate) use http::{Http, configured};
pub(crate) use id_token::identity_of;
pub(crate) use listing::List;
pub(crate) use metadata::{Metadata, required};
pub(crate) use request::{Params, Request};
pub(crate) use response::{HttpResponse, Timing};
pub(crate) use sts::{Role, RoleCredentials};
pub(crate) use token_response::{TokenResponse, check_token_text};

use crate::clock::{Clock, Now};
use crate::config::Provider;
use crate::store::{Identity, Record};

/// What the broker needs of providers. Each call sends at most one request that carries the login.
#[async_trait]
pub(crate) trait Upstream: ThirdParties {
    /// Refreshes the login, or signs a machine in again.
    ///
    /// With no `narrowing`, it asks for the login's own token.
    async fn renew(
        &self,
        provider: &Provider,
        record: &Record,
        narrowing: &Params,
    ) -> Result<TokenResponse, Failure>;

    /// Trades `subject` by RFC 8693 or at the org endpoint.
    async fn exchange(
        &self,
        provider: &Provider,
        record: &Record,
        subject: &SecretString,
        params: &Params,
    ) -> Result<TokenResponse, Failure>;

    /// Checks an ID token, and says who it names.
    async fn identify(
        &self,
        provider: &Provider,
        record: &Record,
        id_token: &SecretString,
        timing: Timing,
    ) -> Result<Identity>;

    async fn list(
        &self,
        provider: &Provider,
        list: &List,
        token: &SecretString,
    ) -> Result<Vec<ListingEntry>, Failure>;

    async fn revoke(
        &self,
        provider: &Provider,
        record: &Record,
        kind: TokenKind,
        token: &SecretString,
    ) -> Result<(), Failure>;
}

/// What the broker needs to get tokens from others than the login's provider.
#[async_trait]
pub(crate) trait ThirdParties: Send + Sync {
    /// Has the login's provider vouch for the person to another server.
    async fn request_assertion(
        &self,
        voucher: &Provider,
        record: &Record,
        id_token: &SecretString,
        params: &Params,
    ) -> Result<SecretString, Failure>;

    /// Trades an assertion for the server's own token.
    async fn redeem_assertion(
        &self,
        server: &Provider,
        client_secret: Option<SecretString>,
        assertion: &SecretString,
        params: &Params,
    ) -> Result<TokenResponse, Failure>;

    /// Trades a token for a role's credentials, by the network settings of the token's provider.
    async fn assume_role(
        &self,
        provider: &Provider,
        role: &Role,
        token: &SecretString,
    ) -> Result<RoleCredentials, Failure>;
}

/// The kinds of token that can be revoked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TokenKind {
    Refresh,
    Access,
}

impl TokenKind {
    /// RFC 7009's `token_type_hint`.
    fn hint(self) -> &'static str {
        match self {
            Self::Refresh => "refresh_token",
            Self::Access => "access_token",
        }
    }
}

impl fmt::Display for TokenKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Refresh => "refresh token",
            Self::Access => "access token",
        })
    }
}

/// The real providers, over HTTP.
pub(crate) struct HttpUpstream {
    pub http: Http,
    discovery: Discovery,
    keys: KeyCache,
}

impl HttpUpstream {
    pub(crate) fn new(clock: Arc<dyn Clock>) -> Self {
        Self {
            http: Http::new(clock),
            discovery: Discovery::default(),
            keys: KeyCache::default(),
        }
    }

    pub(crate) async fn metadata(&self, provider: &Provider) -> Result<Metadata> {
        let metadata = self.discovery.metadata(&self.http, provider).await;
        metadata.map_err(|failure| failure.explain(provider, "the discovery request"))
    }

    /// The metadata with the endpoints of both documents, as signing in needs.
    pub(crate) async fn full_metadata(&self, provider: &Provider) -> Result<Metadata> {
        let metadata = self.discovery.full_metadata(&self.http, provider).await;
        metadata.map_err(|failure| failure.explain(provider, "the discovery request"))
    }

    pub(crate) fn now(&self) -> Now {
        self.http.clock.now()
    }
}

#[async_trait]
impl Upstream for HttpUpstream {
    async fn renew(
        &self,
        provider: &Provider,
        record: &Record,
        narrowing: &Params,
    ) -> Result<TokenResponse, Failure> {
        self.send_renewal(provider, record, narrowing).await
    }

    async fn exchange(
        &self,
        provider: &Provider,
        record: &Record,
        subject: &SecretString,
        params: &Params,
    ) -> Result<TokenResponse, Failure> {
        self.send_exchange(provider, record, subject, params).await
    }

    async fn identify(
        &self,
        provider: &Provider,
        record: &Record,
        id_token: &SecretString,
        timing: Timing,
    ) -> Result<Identity> {
        self.check_id_token(provider, record, id_token, None, timing)
            .await
    }

    async fn list(
        &self,
        provider: &Provider,
        list: &List,
        token: &SecretString,
    ) -> Result<Vec<ListingEntry>, Failure> {
        self.fetch_listing(provider, list, token).await
    }

    async fn revoke(
        &self,
        provider: &Provider,
        record: &Record,
        kind: TokenKind,
        token: &SecretString,
    ) -> Result<(), Failure> {
        self.send_revocation(provider, record, kind, token).await
    }
}

#[async_trait]
impl ThirdParties for HttpUpstream {
    async fn request_assertion(
        &self,
        voucher: &Provider,
        record: &Record,
        id_token: &SecretString,
        params: &Params,
    ) -> Result<SecretString, Failure> {
        self.send_assertion_request(voucher, record, id_token, params)
            .await
    }

    async fn redeem_assertion(
        &self,
        server: &Provider,
        client_secret: Option<SecretString>,
        assertion: &SecretString,
        params: &Params,
    ) -> Result<TokenResponse, Failure> {
        self.send_assertion(server, client_secret, assertion, params)
            .await
    }

    async fn assume_role(
        &self,
        provider: &Provider,
        role: &Role,
        token: &SecretString,
    ) -> Result<RoleCredentials, Failure> {
        self.send_assume_role(provider, role, token).await
    }
}
