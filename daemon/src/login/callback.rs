//! The loopback server that the browser is sent back to.

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason, Result};
use http::header::HOST;
use hyper::body::Incoming;
use hyper_util::rt::{TokioIo, TokioTimer};
use secrecy::SecretString;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, mpsc, oneshot};
use url::{Host, Url};

use super::page::Page;

pub(crate) const DEFAULT_REDIRECT_URI: &str = "http://127.0.0.1/callback";
const MAX_CONNECTIONS: usize = 128;
const MAX_REQUEST_BYTES: usize = 64 * 1024;
const HEADER_TIME: Duration = Duration::from_secs(10);
const ACCEPT_ERROR_PAUSE: Duration = Duration::from_millis(100);

/// A free IPv4 port may be taken on IPv6, so for `localhost` this many are tried.
const PORT_TRIES: usize = 8;

/// What a redirect says.
#[derive(Debug, Default)]
pub(crate) struct Redirect {
    pub code: Option<SecretString>,
    pub error: Option<String>,
    pub description: String,
    pub issuer: Option<String>,
    state: Option<String>,
    has_repeats: bool,
}

impl Redirect {
    /// Reads a URL, or just its query, with whatever a terminal or a person put around it.
    pub(crate) fn parse(text: &str) -> Self {
        let text = text.trim().trim_matches(['"', '\'', '<', '>']);
        let query = text.split_once('?').map_or(text, |(_, query)| query);
        let query = query.split_once('#').map_or(query, |(query, _)| query);
        let mut redirect = Self::default();
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
            let value = value.into_owned();
            redirect.has_repeats |= match &*name {
                "code" => redirect.code.replace(value.into()).is_some(),
                "error" => redirect.error.replace(value).is_some(),
                "iss" => redirect.issuer.replace(value).is_some(),
                "state" => redirect.state.replace(value).is_some(),
                "error_description" => {
                    !std::mem::replace(&mut redirect.description, value).is_empty()
                }
                _ => false,
            };
        }
        redirect
    }

    /// Why this is not the answer to the login that has `state`, if it is not.
    pub(crate) fn fault(&self, state: &SecretString) -> Option<&'static str> {
        if self.code.is_none() && self.error.is_none() {
            Some("that URL has no `code` in it")
        } else if self.has_repeats
            || !self
                .state
                .as_ref()
                .is_some_and(|ours| crate::secret::equals(state, ours))
        {
            Some("that URL belongs to another login: its `state` differs")
        } else {
            None
        }
    }
}

/// A redirect, with whoever waits to hear what came of it.
pub(crate) struct Arrival {
    pub redirect: Redirect,
    pub is_pasted: bool,
    page: oneshot::Sender<Page>,
}

impl Arrival {
    pub(super) fn pasted(url: &str) -> (Self, oneshot::Receiver<Page>) {
        let (page, answered) = oneshot::channel();
        (
            Self {
                redirect: Redirect::parse(url),
                is_pasted: true,
                page,
            },
            answered,
        )
    }

    pub(super) fn answer(self, page: Page) {
        let _ = self.page.send(page);
    }
}

/// Listens until dropped.
pub(crate) struct Callback {
    redirect_uri: String,
    listeners: Vec<TcpListener>,
    route: Arc<Route>,
    arrivals: mpsc::Receiver<Arrival>,
    connections: Arc<Semaphore>,
}

struct Route {
    /// The only `Host` that is served, which keeps out a web page that has pointed its own name at loopback.
    host: String,
    path: String,
    arrivals: mpsc::Sender<Arrival>,
}

impl Callback {
    /// A `redirect_uri` with no port gets a free one.
    pub(crate) async fn bind(redirect_uri: Option<&str>) -> Result<Self> {
        let written = redirect_uri.unwrap_or(DEFAULT_REDIRECT_URI);
        let mut url =
            Url::parse(written).map_err(|cause| Error::new(Reason::Config, cause.to_string()))?;
        let fixed_port = url.port().filter(|port| *port != 0);
        let mut bound = listen(&url, fixed_port.unwrap_or(0)).await;
        for _ in 1..PORT_TRIES {
            if bound.is_err() && fixed_port.is_none() {
                bound = listen(&url, 0).await;
            }
        }
        let (listeners, port) = bound?;
        let _ = url.set_port(Some(port));
        let (sender, arrivals) = mpsc::channel(1);
        Ok(Self {
            redirect_uri: if fixed_port.is_some() {
                written.to_owned()
            } else {
                url.to_string()
            },
            listeners,
            route: Arc::new(Route {
                host: url.authority().to_owned(),
                path: url.path().to_owned(),
                arrivals: sender,
            }),
            arrivals,
            connections: Arc::new(Semaphore::new(MAX_CONNECTIONS)),
        })
    }

    pub(crate) fn redirect_uri(&self) -> &str {
        &self.redirect_uri
    }

    /// Serves connections until one of them asks for the callback's path.
    pub(crate) async fn next(&mut self) -> Arrival {
        loop {
            let accepts = self
                .listeners
                .iter()
                .map(|listener| Box::pin(listener.accept()));
            let accepted = tokio::select! {
                Some(arrival) = self.arrivals.recv() => return arrival,
                (accepted, ..) = futures_util::future::select_all(accepts) => accepted,
            };
            let Ok((stream, _)) = accepted else {
                tokio::time::sleep(ACCEPT_ERROR_PAUSE).await;
                continue;
            };
            let Ok(permit) = self.connections.clone().try_acquire_owned() else {
                continue;
            };
            let route = self.route.clone();
            // Its own task, so that the last page is still sent after the login is over.
            tokio::spawn(async move {
                let service =
                    hyper::service::service_fn(async |request: http::Request<Incoming>| {
                        Ok::<_, Infallible>(route.serve(request).await.response())
                    });
                let mut server = hyper::server::conn::http1::Builder::new();
                server
                    .timer(TokioTimer::new())
                    .header_read_timeout(HEADER_TIME);
                server.keep_alive(false).max_buf_size(MAX_REQUEST_BYTES);
                let _ = server.serve_connection(TokioIo::new(stream), service).await;
                drop(permit);
            });
        }
    }
}

impl Route {
    async fn serve(&self, request: http::Request<Incoming>) -> Page {
        if !request
            .headers()
            .get(HOST)
            .is_some_and(|host| host.as_bytes().eq_ignore_ascii_case(self.host.as_bytes()))
        {
            return Page::Stray("that request was meant for another host".into());
        }
        if request.method() != http::Method::GET || request.uri().path() != self.path {
            return Page::NotFound;
        }
        let (page, answered) = oneshot::channel();
        let redirect = Redirect::parse(&format!("?{}", request.uri().query().unwrap_or_default()));
        let _ = self
            .arrivals
            .send(Arrival {
                redirect,
                is_pasted: false,
                page,
            })
            .await;
        answered
            .await
            .unwrap_or_else(|_| Page::Stray("the login is over".into()))
    }
}

/// For `localhost`, takes the port on both addresses: a browser may pick either, and whoever held the other
/// would be sent the code.
async fn listen(url: &Url, mut port: u16) -> Result<(Vec<TcpListener>, u16)> {
    let addresses: Vec<IpAddr> = match url.host() {
        Some(Host::Ipv4(address)) => vec![address.into()],
        Some(Host::Ipv6(address)) => vec![address.into()],
        _ => vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()],
    };
    let mut listeners: Vec<TcpListener> = Vec::new();
    for address in addresses {
        let bound = TcpListener::bind((address, port))
            .await
            .and_then(|it| Ok((it.local_addr()?.port(), it)));
        let cause = match bound {
            Ok((bound_port, listener)) => {
                port = bound_port;
                listeners.push(listener);
                continue;
            }
            Err(cause) if cause.kind() == io::ErrorKind::AddrInUse => {
                "another program holds that port".to_owned()
            }
            // This machine has no IPv6.
            Err(_) if !listeners.is_empty() => continue,
            Err(cause) => cause.to_string(),
        };
        let message =
            format!("cannot listen on {address} port {port} for the login's redirect: {cause}");
        return Err(Error::new(Reason::Config, message)
            .with_remedy("stop that program, change `redirect_uri`, or use --device"));
    }
    Ok((listeners, port))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_redirect_with_our_state_once_is_ours() {
        for (text, is_ours) in [
            ("http://127.0.0.1:1/callback?code=c&state=s", true),
            (" \"http://127.0.0.1:1/?state=s&code=c#_=_\"\r\n", true),
            ("error=access_denied&state=s", true),
            ("?code=c&state=other", false),
            ("?code=c", false),
            ("?state=s", false),
            ("?code=c&state=other&state=s", false),
        ] {
            assert_eq!(
                Redirect::parse(text).fault(&"s".into()).is_none(),
                is_ours,
                "{text}"
            );
        }
    }
}
