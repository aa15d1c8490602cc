//! Recording requests, and changing what happens to them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::Value;
use tokio::sync::watch;

use super::grants::{DEVICE_CODE, JWT_BEARER, TOKEN_EXCHANGE};
use super::{Provider, Reply, Request, Sandbox};
use crate::util::lock;
use crate::wait_until;

/// An endpoint, or one grant at the token endpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum On {
    /// Every request.
    Any,
    /// Either discovery document.
    Discovery,
    /// `/jwks`.
    Jwks,
    /// `/authorize`.
    Authorize,
    /// `/device`, where a device login begins.
    DeviceStart,
    /// `/token`, with any grant.
    Token,
    /// The authorization code grant.
    Code,
    /// The device code grant.
    DevicePoll,
    /// The refresh grant, plain or narrowed.
    Refresh,
    /// The RFC 8693 grant.
    Exchange,
    /// The password grant.
    Password,
    /// The client credentials grant.
    ClientCredentials,
    /// The RFC 7523 grant.
    JwtBearer,
    /// `/revoke`.
    Revoke,
    /// `/userinfo`.
    Userinfo,
}

/// Which requests are meant. An [`On`] or an exact path converts to one.
#[derive(Clone)]
pub struct Filter(Arc<dyn Fn(&Request) -> bool + Send + Sync>);

/// What goes wrong with a request.
#[derive(Clone, Debug)]
pub enum Fault {
    /// Sends this reply, and does not process the request.
    Reply(Reply),
    /// Processes the request, which may rotate a token, and then sends this reply instead.
    ReplyAfter(Reply),
    /// Closes the connection, and does not process the request.
    Disconnect,
    /// Processes the request, and then closes the connection with no reply.
    DisconnectAfter,
    /// Sends 200 and a body that never ends, without processing the request.
    EndlessBody,
    /// Sends 200 and the first byte of a body, and then nothing, without processing the request.
    StalledBody,
}

/// Keeps matching requests waiting until it is released or dropped.
#[must_use = "dropping it releases the requests"]
pub struct Hold {
    arrived: Arc<AtomicUsize>,
    _open: watch::Sender<()>,
}

impl On {
    /// Only the requests whose parameter `name` is `value`.
    pub fn with(self, name: &str, value: &str) -> Filter {
        let (name, value) = (name.to_owned(), value.to_owned());
        Filter::new(move |request| self.matches(request) && request.params(&name).contains(&value))
    }

    /// Whether `request` is one of these.
    pub fn matches(self, request: &Request) -> bool {
        let path = request.path.as_str();
        let grant =
            |name: &str| path == "/token" && request.param("grant_type").as_deref() == Some(name);
        match self {
            Self::Any => true,
            Self::Discovery => {
                path.contains("/.well-known/openid-configuration")
                    || path.contains("/.well-known/oauth-authorization-server")
            }
            Self::Jwks => path == "/jwks",
            Self::Authorize => path == "/authorize",
            Self::DeviceStart => path == "/device",
            Self::Token => path == "/token",
            Self::Code => grant("authorization_code"),
            Self::DevicePoll => grant(DEVICE_CODE),
            Self::Refresh => grant("refresh_token"),
            Self::Exchange => grant(TOKEN_EXCHANGE),
            Self::Password => grant("password"),
            Self::ClientCredentials => grant("client_credentials"),
            Self::JwtBearer => grant(JWT_BEARER),
            Self::Revoke => path == "/revoke",
            Self::Userinfo => path == "/userinfo",
        }
    }
}

impl Filter {
    /// The requests for which `predicate` holds.
    pub fn new(predicate: impl Fn(&Request) -> bool + Send + Sync + 'static) -> Self {
        Self(Arc::new(predicate))
    }

    fn matches(&self, request: &Request) -> bool {
        (self.0)(request)
    }
}

impl From<On> for Filter {
    fn from(on: On) -> Self {
        Self::new(move |request| on.matches(request))
    }
}

impl From<&str> for Filter {
    fn from(path: &str) -> Self {
        let path = path.to_owned();
        Self::new(move |request| request.path == path)
    }
}

impl Fault {
    /// This status with no body, and the request is not processed.
    pub fn status(status: u16) -> Self {
        Self::Reply(Reply::status(status))
    }

    /// An OAuth error, and the request is not processed.
    pub fn error(status: u16, error: &str) -> Self {
        Self::Reply(Reply::error(status, error, "refused by the sandbox"))
    }
}

impl Hold {
    /// Waits until a request is being held.
    #[track_caller]
    pub fn wait_for_request(&self) {
        wait_until("a request to hold", || self.arrived() > 0);
    }

    /// How many requests it has held.
    pub fn arrived(&self) -> usize {
        self.arrived.load(Ordering::SeqCst)
    }

    /// Lets the held requests go on, and holds no more.
    pub fn release(self) {}
}

impl Sandbox {
    /// The matching requests so far, oldest first. A request is recorded as it arrives.
    pub fn requests(&self, filter: impl Into<Filter>) -> Vec<Request> {
        let filter = filter.into();
        self.hooks()
            .requests
            .iter()
            .filter(|request| filter.matches(request))
            .cloned()
            .collect()
    }

    /// How many matching requests have arrived.
    pub fn count(&self, filter: impl Into<Filter>) -> usize {
        let filter = filter.into();
        self.hooks()
            .requests
            .iter()
            .filter(|request| filter.matches(request))
            .count()
    }

    /// The newest matching request. There must be one.
    #[track_caller]
    pub fn last(&self, filter: impl Into<Filter>) -> Request {
        self.requests(filter)
            .pop()
            .expect("no such request arrived")
    }

    /// Empties the record, so that counts start again.
    pub fn forget_requests(&self) {
        self.hooks().requests.clear();
    }

    /// Fails the next matching request. Several faults for the same requests form a queue.
    pub fn once(&self, filter: impl Into<Filter>, fault: Fault) {
        self.hooks()
            .faults
            .push((filter.into(), Repeat::Once, fault));
    }

    /// Fails every matching request until [`heal`](Self::heal).
    pub fn always(&self, filter: impl Into<Filter>, fault: Fault) {
        self.hooks()
            .faults
            .push((filter.into(), Repeat::Always, fault));
    }

    /// Fails a share (0 to 1) of the matching requests, chosen from `seed`, until [`heal`](Self::heal).
    pub fn sometimes(&self, filter: impl Into<Filter>, share: f64, seed: u64, fault: Fault) {
        self.hooks().faults.push((
            filter.into(),
            Repeat::Share(share, fastrand::Rng::with_seed(seed)),
            fault,
        ));
    }

    /// Removes every fault and rewrite. Routes and holds stay.
    pub fn heal(&self) {
        let mut hooks = self.hooks();
        hooks.faults.clear();
        hooks.rewrites.clear();
    }

    /// Holds matching requests before they are processed. Once released they are processed, even
    /// if their caller has left.
    pub fn hold(&self, filter: impl Into<Filter>) -> Hold {
        self.add_hold(filter.into(), Stage::Before)
    }

    /// Holds the replies to matching requests: a refresh token has rotated by then.
    pub fn hold_after(&self, filter: impl Into<Filter>) -> Hold {
        self.add_hold(filter.into(), Stage::After)
    }

    /// Changes the real reply to every matching request.
    pub fn rewrite(
        &self,
        filter: impl Into<Filter>,
        rewrite: impl Fn(&Request, &mut Reply) + Send + Sync + 'static,
    ) {
        self.hooks()
            .rewrites
            .push((filter.into(), Arc::new(rewrite)));
    }

    /// Edits the JSON of every matching 200 reply, such as the discovery document, the JWKS or a
    /// token reply. A top-level field set to `null` is removed.
    pub fn edit(
        &self,
        filter: impl Into<Filter>,
        edit: impl Fn(&mut Value) + Send + Sync + 'static,
    ) {
        self.rewrite(filter, move |_, reply| {
            if reply.status == 200 {
                reply.edit_json(&edit);
            }
        });
    }

    /// Answers matching requests with `handler`, in place of any earlier or built-in route.
    pub fn route(
        &self,
        filter: impl Into<Filter>,
        handler: impl Fn(&Provider, &Request) -> Reply + Send + Sync + 'static,
    ) {
        self.hooks().routes.push((filter.into(), Arc::new(handler)));
    }

    fn add_hold(&self, filter: Filter, stage: Stage) -> Hold {
        let (open, closed) = watch::channel(());
        let arrived = Arc::new(AtomicUsize::new(0));
        self.hooks().gates.push((
            filter,
            Gate {
                stage,
                arrived: Arc::clone(&arrived),
                closed,
            },
        ));
        Hold {
            arrived,
            _open: open,
        }
    }

    fn hooks(&self) -> std::sync::MutexGuard<'_, Hooks> {
        lock(&self.shared.hooks)
    }
}

type Handler = Arc<dyn Fn(&Provider, &Request) -> Reply + Send + Sync>;
type Rewrite = Arc<dyn Fn(&Request, &mut Reply) + Send + Sync>;

#[derive(Default)]
pub(super) struct Hooks {
    requests: Vec<Request>,
    faults: Vec<(Filter, Repeat, Fault)>,
    gates: Vec<(Filter, Gate)>,
    routes: Vec<(Filter, Handler)>,
    rewrites: Vec<(Filter, Rewrite)>,
}

/// The hooks that apply to one request.
pub(super) struct Plan {
    pub fault: Option<Fault>,
    gates: Vec<Gate>,
    route: Option<Handler>,
    rewrites: Vec<Rewrite>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Before,
    After,
}

enum Repeat {
    Once,
    Always,
    Share(f64, fastrand::Rng),
}

#[derive(Clone)]
struct Gate {
    stage: Stage,
    arrived: Arc<AtomicUsize>,
    closed: watch::Receiver<()>,
}

impl Hooks {
    pub(super) fn admit(&mut self, request: &Request) -> Plan {
        self.requests.push(request.clone());
        self.gates
            .retain(|(_, gate)| gate.closed.has_changed().is_ok());
        Plan {
            fault: self.take_fault(request),
            gates: matching(&self.gates, request),
            route: matching(&self.routes, request).pop(),
            rewrites: matching(&self.rewrites, request),
        }
    }

    fn take_fault(&mut self, request: &Request) -> Option<Fault> {
        let index = self.faults.iter_mut().position(|(filter, repeat, _)| {
            filter.matches(request)
                && match repeat {
                    Repeat::Once | Repeat::Always => true,
                    Repeat::Share(share, random) => random.f64() < *share,
                }
        })?;
        Some(match &self.faults[index] {
            (_, Repeat::Once, _) => self.faults.remove(index).2,
            (_, _, fault) => fault.clone(),
        })
    }
}

impl Plan {
    pub(super) async fn pass(&mut self, stage: Stage) {
        for gate in self.gates.iter_mut().filter(|gate| gate.stage == stage) {
            gate.arrived.fetch_add(1, Ordering::SeqCst);
            // Nothing is ever sent, so this returns when the `Hold` is dropped.
            let _ = gate.closed.changed().await;
        }
    }

    pub(super) fn process(&self, provider: &Provider, request: &Request) -> Reply {
        let mut reply = match &self.route {
            Some(handler) => handler(provider, request),
            None => provider.handle(request),
        };
        self.rewrites
            .iter()
            .for_each(|rewrite| rewrite(request, &mut reply));
        reply
    }
}

fn matching<T: Clone>(hooks: &[(Filter, T)], request: &Request) -> Vec<T> {
    hooks
        .iter()
        .filter(|(filter, _)| filter.matches(request))
        .map(|(_, hook)| hook.clone())
        .collect()
}
