//! Accepting connections, and taking each request to its service.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use authd_proto::v1::authd_server::AuthdServer;
use authd_proto::{Error, MAX_REQUEST_BYTES, MAX_TOKEN_BYTES, Reason};
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tonic::body::Body;
use tonic::codegen::BoxFuture;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::HealthService;
use tower_service::Service as _;

use super::Caller;
use super::service::Service;
use crate::agent::Agent;
use crate::audit::{Action, Event};
use crate::platform::{self, Accepted, Listener};
use crate::policy::SocketKind;

/// What one socket's callers may hold at once.
struct Limits {
    connections: usize,
    /// The socket may also have no more than this fraction of the process's open files.
    file_share: usize,
    calls_per_connection: u32,
    request_bytes: usize,
}

const MAIN_LIMITS: Limits = Limits {
    connections: 4096,
    file_share: 2,
    calls_per_connection: 256,
    request_bytes: MAX_REQUEST_BYTES,
};

/// Its callers are not trusted with the daemon's memory. Their largest request holds one token.
const RESTRICTED_LIMITS: Limits = Limits {
    connections: 512,
    file_share: 4,
    calls_per_connection: 8,
    request_bytes: MAX_TOKEN_BYTES + 4096,
};

/// Past the limit, this many more connections are kept for [`REFUSAL_TIME`], only to be told why.
const MAX_REFUSED: usize = 64;
const REFUSAL_TIME: Duration = Duration::from_secs(1);

const ACCEPT_ERROR_PAUSE: Duration = Duration::from_millis(100);

/// One socket's connections.
pub(super) struct Server {
    agent: Arc<Agent>,
    socket: SocketKind,
    /// Cancelled to drop every connection at once.
    closed: CancellationToken,
    limits: Limits,
    /// Connections by age: how to end each, and whether it has ever made a call.
    open: Mutex<BTreeMap<u64, (CancellationToken, Arc<AtomicBool>)>>,
}

impl Server {
    pub(super) fn new(
        agent: Arc<Agent>,
        socket: SocketKind,
        closed: CancellationToken,
    ) -> Arc<Self> {
        let mut limits = if socket == SocketKind::Main {
            MAIN_LIMITS
        } else {
            RESTRICTED_LIMITS
        };
        limits.connections = limits
            .connections
            .min(platform::max_open_files() / limits.file_share);
        Arc::new(Self {
            agent,
            socket,
            closed,
            limits,
            open: Mutex::default(),
        })
    }

    /// Accepts until dropped.
    pub(super) async fn accept(self: Arc<Self>, mut listener: Listener) {
        loop {
            match listener.accept().await {
                Ok(accepted) => self.take(accepted),
                Err(cause) => {
                    tracing::warn!("cannot accept a connection: {cause}");
                    tokio::time::sleep(ACCEPT_ERROR_PAUSE).await;
                }
            }
        }
    }

    fn take(
        self: &Arc<Self>,
        Accepted {
            stream,
            pid,
            stranger,
        }: Accepted,
    ) {
        let program = pid.map(platform::program_of).unwrap_or_default();
        let caller = Arc::new(Caller {
            socket: self.socket.clone(),
            pid,
            program,
        });
        if let Some(stranger) = stranger {
            let error = Error::new(
                Reason::Denied,
                format!("refused a connection from another user: {stranger}"),
            );
            tracing::warn!("{error}");
            return self
                .agent
                .audit
                .record(Event::new(Action::Connect, Some(caller)).failed(Some(error)));
        }
        let (end, has_called) = (self.closed.child_token(), Arc::new(AtomicBool::new(false)));
        let Some((id, is_refused)) = self.make_room(end.clone(), has_called.clone()) else {
            return;
        };

        let router = Router::new(self, caller, has_called, is_refused);
        let server = self.clone();
        self.agent.sockets.connections.spawn(async move {
            let mut builder = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
            builder
                .max_concurrent_streams(server.limits.calls_per_connection)
                .auto_date_header(false);
            let mut connection =
                std::pin::pin!(builder.serve_connection(TokioIo::new(stream), router));
            tokio::select! {
                biased;
                _ = &mut connection => {}
                () = end.cancelled() => {}
                () = async { tokio::time::sleep(REFUSAL_TIME).await }, if is_refused => {}
                () = server.agent.stopping.cancelled() => {
                    connection.as_mut().graceful_shutdown();
                    let _ = connection.await;
                }
            }
            server.open.lock().remove(&id);
        });
    }

    /// Enters a connection. At the limit, the oldest one that has never made a call gives way.
    /// Returns the connection's id, and whether it is only to be refused.
    fn make_room(
        &self,
        end: CancellationToken,
        has_called: Arc<AtomicBool>,
    ) -> Option<(u64, bool)> {
        let mut open = self.open.lock();
        let id = self.agent.sockets.next_id();
        if open.len() >= self.limits.connections {
            let silent = open
                .iter()
                .find(|(_, (_, has_called))| !has_called.load(Ordering::Relaxed));
            if let Some((end, _)) = silent.map(|(id, _)| *id).and_then(|id| open.remove(&id)) {
                end.cancel();
            }
        }
        let count = open.len();
        (count < self.limits.connections + MAX_REFUSED).then(|| {
            open.insert(id, (end, has_called));
            (id, count >= self.limits.connections)
        })
    }
}

struct Router {
    server: Arc<Server>,
    caller: Arc<Caller>,
    has_called: Arc<AtomicBool>,
    is_refused: bool,
    authd: AuthdServer<Service>,
    health: HealthServer<HealthService>,
}

impl Router {
    fn new(
        server: &Arc<Server>,
        caller: Arc<Caller>,
        has_called: Arc<AtomicBool>,
        is_refused: bool,
    ) -> Self {
        let service = Service {
            agent: server.agent.clone(),
            caller: caller.clone(),
        };
        let health = HealthService::from_health_reporter(server.agent.sockets.health.clone());
        Self {
            server: server.clone(),
            caller,
            has_called,
            is_refused,
            authd: AuthdServer::new(service).max_decoding_message_size(server.limits.request_bytes),
            health: HealthServer::new(health)
                .max_decoding_message_size(server.limits.request_bytes),
        }
    }
}

impl hyper::service::Service<http::Request<Incoming>> for Router {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<Self::Response, Infallible>;

    fn call(&self, request: http::Request<Incoming>) -> Self::Future {
        self.has_called.store(true, Ordering::Relaxed);
        let (agent, path) = (&self.server.agent, request.uri().path());
        let admitted = if self.is_refused {
            let message = format!(
                "this socket has reached its limit of {} connections",
                self.server.limits.connections
            );
            Err(Error::new(Reason::LimitExceeded, message).with_remedy("close some, and try again"))
        } else if path.starts_with("/grpc.health.v1.Health/") {
            return self.health.clone().call(request);
        } else {
            agent.admit(
                &self.caller,
                path.strip_prefix("/authd.v1.Authd/").unwrap_or(path),
            )
        };
        match admitted {
            Ok(()) => self.authd.clone().call(request),
            Err(error) => {
                agent.audit.record(
                    Event::new(Action::Call, Some(self.caller.clone())).failed(Some(error.clone())),
                );
                Box::pin(std::future::ready(Ok(
                    tonic::Status::from(error).into_http()
                )))
            }
        }
    }
}
