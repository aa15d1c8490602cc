//! The broker's rules over random interleavings, against a provider and a store in memory.

mod world;

use std::sync::Arc;
use std::time::Duration;

use authd_proto::Reason;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use secrecy::ExposeSecret;
use tokio::task::JoinHandle;
use world::{AILING_ORGS, Fault, World};

use super::*;
use crate::config::{ExchangeKind, Parameter, Target};

/// The orgs that the provider serves well. The first stands for the login's own token.
const HEALTHY_ORGS: [&str; 3] = ["", "acme", "beta"];

#[derive(Clone, Debug)]
enum Step {
    Request {
        org: &'static str,
        by_refresh: bool,
        force: bool,
        min_ttl: u64,
    },
    KillCaller,
    Wait(u64),
    Fail(Fault),
    BreakStore(u32),
    Suspend(u64),
    SetWallClock(i64),
    Login,
    Logout,
    RevokeAtProvider,
    Lock,
    Unlock,
    Restart,
}

/// Any step but a fault that could hit a healthy org.
fn calm_step() -> impl Strategy<Value = Step> {
    let org = prop_oneof![
        prop::sample::select(&HEALTHY_ORGS[..]),
        prop::sample::select(&AILING_ORGS[..])
    ];
    let request = (
        org,
        any::<bool>(),
        prop::bool::weighted(0.3),
        prop_oneof![Just(0), 0..40_u64],
    );

    prop_oneof![
        30 => request.prop_map(|(org, by_refresh, force, min_ttl)| Step::Request { org, by_refresh, force, min_ttl }),
        2 => Just(Step::KillCaller),
        12 => prop_oneof![0..100_u64, 0..40_000_u64].prop_map(Step::Wait),
        2 => (1..4_u32).prop_map(Step::BreakStore),
        2 => prop_oneof![1..60_u64, Just(8 * 3600)].prop_map(Step::Suspend),
        1 => (-3600..3600_i64).prop_map(Step::SetWallClock),
        3 => Just(Step::Login),
        1 => Just(Step::Logout),
        1 => Just(Step::RevokeAtProvider),
        1 => Just(Step::Lock),
        3 => Just(Step::Unlock),
        1 => Just(Step::Restart),
    ]
}

fn any_step() -> impl Strategy<Value = Step> {
    let fault = prop_oneof![
        4 => (1..20_000_u64).prop_map(Fault::Slow),
        2 => Just(Fault::NotSent),
        2 => Just(Fault::Outage),
        2 => Just(Fault::RateLimit),
        2 => Just(Fault::Bare400),
        2 => Just(Fault::LostRequest),
        2 => Just(Fault::NoAccessToken),
        2 => Just(Fault::WrongOrg),
        1 => Just(Fault::LostReply),
    ];
    prop_oneof![6 => calm_step(), 1 => fault.prop_map(Step::Fail)]
}

proptest! {
    #![proptest_config(Config {
        cases: 400,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    /// `World` itself checks that no refresh token is sent again after its reply arrived, and that
    /// a login has at most one refresh in flight.
    #[test]
    fn no_interleaving_breaks_a_rule(steps in prop::collection::vec(any_step(), 1..80)) {
        let violations = play(steps).violations;
        prop_assert!(violations.is_empty(), "{violations:#?}");
    }

    #[test]
    fn a_healthy_org_is_served_whatever_the_others_do(steps in prop::collection::vec(calm_step(), 1..80)) {
        let findings = play(steps);
        prop_assert!(findings.violations.is_empty(), "{:#?}", findings.violations);
        prop_assert!(findings.healthy_failures.is_empty(), "{:#?}", findings.healthy_failures);
    }
}

#[test]
fn a_logout_during_a_refresh_revokes_the_rotated_token() {
    let refresh = Step::Request {
        org: "",
        by_refresh: false,
        force: true,
        min_ttl: 0,
    };
    let findings = play(vec![
        Step::Fail(Fault::Slow(5000)),
        refresh,
        Step::Wait(100),
        Step::Logout,
    ]);

    assert_eq!(findings.violations, [""; 0]);
    assert_eq!(findings.revoked, ["0-0", "0-1"]);
}

#[test]
fn the_check_on_healthy_orgs_sees_a_failure() {
    let request = Step::Request {
        org: "acme",
        by_refresh: true,
        force: false,
        min_ttl: 0,
    };
    let findings = play(vec![Step::Fail(Fault::WrongOrg), request]);
    assert_eq!(findings.healthy_failures.len(), 1);
}

fn play(steps: Vec<Step>) -> world::Findings {
    fastrand::seed(1);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();

    runtime.block_on(async {
        let mut game = Game::start();
        for step in [Step::Login].into_iter().chain(steps) {
            game.take(step).await;
            tokio::task::yield_now().await;
        }
        game.finish().await
    })
}

/// A daemon, its callers and its world.
struct Game {
    world: Arc<World>,
    daemon: Daemon,
    callers: Vec<JoinHandle<()>>,
}

impl Game {
    fn start() -> Self {
        let world = Arc::new(World::new());
        Self {
            daemon: Daemon::start(&world),
            world,
            callers: Vec::new(),
        }
    }

    async fn take(&mut self, step: Step) {
        let world = self.world.clone();
        let broker = self.daemon.broker.clone();
        let is_locked = broker.check_unlocked().is_err();

        match step {
            Step::Request {
                org,
                by_refresh,
                force,
                min_ttl,
            } => {
                let min_ttl = Duration::from_secs(min_ttl);
                let request = TokenRequest {
                    min_ttl,
                    force,
                    ..request(org, by_refresh)
                };
                self.callers.push(tokio::spawn(async move {
                    let _ = ask(&world, &broker, &request).await;
                }));
            }
            Step::KillCaller => self.callers.pop().iter().for_each(JoinHandle::abort),
            Step::Wait(millis) => tokio::time::sleep(Duration::from_millis(millis)).await,
            Step::Fail(fault) => world.state.lock().faults.push_back(fault),
            Step::BreakStore(writes) => world.state.lock().failing_writes = writes,
            Step::Suspend(seconds) => world.suspend(Duration::from_secs(seconds)),
            Step::SetWallClock(seconds) => world.state.lock().wall_step = seconds,
            Step::RevokeAtProvider => world.revoke_newest_login(),
            Step::Restart => self.restart().await,
            Step::Unlock => broker.unlock(&*world),
            // A locked daemon serves none of the steps below.
            _ if is_locked => {}
            Step::Lock => {
                world.interrupt();
                broker.lock();
                broker.unload(&*world).await.unwrap();
            }
            Step::Login => {
                let (record, response) = world.sign_in(&provider(false));
                let cancellation = CancellationToken::new();
                broker
                    .sign_in(provider(false), record, Some(response), &cancellation)
                    .await
                    .unwrap();
                world.end_older_logins(1);
            }
            Step::Logout => {
                world.interrupt();
                broker.sign_out(provider(false), None).await.unwrap();
                world.end_older_logins(0);
            }
        }
    }

    /// Stops the daemon as SIGTERM does, with a store that works by then, and starts another.
    async fn restart(&mut self) {
        self.world.interrupt();
        self.world.state.lock().failing_writes = 0;
        self.daemon.stopping.cancel();
        self.daemon.broker.drain().await;

        // The process is gone, so its callers get nothing more from it.
        self.daemon.broker.lock();
        self.daemon = Daemon::start(&self.world);
    }

    /// Checks that once every fault has passed, the login is as the last login or logout left it,
    /// in this daemon and in the next.
    async fn finish(mut self) -> world::Findings {
        for caller in self.callers.drain(..) {
            caller.await.unwrap();
        }
        self.world.state.lock().faults.clear();
        self.daemon.broker.unlock(&*self.world);

        for _ in 0..2 {
            tokio::time::sleep(Duration::from_secs(300)).await;
            let outcome = ask(&self.world, &self.daemon.broker, &request("acme", false)).await;
            self.world.check_outcome(&outcome.map(drop));
            self.restart().await;
        }
        std::mem::take(&mut self.world.state.lock().findings)
    }
}

/// Makes a request, and checks its outcome and the time it took.
async fn ask(world: &World, broker: &Broker, request: &TokenRequest) -> Result<Arc<Token>> {
    let org = NonBlank::to_wire(request.key.target().org.as_ref());
    let spell = world
        .good_spell()
        .filter(|_| broker.check_unlocked().is_ok());

    let outcome = tokio::time::timeout(Duration::from_secs(300), broker.token(request)).await;
    let outcome = outcome.expect("a caller hangs");

    match &outcome {
        Ok(token) => world.check_token(token.secret.expose_secret(), &org, request.min_ttl),
        Err(error) => {
            world.check_error(error, &org);
            let was_undisturbed = spell.is_some() && spell == world.good_spell();
            if was_undisturbed
                && HEALTHY_ORGS.contains(&&*org)
                && error.reason() != Reason::LifetimeTooShort
            {
                world
                    .state
                    .lock()
                    .findings
                    .healthy_failures
                    .push(format!("{org}: {error}"));
            }
        }
    }
    outcome
}

fn provider(by_refresh: bool) -> Arc<Provider> {
    let mut provider = Provider {
        name: "corp".into(),
        fingerprint: by_refresh.into(),
        ..Provider::default()
    };
    provider.exchange.org_param = Parameter::Named("org".into());
    if by_refresh {
        provider.exchange.kind = ExchangeKind::Refresh;
    }
    Arc::new(provider)
}

fn request(org: &str, by_refresh: bool) -> TokenRequest {
    TokenRequest::new(provider(by_refresh), Target::of(org, "", ""))
}

struct Daemon {
    broker: Arc<Broker>,
    stopping: CancellationToken,
}

impl Daemon {
    fn start(world: &Arc<World>) -> Self {
        let ports = Ports {
            upstream: world.clone(),
            store: world.clone(),
            clock: world.clone(),
            observer: world.clone(),
        };
        let stopping = CancellationToken::new();
        let broker = Arc::new(Broker::new(ports, stopping.clone()));

        let config = Arc::new(crate::config::Config {
            providers: [("corp".into(), provider(false))].into(),
            ..Default::default()
        });
        let upkeep = broker.clone();
        let upkeep = async move { upkeep.run_upkeep(|| config.clone()).await };
        tokio::spawn(stopping.clone().run_until_cancelled_owned(upkeep));

        Self { broker, stopping }
    }
}
