//! Whole processes, from spawn to exit, against oidc-provider and gnome-keyring.

use std::fs::File;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use authd_testkit::{Cmd, Home, Keyring, OidcProvider};

use crate::peer::OidcAgent;
use crate::{Row, Times};

const CACHED_RUNS: usize = 3000;
const REFRESH_RUNS: usize = 30;

pub(crate) fn measure() -> Vec<Row> {
    let provider = OidcProvider::start();
    let keyring = Keyring::start();
    let home = Home::with_provider(
        &provider,
        "[profile.api]\naudience = 'https://api.test'\n[host.'git.test']\nprofile = 'api'",
    );
    home.use_keyring(&keyring);
    home.login(&provider, "");
    let peer = OidcAgent::signed_in(&provider);
    let input = home.write("request", "protocol=https\nhost=git.test\n\n");

    let client = || home.client("token --audience https://api.test");
    let helper = || home.program("git-credential-authd", "get");
    helper()
        .stdin(std::fs::read(&input).unwrap())
        .ok()
        .prints(&client().ok().line());
    peer.token("").ok().line();
    let [ours, git, theirs] = medians([client(), helper(), peer.token("")], &input, CACHED_RUNS);

    let before = provider.grants("refresh_token");
    let [our_refresh, their_refresh] = medians(
        [
            home.client("token --force-refresh"),
            peer.token("--force-new"),
        ],
        &input,
        REFRESH_RUNS,
    );
    assert_eq!(
        provider.grants("refresh_token") - before,
        2 * REFRESH_RUNS as u64
    );
    eprintln!(
        "oidc-agent's main process holds {:.1} MB",
        authd_testkit::resident_megabytes(peer.process.pid())
    );

    vec![
        Row::ratio(
            "cached `auth-client token`, against `oidc-token`",
            ours,
            theirs,
            0.75,
        ),
        Row::ratio(
            "cached git helper, against `auth-client token`",
            git,
            ours,
            1.1,
        ),
        Row::ratio(
            "rotating refresh, against oidc-agent's",
            our_refresh,
            their_refresh,
            0.2,
        ),
    ]
}

/// Runs the commands in a shuffled order each round, so that drift and neighbours affect all alike.
fn medians<const N: usize>(commands: [Cmd; N], input: &Path, runs: usize) -> [Duration; N] {
    let mut commands = commands.map(|command| (command.into_std(), Times::default()));
    let mut order: Vec<usize> = (0..N).collect();
    let mut random = fastrand::Rng::with_seed(1);

    for _ in 0..runs {
        random.shuffle(&mut order);
        for &index in &order {
            let (command, times) = &mut commands[index];
            command
                .stdin(File::open(input).unwrap())
                .stdout(Stdio::null());
            times.record(|| assert!(command.status().unwrap().success()));
        }
    }
    commands.map(|(_, mut times)| times.percentile(50))
}
