//! The broker's rules over random interleavings, against a provider and a store in memory.

mod world;

use std::sync::Arc;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use secrecy::ExposeSecret;
use tokio::task::JoinHandle;
use world::{Fault, World};

use super::*;
use crate::config::ExchangeKind;

const ORGS: [&str; 3] = ["", "acme", "beta"];

#[derive(Clone, Debug)]
enum Step {
    Request {
        org: usize,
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
    LockAndUnlock,
    Restart,
}

fn step() -> impl Strategy<Value = Step> {
    let fault = prop_oneof![
        4 => (1..20_000_u64).prop_map(Fault::Slow),
        2 => Just(Fault::NotSent),
        2 => Just(Fault::Outage),
        2 => Just(Fault::Bare400),
        2 => Just(Fault::LostRequest),
        2 => Just(Fault::NoAccessToken),
        2 => Just(Fault::WrongOrg),
        1 => Just(Fault::LostReply),
    ];
    let request = (
        0..ORGS.len(),
        any::<bool>(),
        prop::bool::weighted(0.3),
        prop_oneof![Just(0), 0..40_u64],
    );
    prop_oneof![
        20 => request.prop_map(|(org, by_refresh, force, min_ttl)| Step::Request { org, by_refresh, force, min_ttl }),
        2 => Just(Step::KillCaller),
        8 => prop_oneof![0..100_u64, 0..40_000_u64].prop_map(Step::Wait),
        6 => fault.prop_map(Step::Fail),
        2 => (1..4_u32).prop_map(Step::BreakStore),
        2 => prop_oneof![1..60_u64, Just(8 * 3600)].prop_map(Step::Suspend),
        1 => (-3600..3600_i64).prop_map(Step::SetWallClock),
        2 => Just(Step::Login),
        1 => Just(Step::Logout),
        1 => Just(Step::LockAndUnlock),
        1 => Just(Step::Restart),
    ]
}

proptest! {
    #![proptest_config(Config { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    /// `World` itself checks that no refresh token is sent again after its reply arrived, and that a login
    /// has at most one refresh in flight.
    #[test]
    fn no_interleaving_breaks_a_rule(steps in prop::collection::vec(step(), 1..80)) {
        fastrand::seed(1);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        let violations = runtime.block_on(play(steps));
        prop_assert!(violations.is_empty(), "{violations:#?}");
    }
}

async fn play(steps: Vec<Step>) -> Vec<String> {
    let world = Arc::new(World::new());
    let mut daemon = Daemon::start(&world);
    let mut callers: Vec<JoinHandle<()>> = Vec::new();
    for step in [Step::Login].into_iter().chain(steps) {
        match step {
            Step::Request {
                org,
                by_refresh,
                force,
                min_ttl,
            } => {
                let demand = TokenRequest {
                    force,
                    min_ttl: Duration::from_secs(min_ttl),
                    ..demand(ORGS[org], by_refresh)
                };
                let (world, broker) = (world.clone(), daemon.broker.clone());
                callers.push(tokio::spawn(async move {
                    drop(ask(&world, &broker, &demand).await)
                }));
            }
            Step::KillCaller => callers.pop().iter().for_each(JoinHandle::abort),
            Step::Wait(millis) => tokio::time::sleep(Duration::from_millis(millis)).await,
            Step::Fail(fault) => world.state.lock().faults.push_back(fault),
            Step::BreakStore(writes) => world.state.lock().failing_writes = writes,
            Step::Suspend(seconds) => world.state.lock().suspended += Duration::from_secs(seconds),
            Step::SetWallClock(seconds) => world.state.lock().wall_step = seconds,
            Step::Login => {
                let (record, reply) = world.sign_in(&provider(false));
                daemon
                    .broker
                    .sign_in(
                        provider(false),
                        record,
                        Some(reply),
                        &CancellationToken::new(),
                    )
                    .await
                    .unwrap();
                world.end_older_logins(1);
            }
            Step::Logout => {
                daemon.broker.sign_out(provider(false), None).await.unwrap();
                world.end_older_logins(0);
            }
            Step::LockAndUnlock => {
                daemon.broker.lock();
                daemon.broker.unload(&*world).await.unwrap();
                daemon.broker.unlock(&*world);
            }
            Step::Restart => daemon = daemon.restart(&world).await,
        }
        tokio::task::yield_now().await;
    }
    for caller in callers {
        caller.await.unwrap();
    }

    // Once every fault has passed, the login is as the last login or logout left it, in this daemon and the next.
    world.state.lock().faults.clear();
    for _ in 0..2 {
        tokio::time::sleep(Duration::from_secs(300)).await;
        let outcome = ask(&world, &daemon.broker, &demand("acme", false)).await;
        world.check_outcome(outcome.map(drop));
        daemon = daemon.restart(&world).await;
    }
    std::mem::take(&mut world.state.lock().violations)
}

/// Makes a request, and checks the token and the time it took.
async fn ask(world: &World, broker: &Broker, demand: &TokenRequest) -> Result<Arc<Token>> {
    let outcome = tokio::time::timeout(Duration::from_secs(300), broker.token(demand)).await;
    let token = outcome.expect("a caller hangs")?;
    world.check_token(
        token.secret.expose_secret(),
        &demand.key.target().org,
        demand.min_ttl,
    );
    Ok(token)
}

fn provider(by_refresh: bool) -> Arc<Provider> {
    let mut provider = Provider {
        name: "corp".into(),
        fingerprint: by_refresh.into(),
        ..Provider::default()
    };
    provider.exchange.org_param = Some("org".into());
    provider.exchange.kind = if by_refresh {
        ExchangeKind::Refresh
    } else {
        ExchangeKind::TokenExchange
    };
    Arc::new(provider)
}

fn demand(org: &str, by_refresh: bool) -> TokenRequest {
    TokenRequest::new(
        provider(by_refresh),
        Target {
            org: org.into(),
            ..Target::default()
        },
    )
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
        tokio::spawn(
            stopping.clone().run_until_cancelled_owned(async move {
                upkeep.run_upkeep(|| config.clone()).await
            }),
        );
        Self { broker, stopping }
    }

    /// As on SIGTERM, with a store that works by then.
    async fn restart(self, world: &Arc<World>) -> Self {
        world.state.lock().failing_writes = 0;
        self.stopping.cancel();
        self.broker.drain().await;
        // The process is gone, so its callers get nothing more from it.
        self.broker.lock();
        Self::start(world)
    }
}
