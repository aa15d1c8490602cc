//! Accepting connections, within limits that slow or greedy clients cannot stretch.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::workers::Workers;
use crate::error::Error;
use crate::platform::stop_requested;

/// Half the usual limit on open files, which leaves room to read ours and to reach the provider.
const MAX_CONNECTIONS: u32 = 512;
/// The request line and headers together.
const MAX_HEAD_BYTES: usize = 64 * 1024;
/// For the head of a request to arrive; so also how long a connection may idle.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// After this a connection is closed at the end of its request, even if its client has stopped
/// reading.
const MAX_CONNECTION_AGE: Duration = Duration::from_secs(300);
/// How long a closing connection has to finish its request.
const CLOSING_TIMEOUT: Duration = Duration::from_secs(20);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(super) async fn run(
    address: SocketAddr,
    router: Router,
    workers: Workers,
) -> Result<(), Error> {
    let stop = stop_requested()
        .map_err(|cause| Error::Failed(format!("cannot handle signals: {cause}")))?;
    let listener = listen(address).await.map_err(|cause| {
        Error::Failed(format!(
            "cannot listen on {address}: {cause}; change `listen`"
        ))
    })?;

    let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS as usize));
    let stopping = CancellationToken::new();
    tokio::select! {
        () = accept(listener, router, workers, &slots, &stopping) => {}
        () = stop => tracing::info!("stopping"),
    }

    stopping.cancel();
    let _all_closed = slots.acquire_many(MAX_CONNECTIONS).await;
    Ok(())
}

async fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let listener = TcpListener::bind(address).await?;

    tracing::info!("listening on http://{}", listener.local_addr()?);
    if !address.ip().is_loopback() {
        tracing::warn!("this is plain HTTP beyond loopback; let only a TLS proxy reach it");
    }
    Ok(listener)
}

async fn accept(
    listener: TcpListener,
    router: Router,
    mut workers: Workers,
    slots: &Arc<Semaphore>,
    stopping: &CancellationToken,
) {
    while let Ok(slot) = slots.clone().acquire_owned().await {
        let accepted = listener.accept().await;
        let accepted = accepted.and_then(|(stream, peer)| Ok((stream.into_std()?, peer)));
        let (stream, peer) = match accepted {
            Ok(accepted) => accepted,
            Err(cause) => {
                tracing::warn!("cannot accept a connection: {cause}");
                sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };

        let peer = peer.ip().to_canonical();
        let connection = converse(stream, peer, router.clone(), stopping.clone());
        workers.spawn(async move {
            connection.await;
            drop(slot);
        });
    }
}

async fn converse(
    stream: std::net::TcpStream,
    peer: IpAddr,
    router: Router,
    stopping: CancellationToken,
) {
    // Here, so that it is this thread that waits for the stream.
    let stream = match TcpStream::from_std(stream) {
        Ok(stream) => stream,
        Err(cause) => return tracing::warn!("cannot serve a connection: {cause}"),
    };
    let _ = stream.set_nodelay(true);

    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: http::Request<Incoming>| {
        request.extensions_mut().insert(peer);
        router.call(request)
    });

    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIMEOUT)
            .max_buf_size(MAX_HEAD_BYTES)
            .max_header_size(MAX_HEAD_BYTES)
            // A decision runs on to its audit line even if the client has stopped sending.
            .half_close(true)
            .serve_connection(TokioIo::new(stream), service)
    );

    tokio::select! {
        _ = connection.as_mut() => return,
        _ = timeout(MAX_CONNECTION_AGE, stopping.cancelled()) => {}
    }

    connection.as_mut().graceful_shutdown();
    let _ = timeout(CLOSING_TIMEOUT, connection).await;
}
