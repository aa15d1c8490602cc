//! A loopback HTTP server that lets a request through only with a valid token for the org in its path.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, Weak};
use std::thread;

use authd_testkit::Sandbox;
use base64::prelude::{BASE64_STANDARD, Engine};

const CHALLENGE: &[u8] = b"HTTP/1.1 401 Unauthorized\r\nWWW-Authenticate: Basic realm=\"gate\"\r\n\
    Docker-Distribution-Api-Version: registry/2.0\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";

/// It takes Bearer, or Basic with the token as the password, and closes each connection after one request.
pub(crate) struct Gate {
    /// `127.0.0.1:PORT`.
    pub host: String,
    admitted: Arc<Mutex<Vec<String>>>,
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
            admitted: Arc::default(),
        };
        let shared = Arc::new((Arc::downgrade(sandbox), Arc::clone(&gate.admitted), serve));
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let shared = Arc::clone(&shared);
                thread::spawn(move || {
                    let (sandbox, admitted, serve) = &*shared;
                    let Some(mut request) = Request::read(stream) else {
                        return;
                    };
                    match admit(&request, sandbox) {
                        Some(how) => {
                            admitted.lock().unwrap().push(how);
                            serve(request);
                        }
                        None => drop(request.stream.get_mut().write_all(CHALLENGE)),
                    }
                });
            }
        });
        gate
    }

    /// How the requests since the last call got in: `Bearer` or `Basic USERNAME`, each named once.
    pub(crate) fn take_admitted(&self) -> Vec<String> {
        let mut admitted = std::mem::take(&mut *self.admitted.lock().unwrap());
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

fn admit(request: &Request, sandbox: &Weak<Sandbox>) -> Option<String> {
    let (how, token) = match request.header("authorization")?.split_once(' ')? {
        ("Bearer", token) => ("Bearer".to_owned(), token.to_owned()),
        ("Basic", encoded) => {
            let pair = String::from_utf8(BASE64_STANDARD.decode(encoded).ok()?).ok()?;
            let (username, token) = pair.split_once(':')?;
            (format!("Basic {username}"), token.to_owned())
        }
        _ => return None,
    };
    let claims = sandbox.upgrade()?.accepts(&token)?;
    let org = request
        .target
        .split('/')
        .find(|part| ["acme", "beta"].contains(part));
    org.is_none_or(|org| claims["org_id"] == org).then_some(how)
}
