//! Taking each of a connection's requests to its service.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use authd_proto::v1::authd_server::AuthdServer;
use authd_proto::{Error, Reason, WARNING_METADATA};
use hyper::body::Incoming;
use tonic::body::Body;
use tonic::codegen::BoxFuture;
use tonic::metadata::{MetadataMap, MetadataValue};
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::HealthService;
use tower_service::Service as _;

use super::service::Service;
use super::{Handlers, Sockets};
use crate::audit::{Action, Event};
use crate::caller::Caller;

const AUTHD_PATH: &str = "/authd.v1.Authd/";
const HEALTH_PATH: &str = "/grpc.health.v1.Health/";

/// The methods that look at the config file themselves, and must not pay for a second look.
const TOKEN_METHODS: [&str; 2] = ["GetToken", "GetHostCredential"];

type Response = http::Response<Body>;

/// Whether a connection is served.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Admission {
    Served,
    /// The socket already has this many, so each request is only told so.
    OverLimit(usize),
}

pub(super) struct Router {
    handlers: Arc<Handlers>,
    caller: Arc<Caller>,
    admission: Admission,
    has_called: Arc<AtomicBool>,
    authd: AuthdServer<Service>,
    health: HealthServer<HealthService>,
}

impl Router {
    pub(super) fn new(
        sockets: &Arc<Sockets>,
        caller: Arc<Caller>,
        admission: Admission,
        has_called: Arc<AtomicBool>,
        request_bytes: usize,
    ) -> Self {
        let service = Service {
            handlers: sockets.handlers.clone(),
            sockets: sockets.clone(),
            caller: caller.clone(),
        };
        let health = HealthService::from_health_reporter(sockets.health.clone());

        Self {
            handlers: sockets.handlers.clone(),
            caller,
            admission,
            has_called,
            authd: AuthdServer::new(service).max_decoding_message_size(request_bytes),
            health: HealthServer::new(health).max_decoding_message_size(request_bytes),
        }
    }

    fn call_authd(&self, request: http::Request<Incoming>) -> BoxFuture<Response, Infallible> {
        let path = request.uri().path();
        let method = path.strip_prefix(AUTHD_PATH).unwrap_or(path);
        if let Err(error) = self.handlers.policy.admit(&self.caller, method) {
            return self.refuse(error);
        }
        if self.caller.socket.is_restricted() {
            return self.authd.clone().call(request);
        }

        let config = self.handlers.config.clone();
        if !TOKEN_METHODS.contains(&method) {
            config.snapshot();
        }

        // Every answer on the main socket says so if the config file is broken.
        let answer = self.authd.clone().call(request);
        Box::pin(async move {
            let mut response = answer.await?;
            if let Some(warning) = config.last_warning() {
                let mut metadata =
                    MetadataMap::from_headers(std::mem::take(response.headers_mut()));
                add_warning(&mut metadata, &warning);
                *response.headers_mut() = metadata.into_headers();
            }
            Ok(response)
        })
    }

    fn refuse(&self, error: Error) -> BoxFuture<Response, Infallible> {
        let event = Event::new(Action::Call, Some(self.caller.clone()));
        self.handlers
            .audit
            .record(event.failed(Some(error.clone())));

        let response = tonic::Status::from(error).into_http();
        Box::pin(std::future::ready(Ok(response)))
    }
}

impl hyper::service::Service<http::Request<Incoming>> for Router {
    type Response = Response;
    type Error = Infallible;
    type Future = BoxFuture<Response, Infallible>;

    fn call(&self, request: http::Request<Incoming>) -> Self::Future {
        self.has_called.store(true, Ordering::Relaxed);

        if let Admission::OverLimit(limit) = self.admission {
            let message = format!("this socket has reached its limit of {limit} connections");
            let error = Error::new(Reason::LimitExceeded, message);
            return self.refuse(error.with_remedy("close some, and try again"));
        }

        if request.uri().path().starts_with(HEALTH_PATH) {
            return self.health.clone().call(request);
        }
        self.call_authd(request)
    }
}

/// Adds a warning for the person to a response. It is cut, since clients limit their headers.
pub(super) fn add_warning(metadata: &mut MetadataMap, warning: &str) {
    let warning = Error::new(Reason::Other, warning).to_string();
    metadata.append_bin(
        WARNING_METADATA,
        MetadataValue::from_bytes(warning.as_bytes()),
    );
}
