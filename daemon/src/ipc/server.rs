//! Accepting one socket's connections, within its limits.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use authd_proto::{Error, MAX_REQUEST_BYTES, MAX_TOKEN_BYTES, Reason};
use hyper_util::rt::{TokioExecutor, TokioIo};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::sync::CancellationToken;

use super::Sockets;
use super::gather::Gathering;
use super::router::{Admission, Router};
use crate::audit::{Action, Event};
use crate::caller::{Caller, SocketKind};
use crate::platform::{self, Accepted, Listener};

const MAIN_LIMITS: Limits = Limits {
    connections: 4096,
    file_share: 2,
    calls_per_connection: 256,
    request_bytes: MAX_REQUEST_BYTES,
};

/// These callers are not trusted with the daemon's memory. Their largest request holds one token.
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

/// What one socket's callers may hold at once.
struct Limits {
    connections: usize,
    /// The socket may also have no more than one in this many of the process's open files.
    file_share: usize,
    calls_per_connection: u32,
    request_bytes: usize,
}

/// One socket's connections.
pub(super) struct Server {
    sockets: Arc<Sockets>,
    kind: SocketKind,
    /// Cancelled to drop every connection at once.
    closed: CancellationToken,
    limits: Limits,
    open: Mutex<OpenConnections>,
}

#[derive(Default)]
struct OpenConnections {
    /// Oldest first.
    by_id: BTreeMap<u64, Connection>,
    next_id: u64,
}

#[derive(Clone)]
struct Connection {
    end: CancellationToken,
    has_called: Arc<AtomicBool>,
}

impl Server {
    pub(super) fn new(
        sockets: Arc<Sockets>,
        kind: SocketKind,
        closed: CancellationToken,
    ) -> Arc<Self> {
        let mut limits = if kind.is_restricted() {
            RESTRICTED_LIMITS
        } else {
            MAIN_LIMITS
        };
        limits.connections = limits
            .connections
            .min(platform::max_open_files() / limits.file_share);

        Arc::new(Self {
            sockets,
            kind,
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

    fn take(self: &Arc<Self>, accepted: Accepted) {
        let caller = Arc::new(Caller {
            socket: self.kind.clone(),
            pid: accepted.pid,
            program: accepted.pid.map(platform::program_of).unwrap_or_default(),
        });
        if let Some(stranger) = &accepted.stranger {
            return self.refuse_stranger(caller, stranger);
        }
        self.sockets.handlers.desktop.learn_from(&caller);

        let connection = Connection {
            end: self.closed.child_token(),
            has_called: Arc::default(),
        };
        let Some((id, admission)) = self.register(connection.clone()) else {
            return;
        };

        let request_bytes = self.limits.request_bytes;
        let router = Router::new(
            &self.sockets,
            caller,
            admission,
            connection.has_called,
            request_bytes,
        );
        let server = self.clone();
        self.sockets.connections.spawn(async move {
            server
                .serve(accepted.stream, router, admission, &connection.end)
                .await;
            server.open.lock().by_id.remove(&id);
        });
    }

    fn refuse_stranger(&self, caller: Arc<Caller>, stranger: &str) {
        let message = format!("refused a connection from another user: {stranger}");
        let error = Error::new(Reason::Denied, message);
        tracing::warn!("{error}");

        let event = Event::new(Action::Connect, Some(caller)).failed(Some(error));
        self.sockets.handlers.audit.record(event);
    }

    /// Finds a place for a connection. `None` means that there is not even room to refuse it.
    fn register(&self, connection: Connection) -> Option<(u64, Admission)> {
        let limit = self.limits.connections;
        let mut open = self.open.lock();
        if open.by_id.len() >= limit {
            open.end_oldest_silent();
        }

        let admission = match open.by_id.len() {
            count if count < limit => Admission::Served,
            count if count < limit + MAX_REFUSED => Admission::OverLimit(limit),
            _ => return None,
        };

        let id = open.next_id;
        open.next_id += 1;
        open.by_id.insert(id, connection);
        Some((id, admission))
    }

    async fn serve(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        router: Router,
        admission: Admission,
        end: &CancellationToken,
    ) {
        let mut builder = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
        builder
            .max_concurrent_streams(self.limits.calls_per_connection)
            .auto_date_header(false);
        let stream = Gathering::new(stream);
        let connection = builder.serve_connection(TokioIo::new(stream.clone()), router);
        let mut connection = std::pin::pin!(connection);

        // In a block, so that no timer is made for a connection that is served.
        let refusal_time = async { tokio::time::sleep(REFUSAL_TIME).await };
        tokio::select! {
            biased;
            () = stream.drive(connection.as_mut()) => {}
            () = end.cancelled() => {}
            () = refusal_time, if admission != Admission::Served => {}
            () = self.sockets.handlers.lifecycle.stopping.cancelled() => {
                connection.as_mut().graceful_shutdown();
                stream.drive(connection).await;
            }
        }
    }
}

impl OpenConnections {
    /// Ends the oldest connection that has never made a call, if there is one.
    fn end_oldest_silent(&mut self) {
        let mut connections = self.by_id.iter();
        let silent =
            connections.find(|(_, connection)| !connection.has_called.load(Ordering::Relaxed));
        let Some((&id, connection)) = silent else {
            return;
        };

        connection.end.cancel();
        self.by_id.remove(&id);
    }
}
