//! A loopback HTTP server that lets a request through only with a valid token for the org in its path.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::thread;

use authd_testkit::Sandbox;
use base64::prelude::{BASE64_STANDARD, Engine};

/// It takes Basic with the token as the password, and Bearer only while it offers that. It closes
/// each connection after one request.
pub(crate) struct Gate {
    /// `127.0.0.1:PORT`.
    pub host: String,
    state: Arc<State>,
}

struct State {
    sandbox: Weak<Sandbox>,
    offers_bearer: AtomicBool,
    admitted: Mutex<Vec<String>>,
}

/// A request whose body has not been read.
pub(crate) struct Request {
    pub method: String,
    pub target: String,
    pub headers: Vec<(String, String)>,
    pub stream: BufReader<TcpStream>,
}

impl Gate {
    pub(crate) fn start(
        sandbox: &Arc<Sandbox>,
        serve: impl Fn(Request) + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let gate = Self {
            host: listener.local_addr().unwrap().to_string(),
            state: Arc::new(State {
                sandbox: Arc::downgrade(sandbox),
                offers_bearer: AtomicBool::new(false),
                admitted: Mutex::default(),
            }),
        };

        let shared = Arc::new((Arc::clone(&gate.state), serve));
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let shared = Arc::clone(&shared);
                thread::spawn(move || {
                    let (state, serve) = &*shared;
                    if let Some(request) = Request::read(stream).and_then(|it| state.check(it)) {
                        serve(request);
                    }
                });
            }
        });
        gate
    }

    pub(super) fn offer_bearer(&self) {
        self.state.offers_bearer.store(true, Ordering::SeqCst);
    }

    /// How the requests since the last call got in: `Bearer` or `Basic USERNAME`, each named once.
    pub(crate) fn take_admitted(&self) -> Vec<String> {
        let mut admitted = std::mem::take(&mut *self.state.admitted.lock().unwrap());
        admitted.sort();
        admitted.dedup();
        admitted
    }
}

impl Request {
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find(|(key, _)| key.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.as_str())
    }

    fn read(stream: TcpStream) -> Option<Self> {
        let mut stream = BufReader::new(stream);
        // Registry clients try TLS first, and fall back when they are answered in plain HTTP.
        if !stream.fill_buf().ok()?.first()?.is_ascii_uppercase() {
            let _ = stream
                .get_mut()
                .write_all(b"HTTP/1.1 400 Bad Request\r\n\r\n");
            return None;
        }
        let head: Vec<String> = (&mut stream)
            .lines()
            .map_while(Result::ok)
            .take_while(|line| !line.is_empty())
            .collect();
        let mut words = head.first()?.split(' ').map(str::to_owned);
        let pairs = head[1..].iter().filter_map(|line| line.split_once(": "));
        let headers = pairs
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .collect();
        Some(Self {
            method: words.next()?,
            target: words.next()?,
            headers,
            stream,
        })
    }
}

impl State {
    /// Gives the request back if it may pass, and otherwise answers it with a challenge.
    fn check(&self, mut request: Request) -> Option<Request> {
        let offers_bearer = self.offers_bearer.load(Ordering::SeqCst);
        if let Some(how) = self.admit(&request, offers_bearer) {
            self.admitted.lock().unwrap().push(how);
            return Some(request);
        }

        let bearer = if offers_bearer { ", Bearer" } else { "" };
        let _ = write!(
            request.stream.get_mut(),
            "HTTP/1.1 401 Unauthorized\r\nWWW-Authenticate: Basic realm=\"gate\"{bearer}\r\n\
             Docker-Distribution-Api-Version: registry/2.0\r\n\
             Content-Length: 0\r\nConnection: close\r\n\r\n"
        );
        None
    }

    fn admit(&self, request: &Request, offers_bearer: bool) -> Option<String> {
        let (how, token) = match request.header("authorization")?.split_once(' ')? {
            ("Bearer", token) if offers_bearer => ("Bearer".to_owned(), token.to_owned()),
            ("Basic", encoded) => {
                let pair = String::from_utf8(BASE64_STANDARD.decode(encoded).ok()?).ok()?;
                let (username, token) = pair.split_once(':')?;
                (format!("Basic {username}"), token.to_owned())
            }
            _ => return None,
        };

        let claims = self.sandbox.upgrade()?.accepts(&token)?;
        let target = request.target.to_lowercase();
        let org = target.split('/').find(|it| ["acme", "beta"].contains(it));
        org.is_none_or(|org| claims["org_id"] == org).then_some(how)
    }
}
