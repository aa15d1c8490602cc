//! The sandbox's HTTP server, and the faults that happen on the wire.

use std::convert::Infallible;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::runtime::{Builder, Runtime};
use tokio_rustls::TlsAcceptor;

use super::hooks::{Hooks, Stage};
use super::{Fault, Provider, Reply, Request};
use crate::util::{bind, lock};

const BACKLOG: u32 = 1024;
static FILLER: [u8; 16 * 1024] = [b' '; 16 * 1024];

type Body = UnsyncBoxBody<Bytes, Infallible>;

pub(super) struct Shared {
    pub provider: Provider,
    pub hooks: Mutex<Hooks>,
    pub tls: Option<TlsAcceptor>,
}

/// Serves until the runtime is dropped, which closes the listener and every connection.
pub(super) fn serve(shared: Arc<Shared>, port: u16) -> Runtime {
    let runtime = Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build()
        .unwrap();
    let listener = {
        let _context = runtime.enter();
        bind(port).listen(BACKLOG).unwrap()
    };
    runtime.spawn(async move {
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                continue;
            };
            let _ = stream.set_nodelay(true);
            let shared = Arc::clone(&shared);
            tokio::spawn(async move {
                match shared.tls.clone() {
                    Some(tls) => converse(shared, tls.accept(stream).await?).await,
                    None => converse(shared, stream).await,
                }
            });
        }
    });
    runtime
}

async fn converse(
    shared: Arc<Shared>,
    stream: impl AsyncRead + AsyncWrite + Unpin,
) -> io::Result<()> {
    let service = service_fn(|request| {
        // A task of its own: a real provider finishes a request whose caller has left.
        let task = tokio::spawn(answer(Arc::clone(&shared), request));
        async { task.await? }
    });
    http1::Builder::new()
        .serve_connection(TokioIo::new(stream), service)
        .await
        .map_err(io::Error::other)
}

/// An error closes the connection with no reply.
async fn answer(
    shared: Arc<Shared>,
    request: hyper::Request<Incoming>,
) -> io::Result<hyper::Response<Body>> {
    let request = read(request).await?;
    let mut plan = lock(&shared.hooks).admit(&request);
    plan.pass(Stage::Before).await;
    let reply = match plan.fault.take() {
        None => Some(plan.process(&shared.provider, &request)),
        Some(Fault::Reply(reply)) => Some(reply),
        Some(Fault::ReplyAfter(reply)) => {
            plan.process(&shared.provider, &request);
            Some(reply)
        }
        Some(Fault::Disconnect) => None,
        Some(Fault::DisconnectAfter) => {
            plan.process(&shared.provider, &request);
            None
        }
        Some(Fault::EndlessBody) => return unfinished(stream::repeat(Bytes::from_static(&FILLER))),
        Some(Fault::StalledBody) => return unfinished(stream::pending()),
    };
    plan.pass(Stage::After).await;
    let reply = reply.ok_or(io::ErrorKind::ConnectionAborted)?;
    let body = match reply.encoder {
        Some(encode) => encode(&reply.body),
        None => reply.body.clone().into_bytes(),
    };
    respond(&reply, Full::from(body).boxed_unsync())
}

async fn read(request: hyper::Request<Incoming>) -> io::Result<Request> {
    let (head, body) = request.into_parts();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Ok(Request {
        method: head.method.to_string(),
        path: head.uri.path().to_owned(),
        query: head.uri.query().unwrap_or_default().to_owned(),
        headers: head
            .headers
            .iter()
            .map(|(name, value)| (name.to_string(), text(value.as_bytes())))
            .collect(),
        body: text(&body.collect().await.map_err(io::Error::other)?.to_bytes()),
        at: Instant::now(),
    })
}

fn unfinished(
    rest: impl stream::Stream<Item = Bytes> + Send + 'static,
) -> io::Result<hyper::Response<Body>> {
    let chunks = stream::iter([Bytes::from_static(b"{")])
        .chain(rest)
        .map(|chunk| Ok(Frame::data(chunk)));
    respond(
        &Reply::text(200, "application/json", ""),
        StreamBody::new(chunks).boxed_unsync(),
    )
}

fn respond(head: &Reply, body: Body) -> io::Result<hyper::Response<Body>> {
    let response = hyper::Response::builder().status(head.status);
    let response = head
        .headers
        .iter()
        .fold(response, |response, (name, value)| {
            response.header(name, value)
        });
    response.body(body).map_err(io::Error::other)
}
