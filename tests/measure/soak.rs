//! Many clients, short tokens, a failing provider and `kill -9`. It fails if a login is lost, a token is
//! wrong or expired, or memory grows.

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use authd_client::{Address, Client, ExposeSecret, Reason, TokenRequest};
use authd_testkit::{
    Fault, Home, Keyring, On, Process, Reply, Sandbox, resident_megabytes, wait_until,
};

const REQUESTS: usize = 100_000;
const CLIENTS: u64 = 64;
const KILLS: usize = 200;

/// The kills come during these first requests. The rest go to one daemon, to show its memory over time.
const REQUESTS_WITH_KILLS: usize = 60_000;

/// A client pauses for up to this long between requests, so that tokens expire many times over.
const MAX_PAUSE_MILLIS: u64 = 400;

const TIME_LIMIT: Duration = Duration::from_secs(20 * 60);
const MAX_GROWTH_MEGABYTES: f64 = 0.5;

#[derive(Default)]
struct Tally {
    served: usize,
    wrong_or_expired: usize,
    errors: BTreeMap<Reason, usize>,
    slowest: Duration,
}

struct Soak {
    sandbox: Sandbox,
    keyring: Keyring,
    home: Home,
    /// Held while a refresh is processed. While it is true, none is.
    refreshes_barred: Arc<Mutex<bool>>,
    started: AtomicUsize,
    tally: Mutex<Tally>,
    began: Instant,
}

fn main() -> ExitCode {
    let (soak, mut daemon) = Soak::start();
    let memory: Vec<f64> = thread::scope(|scope| {
        let soak = &soak;
        (0..CLIENTS).for_each(|seed| drop(scope.spawn(move || soak.run_client(seed))));
        let mut random = fastrand::Rng::with_seed(0);
        for kill in 0..KILLS {
            let gap = REQUESTS_WITH_KILLS / KILLS;
            soak.wait_for_request(kill * gap + random.usize(..gap));
            wait_until("a moment outside the window", || {
                soak.kill_outside_the_window(&mut daemon)
            });
            daemon = soak.home.daemon();
        }
        let sample = |quarter: usize| {
            soak.wait_for_request(
                REQUESTS_WITH_KILLS + (REQUESTS - REQUESTS_WITH_KILLS) * quarter / 4,
            );
            resident_megabytes(daemon.pid())
        };
        (1..=4).map(sample).collect()
    });

    let (sandbox, tally) = (&soak.sandbox, soak.tally.lock().unwrap());
    let requests = tally.served + tally.wrong_or_expired + tally.errors.values().sum::<usize>();
    let logins_lost = 1 - sandbox.live_logins();
    println!(
        "{requests} requests from {CLIENTS} clients in {:.0?}, with {KILLS} kills",
        soak.began.elapsed()
    );
    println!(
        "served: {}; refused: {:?}; slowest: {:.1?}",
        tally.served, tally.errors, tally.slowest
    );
    println!(
        "refreshes: {}; exchanges: {}",
        sandbox.count(On::Refresh),
        sandbox.count(On::Exchange)
    );
    println!(
        "logins lost: {logins_lost}; reuses: {}; wrong or expired tokens: {}",
        sandbox.reuses(),
        tally.wrong_or_expired
    );
    println!(
        "resident MB through the last {} requests: {memory:.2?}",
        REQUESTS - REQUESTS_WITH_KILLS
    );

    let has_passed = requests == REQUESTS
        && tally.served > REQUESTS / 2
        && tally
            .errors
            .keys()
            .all(|reason| matches!(reason.exit_code(), 5 | 7))
        && logins_lost + sandbox.reuses() + tally.wrong_or_expired == 0
        && memory[3] - memory[0] <= MAX_GROWTH_MEGABYTES;
    if has_passed {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}

impl Soak {
    fn start() -> (Self, Process) {
        let sandbox =
            Sandbox::with(|settings| (settings.access_ttl, settings.exchanged_ttl) = (2, 2));
        let (keyring, home) = (Keyring::start(), Home::with_provider(&sandbox, ""));
        home.use_keyring(&keyring);
        let daemon = home.daemon();
        home.login(&sandbox, "");

        let busy = Reply::status(429).header("retry-after", "1");
        let faults = [
            Fault::status(503),
            Fault::Reply(busy),
            Fault::Disconnect,
            Fault::Reply(Reply::html(200, "<html>")),
        ];
        // Four chances of 2.6% make 10%.
        (1..)
            .zip(faults)
            .for_each(|(seed, fault)| sandbox.sometimes(On::Token, 0.026, seed, fault));
        let refreshes_barred = Arc::new(Mutex::new(false));
        let barred = refreshes_barred.clone();
        sandbox.route(On::Refresh, move |provider, request| {
            let is_barred = barred.lock().unwrap();
            if *is_barred {
                Reply::status(503)
            } else {
                provider.handle(request)
            }
        });
        let (started, tally, began) = (AtomicUsize::new(0), Mutex::default(), Instant::now());
        (
            Self {
                sandbox,
                keyring,
                home,
                refreshes_barred,
                started,
                tally,
                began,
            },
            daemon,
        )
    }

    fn run_client(&self, seed: u64) {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        let (client, mut random) = (
            Client::at(Address::new(self.home.socket()).unwrap()),
            fastrand::Rng::with_seed(seed),
        );
        while self.started.fetch_add(1, Ordering::SeqCst) < REQUESTS
            && self.began.elapsed() < TIME_LIMIT
        {
            let (org, audience) = (
                ["acme", "beta"][random.usize(..2)],
                format!("api-{}", random.usize(..5)),
            );
            let asked = Instant::now();
            let outcome =
                runtime.block_on(client.token(TokenRequest::new().org(org).audience(&audience)));
            let claims = outcome.map(|token| self.sandbox.accepts(token.secret.expose_secret()));
            let mut tally = self.tally.lock().unwrap();
            tally.slowest = tally.slowest.max(asked.elapsed());
            match claims {
                Ok(Some(claims)) if claims["org_id"] == org && claims["aud"] == audience => {
                    tally.served += 1;
                }
                Ok(_) => tally.wrong_or_expired += 1,
                Err(error) => *tally.errors.entry(error.reason()).or_default() += 1,
            }
            drop(tally);
            thread::sleep(Duration::from_millis(random.u64(..MAX_PAUSE_MILLIS)));
        }
    }

    /// Kills the daemon, unless the provider has rotated a token that the keyring does not hold yet.
    fn kill_outside_the_window(&self, daemon: &mut Process) -> bool {
        let mut is_barred = self.refreshes_barred.lock().unwrap();
        if !self
            .keyring
            .holds(self.sandbox.refresh_tokens().last().unwrap())
        {
            return false;
        }
        daemon.kill();
        // A refresh that the dead daemon had sent must not rotate either.
        *is_barred = true;
        drop(is_barred);
        self.sandbox.go_offline();
        *self.refreshes_barred.lock().unwrap() = false;
        self.sandbox.go_online();
        true
    }

    fn wait_for_request(&self, number: usize) {
        while self.started.load(Ordering::SeqCst) < number && self.began.elapsed() < TIME_LIMIT {
            thread::sleep(Duration::from_millis(1));
        }
    }
}
