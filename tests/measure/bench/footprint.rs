//! An idle daemon with one login, made over TLS and kept in gnome-keyring.

use std::fs;
use std::time::Duration;

use authd_testkit::{Home, Keyring, Sandbox, resident_megabytes};

use crate::Row;

/// Longer than a thread for files lingers.
const SETTLE_TIME: Duration = Duration::from_secs(12);
const IDLE_TIME: Duration = Duration::from_secs(60);

pub(crate) fn measure() -> Vec<Row> {
    let sandbox = Sandbox::start_tls();
    let keyring = Keyring::start();
    let home = Home::with_provider(&sandbox, "");
    home.use_keyring(&keyring);

    home.login(&sandbox, "");
    home.token("--force-refresh");
    home.token("--org acme");

    let pid = home.daemon_pid().unwrap();
    std::thread::sleep(SETTLE_TIME);
    let before = wakeups(pid);
    std::thread::sleep(IDLE_TIME);
    let woken = wakeups(pid).saturating_sub(before);

    vec![
        Row::absolute(
            "resident memory, idle with one login",
            resident_megabytes(pid),
            10.0,
            " MB",
        ),
        Row::absolute(
            "wake-ups in an idle minute, all threads",
            woken.into(),
            10.0,
            "",
        ),
    ]
}

/// How often the process's threads have gone to sleep.
fn wakeups(pid: u32) -> u32 {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
    let statuses: String = threads
        .filter_map(|thread| fs::read_to_string(thread.path().join("status")).ok())
        .collect();

    statuses
        .lines()
        .filter_map(|line| line.strip_prefix("voluntary_ctxt_switches:"))
        .map(|count| count.trim().parse::<u32>().unwrap())
        .sum()
}
