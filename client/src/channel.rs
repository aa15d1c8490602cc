//! One HTTP/2 connection to the daemon, directly under the generated client.
//!
//! tonic's own transport adds a buffer task and layers that a process making one call would pay
//! for.

use std::panic::AssertUnwindSafe;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use std::{fmt, io};

use authd_proto::v1::Empty;
use authd_proto::v1::authd_client::AuthdClient;
use authd_proto::{Address, Error, MAX_REPLY_BYTES, Reason, Result, WARNING_METADATA, printable};
use hyper::body::Incoming;
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tonic::body::Body;
use tonic::metadata::MetadataMap;

use crate::platform;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// A silent daemon is pinged after this long, and given up on if the ping has no answer in time.
const PING_INTERVAL: Duration = Duration::from_secs(3);
const PING_TIMEOUT: Duration = Duration::from_secs(12);

/// For a daemon that answers pings and never the call. A confirmation prompt can take minutes.
const REPLY_TIMEOUT: Duration = Duration::from_secs(15 * 60);

/// While a call has taken longer than this, the daemon is asked as often what it is waiting for.
const SLOW_TIME: Duration = Duration::from_millis(600);

/// The generated `authd.v1` client, connected. `Error::from` reads the statuses that it returns.
pub type Rpc = AuthdClient<Channel>;

/// A connection to a daemon of this user. Clones share it.
#[derive(Clone, Debug)]
pub struct Channel {
    sender: SendRequest<Body>,
    on_warning: Option<WarningHandler>,
}

/// What a program does with the warnings on the daemon's replies.
pub(crate) struct WarningHandler(AssertUnwindSafe<Arc<HandleWarning>>);

type HandleWarning = dyn Fn(&str) + Send + Sync;

impl Channel {
    /// Connects, or gives `None` if nothing listens at `address`.
    pub(crate) async fn open(address: &Address) -> Result<Option<Self>> {
        let cause = match timeout(CONNECT_TIMEOUT, Self::handshake(address)).await {
            Ok(Ok(channel)) => return Ok(channel),
            Ok(Err(cause)) => cause,
            Err(_) => io::ErrorKind::TimedOut.into(),
        };

        Err(unusable(address, &cause))
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.sender.is_closed()
    }

    pub(crate) fn into_rpc(mut self, on_warning: Option<WarningHandler>) -> Rpc {
        self.on_warning = on_warning;

        AuthdClient::with_origin(self, http::Uri::from_static("http://localhost"))
            .max_decoding_message_size(MAX_REPLY_BYTES)
    }

    /// Waits for a reply. If it is slow, the handler hears what the daemon is waiting for.
    async fn explaining_delay<T>(&self, reply: impl Future<Output = T>) -> T {
        let Some(handler) = &self.on_warning else {
            return reply.await;
        };
        let mut reply = pin!(reply);
        if let Ok(reply) = timeout(SLOW_TIME, &mut reply).await {
            return reply;
        }

        let _inquiry = self.ask_why_slow(handler);
        reply.await
    }

    /// It is not inlined, so that a quick call does not pay for its stack.
    #[inline(never)]
    fn ask_why_slow(&self, handler: &WarningHandler) -> AbortOnDrop {
        let inquiry = report_wait(self.clone().into_rpc(None), handler.clone());
        AbortOnDrop(tokio::spawn(inquiry))
    }

    async fn handshake(address: &Address) -> io::Result<Option<Self>> {
        let Some(stream) = platform::connect(address).await? else {
            return Ok(None);
        };

        let handshake = Builder::new(TokioExecutor::new())
            .timer(TokioTimer::new())
            .keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .handshake(TokioIo::new(stream));

        // This only writes, so it fails only if the daemon has gone since it accepted.
        let Ok((sender, connection)) = handshake.await else {
            return Ok(None);
        };
        tokio::spawn(connection);

        Ok(Some(Self {
            sender,
            on_warning: None,
        }))
    }
}

impl tower_service::Service<http::Request<Body>> for Channel {
    type Response = http::Response<Incoming>;
    type Error = Box<dyn std::error::Error + Send + Sync>;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, Self::Error>> + Send>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.sender.poll_ready(context).map_err(Into::into)
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let reply = timeout(REPLY_TIMEOUT, self.sender.send_request(request));
        let channel = self.clone();

        Box::pin(async move {
            let response = match channel.explaining_delay(reply).await {
                Ok(Ok(response)) => response,
                Ok(Err(cause)) if !cause.is_timeout() => return Err(cause.into()),
                _ => return Err(stuck().into()),
            };

            if let Some(handler) = &channel.on_warning {
                handler.handle(response.headers());
            }
            Ok(response)
        })
    }
}

impl WarningHandler {
    pub(crate) fn new(handler: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self(AssertUnwindSafe(Arc::new(handler)))
    }

    /// Passes on each warning in a reply's headers.
    fn handle(&self, headers: &http::HeaderMap) {
        if !headers.contains_key(WARNING_METADATA) {
            return;
        }

        let metadata = MetadataMap::from_headers(headers.clone());
        for value in &metadata.get_all_bin(WARNING_METADATA) {
            if let Ok(bytes) = value.to_bytes() {
                (*self.0)(&printable(&String::from_utf8_lossy(&bytes)));
            }
        }
    }
}

impl Clone for WarningHandler {
    fn clone(&self) -> Self {
        Self(AssertUnwindSafe(Arc::clone(&self.0)))
    }
}

impl fmt::Debug for WarningHandler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("WarningHandler")
    }
}

/// A task that ends with this value.
struct AbortOnDrop(JoinHandle<()>);

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Asks the daemon until it says that it is waiting for the person, and passes that on.
async fn report_wait(mut rpc: Rpc, handler: WarningHandler) {
    while let Ok(info) = rpc.get_daemon_info(Empty {}).await {
        let notice = info.into_inner().waiting_for;
        if !notice.is_empty() {
            return (*handler.0)(&printable(&notice));
        }
        sleep(SLOW_TIME).await;
    }
}

/// Whether the daemon went away, so that the same call could work on a new connection.
pub(crate) fn is_daemon_gone(status: &tonic::Status) -> bool {
    let is_old_or_stuck = matches!(
        status.code(),
        tonic::Code::Unimplemented | tonic::Code::DeadlineExceeded
    );
    !is_old_or_stuck && Error::from(status.clone()).reason() == Reason::DaemonUnreachable
}

/// The error for a stream that ended before it gave what it was opened for.
pub(crate) fn daemon_stopped() -> Error {
    Error::new(Reason::DaemonUnreachable, "the daemon stopped").with_remedy("try again")
}

/// The error for a socket that is there, and cannot be used.
fn unusable(address: &Address, cause: &io::Error) -> Error {
    let remedy = if platform::is_sandbox_refusal(cause) {
        "a sandbox seems to forbid it; allow this socket there, or run this outside the sandbox"
    } else {
        "check that AUTHD_SOCK or AUTHD_HOME leads to a working daemon of your own"
    };

    let message = format!("cannot use the socket {address}: {cause}");
    Error::new(Reason::DaemonUnreachable, message).with_remedy(remedy)
}

fn stuck() -> tonic::Status {
    tonic::Status::deadline_exceeded("it does not answer, and may be suspended or stuck")
}
