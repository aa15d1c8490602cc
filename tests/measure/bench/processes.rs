//! Whole processes, from spawn to exit, against oidc-provider and gnome-keyring.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use authd_testkit::{Cmd, Home, Keyring, OidcProvider, program};

use crate::copies::{Copies, Origin};
use crate::peer::{OIDC_TOKEN, OidcAgent};
use crate::{Row, Times};

const CACHED_RUNS: usize = 3000;
const REFRESH_RUNS: usize = 30;

const CACHED_TARGET: f64 = 0.7;
const GIT_TARGET: f64 = 1.1;
const REFRESH_TARGET: f64 = 0.2;

pub(crate) const CONFIG: &str =
    "[profile.api]\naudience = 'https://api.test'\n[host.'git.test']\nprofile = 'api'";

const CARGO_REQUEST: &str = r#"{"v":1,"kind":"get","operation":"read","args":[],"registry":{"index-url":"sparse+https://git.test/"}}
"#;

/// Each way to get a cached token: the program, its arguments and its input.
#[rustfmt::skip]
pub(crate) const CACHED: [(&str, &str, &str); 11] = [
    ("auth-client", "token --audience https://api.test", ""),
    ("git-credential-authd", "get", "protocol=https\nhost=git.test\n\n"),
    ("docker-credential-authd", "get", "git.test"),
    ("kubectl-credential-authd", "--profile=api", ""),
    ("cargo-credential-authd", "--cargo-plugin", CARGO_REQUEST),
    ("auth-client", "go-auth https://git.test https://git.test/app", ""),
    ("auth-client", "token --audience https://api.test --format header", ""),
    ("auth-client", "token --audience https://api.test --format json", ""),
    ("auth-client", "token --audience https://api.test --format env", ""),
    ("auth-client", "token --audience https://api.test --format headers-json", ""),
    ("auth-client", "token --url https://git.test", ""),
];

/// A command, and the file that is its input.
struct Run {
    command: Command,
    input: PathBuf,
}

pub(crate) fn measure() -> Vec<Row> {
    let provider = OidcProvider::start();
    let keyring = Keyring::start();
    let home = Home::with_provider(&provider, CONFIG);
    home.use_keyring(&keyring);
    home.login(&provider, "");
    let peer = OidcAgent::signed_in(&provider);

    let mut rows = cached(&home, &peer, Origin::JustInstalled);
    rows.extend(cached(&home, &peer, Origin::ReadFromDisk));
    rows.push(refresh(&home, &peer, &provider));
    eprintln!(
        "oidc-agent's main process holds {:.1} MB",
        authd_testkit::resident_megabytes(peer.process.pid())
    );
    rows
}

fn cached(home: &Home, peer: &OidcAgent, origin: Origin) -> Vec<Row> {
    let token = home.token("--profile api");
    let mut copies = Copies::new(origin);

    let oidc_token = copies.of(Path::new(OIDC_TOKEN));
    peer.token(&oidc_token, "").ok().line();
    let mut runs = vec![Run::without_input(peer.token(&oidc_token, ""))];

    for (number, (name, words, input)) in CACHED.into_iter().enumerate() {
        let copy = copies.of(&program(name));
        let command = || home.command(&copy).words(words);

        command().stdin(input).ok().prints(&token);
        runs.push(Run {
            command: command().into_std(),
            input: home.write(format!("input-{number}"), input),
        });
    }

    let times = medians(runs, CACHED_RUNS);
    let (theirs, ours) = (times[0], &times[1..]);

    let origin = origin.describe();
    let mut rows = Vec::new();
    for ((name, words, _), time) in CACHED.iter().zip(ours) {
        let measure = format!("cached `{name} {words}`, against `oidc-token`, {origin}");
        rows.push(Row::ratio(&measure, *time, theirs, CACHED_TARGET));
    }
    let measure = format!("cached git helper, against `auth-client token`, {origin}");
    rows.push(Row::ratio(&measure, ours[1], ours[0], GIT_TARGET));
    rows
}

fn refresh(home: &Home, peer: &OidcAgent, provider: &OidcProvider) -> Row {
    let commands = [
        home.client("token --force-refresh"),
        peer.token(Path::new(OIDC_TOKEN), "--force-new"),
    ];

    let before = provider.grants("refresh_token");
    let times = medians(commands.map(Run::without_input).into(), REFRESH_RUNS);
    let refreshes = provider.grants("refresh_token") - before;
    assert_eq!(refreshes, 2 * REFRESH_RUNS as u64);

    let measure = "rotating refresh, against oidc-agent's";
    Row::ratio(measure, times[0], times[1], REFRESH_TARGET)
}

impl Run {
    fn without_input(command: Cmd) -> Self {
        Self {
            command: command.into_std(),
            input: "/dev/null".into(),
        }
    }
}

/// Runs the commands in a shuffled order each round, so that drift and neighbours affect all alike.
fn medians(mut runs: Vec<Run>, rounds: usize) -> Vec<Duration> {
    let mut times: Vec<Times> = runs.iter().map(|_| Times::default()).collect();
    let mut order: Vec<usize> = (0..runs.len()).collect();
    let mut random = fastrand::Rng::with_seed(1);

    for _ in 0..rounds {
        random.shuffle(&mut order);
        for &index in &order {
            let Run { command, input } = &mut runs[index];
            command
                .stdin(File::open(input).unwrap())
                .stdout(Stdio::null());
            times[index].record(|| assert!(command.status().unwrap().success()));
        }
    }
    times.iter_mut().map(|times| times.percentile(50)).collect()
}
