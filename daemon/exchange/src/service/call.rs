//! The frame around each decision: its view of the files, its deadline and its audit line.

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
use crate::org_token::full_subject;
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
    /// Runs a decision for a program, which is refused in JSON.
    pub(super) async fn reply(
        mut self,
        action: &'static str,
        decide: impl AsyncFnOnce(&mut Self) -> Result<Response, Refusal>,
    ) -> Response {
        match self.decide(action, decide).await {
            Ok(response) => response,
            Err(refusal) => refusal.challenge(&self.files.config.url(metadata::RESOURCE_PATH)),
        }
    }

    /// Runs `decide` and records what it said. Nothing is granted that could not be recorded.
    pub(super) async fn decide(
        &mut self,
        action: &'static str,
        decide: impl AsyncFnOnce(&mut Self) -> Result<Response, Refusal>,
    ) -> Result<Response, Refusal> {
        let outcome = match tokio::time::timeout(DECISION_TIMEOUT, decide(self)).await {
            Ok(outcome) => outcome.map_err(|refusal| self.throttle(refusal)),
            Err(_) => Err(Refusal::unavailable(
                "timeout",
                "the decision took too long; try again",
            )),
        };

        let line = self.audit_line(action, &outcome);
        self.service.audit.record(&line).await?;
        outcome
    }

    /// Notes whose request this is, once their token or session has been verified.
    pub(super) fn note_person(&mut self, issuer: &str, subject: &str) {
        self.facts.issuer = Some(issuer.to_owned());
        self.facts.subject = Some(subject.to_owned());
    }

    /// Counts the request against a person's rate.
    pub(super) fn admit_person(&self, issuer: &str, subject: &str) -> Result<(), Refusal> {
        let limit = self.files.config.limits.person_per_minute;
        let person = full_subject(issuer, subject);

        let admitted = self.service.people.admit(person, limit, Instant::now());
        admitted.map_err(Refusal::rate_limited)
    }

    /// Tells an address that keeps failing to slow down. Good credentials from it still pass,
    /// since behind a proxy everyone shares one address.
    fn throttle(&self, refusal: Refusal) -> Refusal {
        if refusal.status != StatusCode::UNAUTHORIZED {
            return refusal;
        }

        let limit = self.files.config.limits.failures_per_minute;
        match self
            .service
            .failures
            .admit(self.peer, limit, Instant::now())
        {
            Ok(()) => refusal,
            Err(wait) => Refusal::rate_limited(wait),
        }
    }

    fn audit_line(&self, action: &'static str, outcome: &Result<Response, Refusal>) -> Line<'_> {
        let (outcome, status, reason) = match outcome {
            Ok(response) => ("allowed", response.status(), None),
            Err(refusal) if refusal.status.is_server_error() => {
                ("failed", refusal.status, Some(refusal.reason))
            }
            Err(refusal) => ("denied", refusal.status, Some(refusal.reason)),
        };

        Line {
            time: rfc3339(authd_verify::unix_now()),
            action,
            outcome,
            reason,
            status: status.as_u16(),
            peer: self.peer,
            facts: &self.facts,
        }
    }
}
