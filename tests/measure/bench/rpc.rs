//! Calls on a warm connection, against the sandbox provider.

use std::task::{Context, Poll};
use std::time::Duration;

use authd_client::v1::authd_client::AuthdClient;
use authd_client::v1::{GetTokenRequest, Selection};
use authd_testkit::{Cmd, Home, On, Process, Sandbox, wait_until};
use hyper::client::conn::http2::{SendRequest, handshake};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::runtime::Runtime;
use tonic::body::Body;
use tonic::codegen::{BoxFuture, Service, http};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::{Row, Times};

/// The two sides of a comparison take turns, in blocks long enough for the audit writer to do its share.
const BLOCKS: usize = 20;
const CALLS_PER_BLOCK: usize = 2000;

/// Callers left waiting on the hanging provider.
const STUCK_CALLERS: usize = 16;

pub(crate) fn measure() -> Vec<Row> {
    let sandbox = Sandbox::start();
    let mut small = Daemon::with_entries(&sandbox, 10);
    let mut large = Daemon::with_entries(&sandbox, 10_000);

    let [cached, among_many] = side_by_side(&mut small, &mut large);
    assert_eq!(sandbox.count(On::Exchange), 10_010);
    let [calm, hanging] = with_a_hanging_provider(&sandbox, &mut small);
    small.home.client("status").ok().lacks("dropped");
    let [pinned_health, pinned_cached] = small.on_one_cpu(health_and_cached);

    vec![
        Row::ratio(
            "cached RPC, against a health check, on one CPU",
            pinned_cached,
            pinned_health,
            1.25,
        ),
        Row::ratio(
            "cached RPC among 10,000 entries, against 10",
            among_many,
            cached,
            1.2,
        ),
        Row::ratio(
            "p99 while the provider hangs, against p99 without",
            hanging,
            calm,
            2.0,
        ),
    ]
}

/// The medians of a cached call among few entries, and among many.
fn side_by_side(small: &mut Daemon, large: &mut Daemon) -> [Duration; 2] {
    let [mut among_few, mut among_many] = std::array::from_fn(|_| Times::default());
    for _ in 0..BLOCKS {
        block(&mut among_few, || small.get_token());
        block(&mut among_many, || large.get_token());
    }
    [among_few, among_many].map(|mut times| times.percentile(50))
}

/// The medians of a health check and a cached call.
fn health_and_cached(daemon: &mut Daemon) -> [Duration; 2] {
    let [mut health, mut cached] = std::array::from_fn(|_| Times::default());
    for _ in 0..BLOCKS {
        block(&mut health, || daemon.check_health());
        block(&mut cached, || daemon.get_token());
    }
    [health, cached].map(|mut times| times.percentile(50))
}

/// The p99 of a cached call while the provider is well, and while other callers wait on it.
fn with_a_hanging_provider(sandbox: &Sandbox, daemon: &mut Daemon) -> [Duration; 2] {
    let [mut calm, mut hanging] = std::array::from_fn(|_| Times::default());
    for round in 0..BLOCKS {
        block(&mut calm, || daemon.get_token());

        let hang = sandbox.hold(On::Token);
        let stuck: Vec<Process> = (1..STUCK_CALLERS)
            .map(|number| format!("--audience stuck-{round}-{number}"))
            .chain(["--force-refresh".into()])
            .map(|flags| daemon.home.client("token").words(&flags).spawn())
            .collect();
        wait_until("the callers to be stuck", || {
            hang.arrived() == STUCK_CALLERS
        });
        block(&mut hanging, || daemon.get_token());

        hang.release();
        for mut caller in stuck {
            caller.wait().ok();
        }
    }
    [calm, hanging].map(|mut times| times.percentile(99))
}

fn block(times: &mut Times, mut call: impl FnMut()) {
    (0..CALLS_PER_BLOCK).for_each(|_| times.record(&mut call));
}

struct Daemon {
    home: Home,
    runtime: Runtime,
    authd: AuthdClient<Connection>,
    health: HealthClient<Connection>,
    audiences: Vec<String>,
    calls: usize,
}

impl Daemon {
    fn with_entries(sandbox: &Sandbox, entries: usize) -> Self {
        let home = Home::signed_in(sandbox, "");
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        let connection = runtime.block_on(async {
            let stream = TokioIo::new(
                tokio::net::UnixStream::connect(home.socket())
                    .await
                    .unwrap(),
            );
            let (sender, connection) = handshake(TokioExecutor::new(), stream).await.unwrap();
            tokio::spawn(connection);
            Connection(sender)
        });

        let origin = http::Uri::from_static("http://localhost");
        let authd = AuthdClient::with_origin(connection.clone(), origin.clone());
        let mut daemon = Self {
            home,
            runtime,
            authd,
            health: HealthClient::with_origin(connection, origin),
            audiences: (0..entries)
                .map(|number| format!("api-{number:05}"))
                .collect(),
            calls: 0,
        };

        (0..entries).for_each(|_| daemon.get_token());
        daemon
    }

    /// On one CPU no time goes to waking an idle one, so what is left is the work, the audit writer's included.
    fn on_one_cpu<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let own = std::process::id().to_string();
        let taskset = |words: String| Cmd::new("taskset").words(&words).ok().stdout;
        let allowed = taskset(format!("-pc {own}"))
            .rsplit(' ')
            .next()
            .unwrap()
            .trim()
            .to_owned();
        let first = allowed.split([',', '-']).next().unwrap();

        taskset(format!("-apc {first} {}", self.home.daemon_pid().unwrap()));
        taskset(format!("-pc {first} {own}"));
        let result = work(self);

        taskset(format!("-pc {allowed} {own}"));
        result
    }

    /// Asks for each entry in turn.
    fn get_token(&mut self) {
        self.calls += 1;
        let selection = Selection {
            audience: self.audiences[self.calls % self.audiences.len()].clone(),
            ..Selection::default()
        };
        let request = GetTokenRequest {
            selection: Some(selection),
            ..GetTokenRequest::default()
        };
        self.runtime
            .block_on(self.authd.get_token(request))
            .unwrap();
    }

    fn check_health(&mut self) {
        self.runtime
            .block_on(self.health.check(HealthCheckRequest::default()))
            .unwrap();
    }
}

/// One HTTP/2 connection for both services, with nothing on top to blur the difference.
#[derive(Clone)]
struct Connection(SendRequest<Body>);

impl Service<http::Request<Body>> for Connection {
    type Response = http::Response<hyper::body::Incoming>;
    type Error = hyper::Error;
    type Future = BoxFuture<Self::Response, hyper::Error>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<hyper::Result<()>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        Box::pin(self.0.send_request(request))
    }
}
