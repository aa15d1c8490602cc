//! One HTTP/2 connection to the daemon, directly under the generated client.
//!
//! tonic's own transport adds a buffer task and layers that a process making one call would pay for.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use authd_proto::v1::authd_client::AuthdClient;
use authd_proto::{Address, Error, MAX_REPLY_BYTES, Reason, Result};
use hyper::body::Incoming;
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::time::timeout;
use tonic::body::Body;

use crate::platform;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// A silent daemon is pinged after this long, and given up on if the ping has no answer in time.
const PING_INTERVAL: Duration = Duration::from_secs(3);
const PING_TIMEOUT: Duration = Duration::from_secs(12);

/// For a daemon that answers pings and never the call. A confirmation prompt can take minutes.
const REPLY_TIMEOUT: Duration = Duration::from_secs(15 * 60);

/// The generated `authd.v1` client, connected. `Error::from` reads the statuses that it returns.
pub type Rpc = AuthdClient<Channel>;

/// A connection to a daemon of this user. Clones share it.
#[derive(Clone, Debug)]
pub struct Channel(SendRequest<Body>);

impl Channel {
    /// Connects, or gives `None` if nothing listens at `address`.
    pub(crate) async fn open(address: &Address) -> Result<Option<Self>> {
        let opened = timeout(CONNECT_TIMEOUT, Self::handshake(address)).await;
        opened
            .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
            .map_err(|cause| {
                Error::new(
                    Reason::DaemonUnreachable,
                    format!("cannot use the socket {address}: {cause}"),
                )
                .with_remedy(
                    "check that AUTHD_SOCK or AUTHD_HOME leads to a working daemon of your own",
                )
            })
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    pub(crate) fn into_rpc(self) -> Rpc {
        AuthdClient::with_origin(self, http::Uri::from_static("http://localhost"))
            .max_decoding_message_size(MAX_REPLY_BYTES)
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
        Ok(Some(Self(sender)))
    }
}

impl tower_service::Service<http::Request<Body>> for Channel {
    type Response = http::Response<Incoming>;
    type Error = Box<dyn std::error::Error + Send + Sync>;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, Self::Error>> + Send>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.0.poll_ready(context).map_err(Into::into)
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let reply = timeout(REPLY_TIMEOUT, self.0.send_request(request));
        Box::pin(async move {
            match reply.await {
                Ok(Err(cause)) if !cause.is_timeout() => Err(cause.into()),
                Ok(Ok(response)) => Ok(response),
                _ => Err(stuck().into()),
            }
        })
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

fn stuck() -> tonic::Status {
    tonic::Status::deadline_exceeded("it does not answer, and may be suspended or stuck")
}
