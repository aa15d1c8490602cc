//! The loopback server that the browser is sent back to.

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use http::header::HOST;
use hyper::body::Incoming;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;
use url::{Host, Url};

use super::page::Page;
use super::redirect::{Arrival, Route};
use crate::config::Provider;

const DEFAULT_REDIRECT_URI: &str = "http://127.0.0.1/callback";

const MAX_CONNECTIONS: usize = 128;
const MAX_REQUEST_BYTES: usize = 64 * 1024;
const HEADER_TIME: Duration = Duration::from_secs(10);
const ACCEPT_ERROR_PAUSE: Duration = Duration::from_millis(100);

/// A free IPv4 port may be taken on IPv6, so for `localhost` this many are tried.
const PORT_TRIES: usize = 8;

/// A provider's redirect URI as it is written, or else the default one.
pub(crate) fn redirect_uri_of(provider: &Provider) -> &str {
    let configured = provider.redirect_uri.as_deref();
    configured.unwrap_or(DEFAULT_REDIRECT_URI)
}

/// A server for one login's redirect URI. It listens until it is dropped.
pub(super) struct Callback {
    /// As it was written, with the port added if it had none.
    pub redirect_uri: String,
    arrivals: mpsc::Receiver<Arrival>,
    _accepting: JoinSet<()>,
}

impl Callback {
    /// Listens at a redirect URI. One with no port gets a free one.
    ///
    /// The error says why nothing can listen there.
    pub(super) async fn bind(written: &str) -> Result<Self, String> {
        let url = Url::parse(written).map_err(|cause| cause.to_string())?;
        if url.scheme() != "http" {
            return Err(format!("authd cannot listen at {written}"));
        }

        let addresses = addresses_of(&url);
        let (listeners, redirect_uri) = if let Some(port) = written_port(written) {
            let (listeners, _) = listen(&addresses, port).await?;
            (listeners, written.to_owned())
        } else {
            let (listeners, port) = listen_anywhere(&addresses).await?;
            (listeners, with_port(written, port))
        };

        let url = Url::parse(&redirect_uri).map_err(|cause| cause.to_string())?;
        let (sender, arrivals) = mpsc::channel(1);
        let site = Arc::new(Site {
            host: url.authority().to_owned(),
            path: url.path().to_owned(),
            arrivals: sender,
            connections: Arc::new(Semaphore::new(MAX_CONNECTIONS)),
        });

        let mut accepting = JoinSet::new();
        for listener in listeners {
            accepting.spawn(site.clone().accept_from(listener));
        }
        Ok(Self {
            redirect_uri,
            arrivals,
            _accepting: accepting,
        })
    }

    /// The next request for the redirect URI.
    pub(super) async fn next(&mut self) -> Option<Arrival> {
        self.arrivals.recv().await
    }

    /// Stops listening, and waits until the port is free.
    pub(super) async fn close(self) {
        let Self {
            _accepting: mut accepting,
            ..
        } = self;
        accepting.shutdown().await;
    }
}

/// What is served, on each of the listeners.
struct Site {
    /// The only `Host` that is answered. It keeps out a web page whose own name points at loopback.
    host: String,
    path: String,
    arrivals: mpsc::Sender<Arrival>,
    connections: Arc<Semaphore>,
}

impl Site {
    async fn accept_from(self: Arc<Self>, listener: TcpListener) {
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(ACCEPT_ERROR_PAUSE).await;
                continue;
            };
            let Ok(permit) = self.connections.clone().try_acquire_owned() else {
                continue;
            };

            // A task of its own, so that the last page is still sent after the login is over.
            let site = self.clone();
            tokio::spawn(async move {
                site.serve(stream).await;
                drop(permit);
            });
        }
    }

    /// Answers the one request of a connection.
    async fn serve(&self, stream: TcpStream) {
        let service = hyper::service::service_fn(async |request| {
            Ok::<_, Infallible>(self.page_for(request).await.response())
        });

        let mut server = hyper::server::conn::http1::Builder::new();
        server
            .timer(TokioTimer::new())
            .header_read_timeout(HEADER_TIME)
            .keep_alive(false)
            .max_buf_size(MAX_REQUEST_BYTES);
        // A connection that breaks is the browser's business, and the login goes on.
        let _ = server.serve_connection(TokioIo::new(stream), service).await;
    }

    async fn page_for(&self, request: http::Request<Incoming>) -> Page {
        let host = request.headers().get(HOST).map(http::HeaderValue::as_bytes);
        if !host.is_some_and(|host| host.eq_ignore_ascii_case(self.host.as_bytes())) {
            return Page::Stray("that request was meant for another host".into());
        }
        if request.method() != http::Method::GET || request.uri().path() != self.path {
            return Page::NotFound;
        }

        let query = format!("?{}", request.uri().query().unwrap_or_default());
        let (arrival, page) = Arrival::new(&query, Route::Callback);
        // If the login is over, the arrival is dropped, and with it the page's sender.
        let _ = self.arrivals.send(arrival).await;
        page.await
            .unwrap_or_else(|_| Page::Stray("the login is over".into()))
    }
}

/// The addresses of a loopback URL.
///
/// A name gets both: a browser may pick either, and whoever held the other would be sent the code.
fn addresses_of(url: &Url) -> Vec<IpAddr> {
    match url.host() {
        Some(Host::Ipv4(address)) => vec![address.into()],
        Some(Host::Ipv6(address)) => vec![address.into()],
        _ => vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()],
    }
}

async fn listen_anywhere(addresses: &[IpAddr]) -> Result<(Vec<TcpListener>, u16), String> {
    for _ in 1..PORT_TRIES {
        if let Ok(listening) = listen(addresses, 0).await {
            return Ok(listening);
        }
    }
    listen(addresses, 0).await
}

/// Takes one port on all the addresses. With port 0, the system picks it.
async fn listen(addresses: &[IpAddr], mut port: u16) -> Result<(Vec<TcpListener>, u16), String> {
    let mut listeners = Vec::new();
    for &address in addresses {
        match bind(address, port).await {
            Ok((listener, bound_port)) => {
                port = bound_port;
                listeners.push(listener);
            }
            Err(cause) if cause.kind() == io::ErrorKind::AddrInUse => {
                return Err(format!("another program holds port {port} on {address}"));
            }
            // This machine has no IPv6.
            Err(_) if !listeners.is_empty() => {}
            Err(cause) => {
                return Err(format!("cannot listen on {address} port {port}: {cause}"));
            }
        }
    }
    Ok((listeners, port))
}

async fn bind(address: IpAddr, port: u16) -> io::Result<(TcpListener, u16)> {
    let listener = TcpListener::bind((address, port)).await?;
    let port = listener.local_addr()?.port();
    Ok((listener, port))
}

/// Splits a URI's text into its scheme and host, its port, and the rest.
///
/// `Url` will not do, since it forgets `:80` and adds a `/`.
fn split_at_port(uri: &str) -> (&str, &str, &str) {
    let host_start = uri.find("://").map_or(0, |at| at + "://".len());
    let end = uri[host_start..]
        .find(['/', '?'])
        .map_or(uri.len(), |at| host_start + at);
    let (origin, rest) = uri.split_at(end);

    match origin.rsplit_once(':') {
        Some((before, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => {
            (before, port, rest)
        }
        _ => (origin, "", rest),
    }
}

fn written_port(uri: &str) -> Option<u16> {
    let (_, port, _) = split_at_port(uri);
    port.parse().ok().filter(|port| *port != 0)
}

fn with_port(uri: &str, port: u16) -> String {
    let (before, _, rest) = split_at_port(uri);
    format!("{before}:{port}{rest}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_is_all_that_is_added() {
        for (written, sent) in [
            ("http://127.0.0.1", "http://127.0.0.1:7"),
            ("http://LocalHost/", "http://LocalHost:7/"),
            ("http://[::1]/a:1/../b", "http://[::1]:7/a:1/../b"),
            ("http://localhost:0?a=b", "http://localhost:7?a=b"),
        ] {
            assert_eq!(written_port(written), None, "{written}");
            assert_eq!(with_port(written, 7), sent);
        }
        assert_eq!(written_port("http://[::1]:80/cb"), Some(80));
    }
}
