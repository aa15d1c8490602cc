//! Everything that is said to a provider, and how its replies are understood.

pub(crate) mod challenge;
pub(crate) mod client_auth;
mod failure;
mod grants;
mod http;
mod id_token;
mod listing;
pub(crate) mod metadata;
mod response;
mod token_response;

use std::sync::Arc;

use async_trait::async_trait;
use authd_proto::Result;
use authd_proto::v1::ListingEntry;
use authd_verify::KeyCache;
pub(crate) use failure::{Failure, Refusal};
pub(crate) use http::{Http, Params, Request, configured};
pub(crate) use id_token::identity_of;
use metadata::Discovery;
pub(crate) use metadata::{Metadata, required};
pub(crate) use response::{HttpResponse, Timing, fields, integer, text};
use secrecy::SecretString;
pub(crate) use token_response::{DeviceGrant, TokenResponse, check_token_text};

use crate::clock::{Clock, Now};
use crate::config::Provider;
use crate::store::{Identity, Record};

/// What the broker needs of providers. Each call sends at most one request that carries the login.
#[async_trait]
pub(crate) trait Upstream: Send + Sync {
    /// Refreshes the login, or signs a machine in again. With no `narrowing`, it asks for the login's own token.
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
        id_token: &SecretString,
        timing: Timing,
    ) -> Result<Identity>;

    /// Lists the orgs, or with an `org`, its workspaces.
    async fn list(
        &self,
        provider: &Provider,
        org: Option<&str>,
        token: &SecretString,
    ) -> Result<Vec<ListingEntry>, Failure>;

    /// `hint` is RFC 7009's `token_type_hint`.
    async fn revoke(
        &self,
        provider: &Provider,
        record: &Record,
        hint: &str,
        token: &SecretString,
    ) -> Result<(), Failure>;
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

    pub(crate) fn now(&self) -> Now {
        self.http.clock.now()
    }
}
