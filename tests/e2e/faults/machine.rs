//! Suspend, a wall clock that steps, and name lookups that fail.

use std::fs::File;
use std::os::unix::fs::FileExt;

use authd_testkit::{Home, On, Process, Sandbox, repository};

use super::{assert_login_is_whole, mid_refresh, recovered};

const HOUR: i64 = 3600;

/// A signed-in daemon under `tests/rigs/machine.c`.
struct Machine {
    home: Home,
    state: File,
    _daemon: Process,
}

impl Machine {
    fn start(sandbox: &Sandbox, keys: &str) -> Self {
        let home = Home::with_provider(sandbox, keys);
        home.command("cc")
            .words("-shared -fPIC -o machine.so")
            .arg(repository().join("tests/rigs/machine.c"))
            .arg("-ldl")
            .ok();
        let path = home.write("machine", [0; 24]);
        let daemon = home
            .program("authd", "")
            .env("LD_PRELOAD", home.path("machine.so"))
            .env("AUTHD_TEST_MACHINE", &path);
        let mut daemon = daemon.spawn();
        daemon.stderr_line("listening");
        home.login(sandbox, "");
        Self {
            home,
            state: File::options().write(true).open(path).unwrap(),
            _daemon: daemon,
        }
    }

    fn suspend(&self, sandbox: &Sandbox, seconds: i64) {
        sandbox.set(|settings| settings.clock_offset = seconds);
        self.set(0, seconds);
    }

    fn step_wall_clock(&self, seconds: i64) {
        self.set(1, seconds);
    }

    fn break_dns(&self, is_down: bool) {
        self.set(2, is_down.into());
    }

    fn set(&self, field: u64, value: i64) {
        self.state
            .write_all_at(&value.to_ne_bytes(), field * 8)
            .unwrap();
    }
}

#[test]
fn after_eight_hours_of_suspend_no_old_token_is_served() {
    let sandbox = Sandbox::start();
    let machine = Machine::start(&sandbox, "");
    let home = &machine.home;
    let before = home.token("--org acme");
    sandbox.go_offline();
    machine.suspend(&sandbox, 8 * HOUR);
    assert!(sandbox.accepts(&before).is_none());
    // The network comes back a little after the machine does.
    home.client("token --org acme").fails(5, "never sent");
    sandbox.go_online();
    assert!(sandbox.accepts(&recovered(home, "--org acme")).is_some());
    assert_eq!(sandbox.count(On::Refresh), 1);
    assert_login_is_whole(home, &sandbox);
}

#[test]
fn a_reply_that_was_on_its_way_during_suspend_is_stored_and_its_token_replaced() {
    let sandbox = Sandbox::start();
    let machine = Machine::start(&sandbox, "");
    let (mut caller, rotated) = mid_refresh(&machine.home, &sandbox);
    machine.suspend(&sandbox, 8 * HOUR);
    rotated.release();
    assert!(sandbox.accepts(&caller.wait().ok().line()).is_some());
    assert_login_is_whole(&machine.home, &sandbox);
}

#[test]
fn a_step_of_the_wall_clock_neither_shortens_nor_lengthens_a_token() {
    for step in [HOUR, -HOUR] {
        let sandbox = Sandbox::start();
        let machine = Machine::start(&sandbox, "keep_warm = 0");
        let (home, token) = (&machine.home, machine.home.token("--org acme"));
        machine.step_wall_clock(step);
        assert_eq!(home.token("--org acme"), token);
        machine.suspend(&sandbox, 601);
        let renewed = home.token("--org acme");
        assert!(sandbox.accepts(&renewed).is_some());
        assert_eq!(
            (home.token("--org acme"), sandbox.count(On::Exchange)),
            (renewed, 2)
        );
        home.login(&sandbox, "");
        assert_login_is_whole(home, &sandbox);
    }
}

#[test]
fn a_failed_name_lookup_says_that_nothing_was_sent() {
    let sandbox = Sandbox::start_tls();
    let machine = Machine::start(&sandbox, "");
    let direct = machine.home.config();
    machine.break_dns(true);
    // The provider has no name to look up, so a proxy has to.
    machine.home.add_config("proxy = 'http://proxy.invalid:1'");

    machine
        .home
        .client("token --force-refresh")
        .fails(5, "never sent")
        .says("does not resolve");

    machine.home.set_config(direct);
    machine.break_dns(false);
    assert_login_is_whole(&machine.home, &sandbox);
}

#[test]
fn a_wall_clock_set_back_does_not_revive_a_token_that_is_the_whole_login() {
    let sandbox = Sandbox::with(|settings| settings.refresh_tokens = false);
    let machine = Machine::start(&sandbox, "");
    machine.home.add_config("[host.'git.test']");
    machine.step_wall_clock(-HOUR);
    machine.suspend(&sandbox, 601);
    machine
        .home
        .program("docker-credential-authd", "erase")
        .stdin("git.test")
        .ok();
    machine.home.client("token").fails(3, "has expired");
}
