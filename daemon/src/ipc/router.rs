//! Taking each of a connection's requests to its service.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use authd_proto::v1::authd_server::AuthdServer;
use authd_proto::{Error, Reason, WARNING_METADATA};
use futures_util::TryFutureExt;
use hyper::body::Incoming;
use tonic::body::Body;
use tonic::codegen::BoxFuture;
use tonic::metadata::{MetadataMap, MetadataValue};
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::HealthService;
use tower_service::Service as _;

use super::service::Service;
use super::unary::{self, Read};
use super::{Handlers, Sockets};
use crate::audit::{Action, Event};
use crate::caller::Caller;

const AUTHD_PATH: &str = "/authd.v1.Authd/";
const HEALTH_PATH: &str = "/grpc.health.v1.Health/";

type Request = http::Request<Incoming>;
type Response = http::Response<Body>;
type Answer = BoxFuture<Response, Infallible>;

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
    request_bytes: usize,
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
            request_bytes,
            authd: AuthdServer::new(service).max_decoding_message_size(request_bytes),
            health: HealthServer::new(health).max_decoding_message_size(request_bytes),
        }
    }

    fn call_authd(&self, request: Request) -> Answer {
        let path = request.uri().path();
        let method = path.strip_prefix(AUTHD_PATH).unwrap_or(path);
        if let Err(error) = self.handlers.policy.admit(&self.caller, method) {
            return self.refuse(error);
        }

        // The two requests for tokens look at the config file themselves.
        let handlers = self.handlers.clone();
        let caller = self.caller.clone();
        match method {
            "GetToken" => self.answer_directly(request, async move |message| {
                handlers.tokens.get(&caller, &message).await
            }),
            "GetHostCredential" => self.answer_directly(request, async move |message| {
                handlers.tokens.host_credential(&caller, &message).await
            }),
            _ => {
                if !caller.socket.is_restricted() {
                    handlers.config.snapshot();
                }
                self.with_config_warning(self.authd.clone().call(request.map(Body::new)))
            }
        }
    }

    /// Gives a usual request to `handle` without tonic's layers, and any other to tonic.
    fn answer_directly<Message, Reply, Handling>(
        &self,
        request: Request,
        handle: impl FnOnce(Message) -> Handling + Send + 'static,
    ) -> Answer
    where
        Message: prost::Message + Default,
        Reply: prost::Message,
        Handling: Future<Output = authd_proto::Result<Reply>> + Send,
    {
        let mut authd = self.authd.clone();
        let max_bytes = self.request_bytes;

        self.with_config_warning(async move {
            let message = match unary::read(request, max_bytes).await {
                Read::Message(message) => message,
                Read::Unusual(request) => return authd.call(*request).await,
            };
            Ok(unary::respond(handle(message).await))
        })
    }

    /// Every answer on the main socket says so if the config file is broken.
    fn with_config_warning(
        &self,
        answer: impl Future<Output = Result<Response, Infallible>> + Send + 'static,
    ) -> Answer {
        let is_main_socket = !self.caller.socket.is_restricted();
        let config = is_main_socket.then(|| self.handlers.config.clone());

        Box::pin(answer.map_ok(|mut response| {
            if let Some(warning) = config.and_then(|config| config.last_warning()) {
                let mut metadata =
                    MetadataMap::from_headers(std::mem::take(response.headers_mut()));
                add_warning(&mut metadata, &warning);
                *response.headers_mut() = metadata.into_headers();
            }
            response
        }))
    }

    fn refuse(&self, error: Error) -> Answer {
        let event = Event::new(Action::Call, Some(self.caller.clone()));
        self.handlers
            .audit
            .record(event.failed(Some(error.clone())));

        let response = tonic::Status::from(error).into_http();
        Box::pin(std::future::ready(Ok(response)))
    }
}

impl hyper::service::Service<Request> for Router {
    type Response = Response;
    type Error = Infallible;
    type Future = Answer;

    fn call(&self, request: Request) -> Self::Future {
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
