//! Many clients, short tokens, a failing provider and `kill -9`. It fails if a login is lost, a
//! token is wrong or expired, too few requests are served, or memory grows.

mod provider;

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use authd_client::{Address, Client, Error, ExposeSecret, Reason, TokenRequest};
use authd_testkit::{Home, Keyring, On, Process, resident_megabytes, wait_until};
use provider::Provider;

/// The kills come during this share of the requests. The rest show one daemon's memory over time.
const PERCENT_WITH_KILLS: usize = 60;

/// A client pauses for up to this long between requests, so that tokens expire many times over.
const MAX_PAUSE_MILLIS: u64 = 400;

const TIME_LIMIT: Duration = Duration::from_secs(20 * 60);
const MIN_PERCENT_SERVED: usize = 99;

/// Each open connection's buffers take a while to settle. A leak of even the smallest allocation
/// for each request would be more than this.
const MAX_GROWTH_BYTES_PER_CLIENT: u32 = 8000;

#[derive(Clone, Copy)]
struct Size {
    requests: usize,
    clients: u32,
    kills: usize,
}

#[derive(Default)]
struct Tally {
    served: usize,
    wrong_or_expired: usize,
    errors: BTreeMap<Reason, usize>,
    messages: BTreeMap<String, usize>,
    slowest: Duration,
}

struct Soak {
    size: Size,
    provider: Provider,
    keyring: Keyring,
    home: Home,
    started: AtomicUsize,
    tally: Mutex<Tally>,
    began: Instant,
}

fn main() -> ExitCode {
    let (provider, size) = match std::env::args().nth(1).as_deref() {
        None => (
            Provider::sandbox(),
            Size {
                requests: 100_000,
                clients: 64,
                kills: 200,
            },
        ),
        Some("long") => (
            Provider::sandbox(),
            Size {
                requests: 1_000_000,
                clients: 512,
                kills: 200,
            },
        ),
        Some("keycloak") => (
            Provider::keycloak(),
            Size {
                requests: 50_000,
                clients: 64,
                kills: 100,
            },
        ),
        Some(_) => {
            eprintln!("usage: soak [long | keycloak]");
            return ExitCode::from(2);
        }
    };

    let (soak, mut daemon) = Soak::start(provider, size);
    let memory: Vec<f64> = thread::scope(|scope| {
        let soak = &soak;
        for seed in 0..size.clients {
            scope.spawn(move || soak.run_client(seed.into()));
        }

        soak.kill_again_and_again(&mut daemon);
        soak.sample_memory(&daemon)
    });

    if soak.report(&memory) {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}

impl Soak {
    fn start(provider: Provider, size: Size) -> (Self, Process) {
        let keyring = Keyring::start();
        let home = provider.home();
        home.use_keyring(&keyring);
        let daemon = home.daemon();
        provider.sign_in_and_start_failing(&home);

        let soak = Self {
            size,
            provider,
            keyring,
            home,
            started: AtomicUsize::new(0),
            tally: Mutex::default(),
            began: Instant::now(),
        };
        (soak, daemon)
    }

    fn run_client(&self, seed: u64) {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        let client = Client::at(Address::new(self.home.socket()).unwrap());
        let mut random = fastrand::Rng::with_seed(seed);

        while self.began.elapsed() < TIME_LIMIT {
            let number = self.started.fetch_add(1, Ordering::SeqCst);
            if number >= self.size.requests {
                return;
            }

            let org = ["acme", "beta"][random.usize(..2)];
            let audiences = self.provider.audiences();
            let audience = audiences[random.usize(..audiences.len())];

            let asked = Instant::now();
            let outcome =
                runtime.block_on(client.token(TokenRequest::new().org(org).audience(audience)));
            let is_good = outcome.map(|token| {
                self.provider
                    .is_good(token.secret.expose_secret(), org, audience)
            });
            self.tally.lock().unwrap().add(is_good, asked.elapsed());

            thread::sleep(Duration::from_millis(random.u64(..MAX_PAUSE_MILLIS)));
        }
    }

    fn requests_with_kills(&self) -> usize {
        self.size.requests * PERCENT_WITH_KILLS / 100
    }

    fn kill_again_and_again(&self, daemon: &mut Process) {
        let mut random = fastrand::Rng::with_seed(0);
        let gap = self.requests_with_kills() / self.size.kills;

        for kill in 0..self.size.kills {
            self.wait_for_request(kill * gap + random.usize(..gap));
            wait_until("a moment outside the window", || {
                self.provider.kill_outside_the_window(daemon, &self.keyring)
            });
            *daemon = self.home.daemon();
        }
    }

    /// The daemon's resident memory after each quarter of the requests that are left.
    fn sample_memory(&self, daemon: &Process) -> Vec<f64> {
        let first = self.requests_with_kills();
        let quarter = (self.size.requests - first) / 4;

        (1..=4)
            .map(|number| {
                self.wait_for_request(first + number * quarter);
                resident_megabytes(daemon.pid())
            })
            .collect()
    }

    fn wait_for_request(&self, number: usize) {
        while self.started.load(Ordering::SeqCst) < number && self.began.elapsed() < TIME_LIMIT {
            thread::sleep(Duration::from_millis(1));
        }
    }

    /// Prints the results, and returns whether they pass.
    fn report(&self, memory: &[f64]) -> bool {
        let Size { clients, kills, .. } = self.size;
        let tally = self.tally.lock().unwrap();
        let requests = tally.served + tally.wrong_or_expired + tally.errors.values().sum::<usize>();
        let time = self.began.elapsed();
        println!("{requests} requests from {clients} clients in {time:.0?}, with {kills} kills");
        println!(
            "served: {}; refused: {:?}; slowest: {:.1?}",
            tally.served, tally.errors, tally.slowest
        );

        for (message, count) in &tally.messages {
            println!("{count:>8}  {message}");
        }

        let front = &self.provider.front;
        println!(
            "refreshes: {}; exchanges: {}",
            front.count(On::Refresh),
            front.count(On::Exchange)
        );

        let is_login_whole = self.provider.is_login_whole(&self.home);
        let reuses = self.provider.reuses();
        println!(
            "login whole: {is_login_whole}; reuses: {reuses}; wrong or expired tokens: {}",
            tally.wrong_or_expired
        );
        println!("resident MB after the kills: {memory:.2?}");

        let only_outages = tally
            .errors
            .keys()
            .all(|reason| matches!(reason.exit_code(), 5 | 7));
        requests == self.size.requests
            && tally.served * 100 >= requests * MIN_PERCENT_SERVED
            && only_outages
            && is_login_whole
            && reuses + tally.wrong_or_expired == 0
            && (memory[3] - memory[0]) * 1e6 <= f64::from(clients * MAX_GROWTH_BYTES_PER_CLIENT)
    }
}

impl Tally {
    fn add(&mut self, is_good: Result<bool, Error>, time: Duration) {
        self.slowest = self.slowest.max(time);
        match is_good {
            Ok(true) => self.served += 1,
            Ok(false) => self.wrong_or_expired += 1,
            Err(error) => {
                *self.errors.entry(error.reason()).or_default() += 1;
                *self.messages.entry(error.to_string()).or_default() += 1;
            }
        }
    }
}
