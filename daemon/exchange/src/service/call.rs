//! The frame around each decision: its view of the files, its deadline, its audit line and its reply.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::FromRequestParts;
use axum::response::Response;
use http::request::Parts;
use http::{HeaderMap, StatusCode};

use super::audit::{Facts, Line};
use super::files::Snapshot;
use super::refusal::Refusal;
use super::{Service, metadata};
use crate::error::Error;
use crate::text::rfc3339;

/// How long a decision may take, with everything that it asks of the provider.
const DECISION_TIMEOUT: Duration = Duration::from_secs(15);

/// A request that needs a decision.
pub(super) struct Call {
    pub service: Arc<Service>,
    pub files: Snapshot,
    pub headers: HeaderMap,
    pub facts: Facts,
    peer: IpAddr,
}

impl FromRequestParts<Arc<Service>> for Call {
    type Rejection = Refusal;

    async fn from_request_parts(
        parts: &mut Parts,
        service: &Arc<Service>,
    ) -> Result<Self, Refusal> {
        let peer = parts.extensions.get::<IpAddr>().copied();
        Ok(Self {
            peer: peer.ok_or_else(|| Error::Failed("a request has no peer address".into()))?,
            service: service.clone(),
            files: service.files.snapshot(),
            headers: std::mem::take(&mut parts.headers),
            facts: Facts::default(),
        })
    }
}

impl Call {
    /// Runs `decide` and records what it said. Nothing is granted that could not be recorded.
    pub(super) async fn decide(
        mut self,
        action: &'static str,
        decide: impl AsyncFnOnce(&mut Self) -> Result<Response, Refusal>,
    ) -> Response {
        let outcome = tokio::time::timeout(DECISION_TIMEOUT, decide(&mut self))
            .await
            .unwrap_or_else(|_| {
                Err(Refusal::unavailable(
                    "timeout",
                    "the decision took too long; try again",
                ))
            })
            .map_err(|refusal| self.throttle(refusal));
        let recorded = self.record(action, &outcome).map_err(Refusal::from);
        outcome
            .and_then(|response| recorded.map(|()| response))
            .unwrap_or_else(|refusal| {
                refusal.challenge(&metadata::resource_metadata_url(&self.files.config))
            })
    }

    /// Tells an address that keeps failing to slow down. Good credentials from it still pass, since behind
    /// a proxy everyone shares one address.
    fn throttle(&self, refusal: Refusal) -> Refusal {
        if refusal.status != StatusCode::UNAUTHORIZED {
            return refusal;
        }
        let limit = self.files.config.limits.failures_per_minute;
        self.service
            .failures
            .admit(self.peer, limit, Instant::now())
            .map_or_else(Refusal::rate_limited, |()| refusal)
    }

    fn record(
        &self,
        action: &'static str,
        outcome: &Result<Response, Refusal>,
    ) -> Result<(), Error> {
        let (outcome, status, reason) = match outcome {
            Ok(response) => ("allowed", response.status(), None),
            Err(refusal) if refusal.status.is_server_error() => {
                ("failed", refusal.status, Some(refusal.reason))
            }
            Err(refusal) => ("denied", refusal.status, Some(refusal.reason)),
        };
        let time = rfc3339(authd_verify::unix_now());
        Line {
            time,
            action,
            outcome,
            reason,
            status: status.as_u16(),
            peer: self.peer,
            facts: &self.facts,
        }
        .write()
        .map_err(|cause| Error::Failed(format!("cannot write the audit line to stdout: {cause}")))
    }
}
