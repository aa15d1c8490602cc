//! Signing in.
//!
//! A request joins or starts a `pending` login. Its `flow` picks the method, and prepares an
//! `attempt` with the provider's metadata and the client's credentials. The method (`browser`,
//! `device`, `brokered` or `direct`) asks for an `authorization`, and hands the tokens to `outcome`,
//! which checks and saves them.

mod attempt;
mod authorization;
mod brokered;
mod browser;
mod callback;
mod device;
mod direct;
mod flow;
mod needs;
mod outcome;
mod page;
mod pending;
mod pkce;
pub(crate) mod redirect;
mod refusal;
mod registration;
mod scopes;
mod tab;

use std::sync::Arc;

use authd_proto::Result;
use authd_proto::v1::{LoginEvent, LoginMethod, LoginRequest};
use futures_util::Stream;
use tokio_util::sync::CancellationToken;

pub(crate) use callback::redirect_uri_of;
use flow::Flow;
use needs::Needs;
pub(crate) use pending::PendingLogins;
use pending::Started;
pub(crate) use registration::register;

use crate::audit::Audit;
use crate::broker::Broker;
use crate::caller::Caller;
use crate::config::{ConfigSource, Method, Provider, Selection};
use crate::status::StatusReporter;
use crate::store::Store;
use crate::upstream::HttpUpstream;

/// Serves the requests that sign in.
pub(crate) struct SignIns {
    pub config: Arc<ConfigSource>,
    pub store: Arc<Store>,
    pub upstream: Arc<HttpUpstream>,
    pub broker: Arc<Broker>,
    pub status: Arc<StatusReporter>,
    pub audit: Arc<Audit>,
    pub pending: Arc<PendingLogins>,
    pub stopping: CancellationToken,
}

impl SignIns {
    /// Starts a login, or joins the pending one. It goes on for as long as some stream is kept.
    pub(crate) fn login(
        self: &Arc<Self>,
        caller: Arc<Caller>,
        request: LoginRequest,
    ) -> Result<impl Stream<Item = Result<LoginEvent>> + use<>> {
        let config = self.config.current()?;
        let selection = Selection::parse(request.selection.as_ref())?;
        let provider = config.select(&selection)?.provider;
        let (provider, request) = redirect_to_voucher(provider, request)?;
        let needs = Needs::parse(&request, &provider, &config)?;

        let method = method_of(&provider, request.method());
        let waits_for_person = matches!(
            method,
            Method::Auto | Method::Browser | Method::Device | Method::Brokered
        );
        let shared_needs = waits_for_person.then(|| needs.clone());

        let cancellation = self.stopping.child_token();
        let (follower, started) =
            self.pending
                .join_or_start(&provider.name, method, shared_needs, cancellation);
        if let Some(Started { pending, pastes }) = started {
            let flow = Flow::new(self.clone(), provider, request, needs, pending);
            tokio::spawn(Box::pin(flow.run(caller, method, pastes)));
        }
        Ok(follower.into_events())
    }
}

/// Makes a login to a provider that has a voucher a plain login to that voucher.
fn redirect_to_voucher(
    provider: Arc<Provider>,
    mut request: LoginRequest,
) -> Result<(Arc<Provider>, LoginRequest)> {
    let Some(voucher) = provider.voucher.clone() else {
        return Ok((provider, request));
    };

    // Neither the server's scopes nor its secret may go to another party.
    let is_for_server = !request.add_scopes.is_empty()
        || !request.for_audience.is_empty()
        || !request.secret.is_empty();
    if is_for_server {
        provider.check_own_login("sign-in")?;
    }

    request.for_profile.clear();
    Ok((voucher, request))
}

fn method_of(provider: &Provider, asked: LoginMethod) -> Method {
    match asked {
        LoginMethod::Browser if provider.method == Method::Brokered => Method::Brokered,
        LoginMethod::Unspecified => provider.method,
        LoginMethod::Browser => Method::Browser,
        LoginMethod::Device => Method::Device,
        LoginMethod::ApiKey => Method::ApiKey,
        LoginMethod::Token => Method::Token,
        LoginMethod::Password => Method::Password,
    }
}
