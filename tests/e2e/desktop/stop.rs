//! `daemon stop` and a daemon that does not answer.

use std::os::unix::process::ExitStatusExt;

use authd_testkit::{Home, On, Sandbox, Signal, wait_until};

#[test]
fn a_suspended_daemon_is_woken_and_stores_its_refresh_before_it_ends() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let mut daemon = home.daemon();
    home.login(&sandbox, "");

    let rotated = sandbox.hold_after(On::Refresh);
    let mut caller = home.client("token --force-refresh").spawn();
    rotated.wait_for_request();
    caller.kill();
    daemon.signal(Signal::STOP);

    let mut stop = home.client("daemon stop").spawn();
    daemon.stderr_line("stopping");
    rotated.release();
    stop.wait().ok().says("stopped the daemon");
    daemon.wait().ok();

    home.token("");
    assert_eq!(sandbox.reuses(), 0);
}

#[test]
fn a_daemon_that_is_stuck_for_good_is_killed() {
    let home = Home::new();

    // With its log's pipe full and unread, the daemon's one thread blocks at the next line.
    let stuck = "mkfifo log && exec 3<>log && (dd if=/dev/zero of=log oflag=nonblock bs=1 2>/dev/null; true) \
                 && exec authd 2>&3";
    let mut daemon = home.sh(stuck).spawn();
    wait_until("the lock", || home.daemon_pid() == Some(daemon.pid()));

    let pid = daemon.pid().to_string();
    home.client("daemon stop").ok().says("killed").says(&pid);
    assert_eq!(daemon.wait_for_exit().signal(), Some(Signal::KILL.as_raw()));
    home.client("daemon start").ok().says("started");
}

#[test]
fn a_pid_that_is_not_the_daemons_is_never_signalled() {
    let home = Home::new();
    let other_home = Home::new();
    let mut daemon = home.daemon();
    daemon.signal(Signal::STOP);

    // Another program, and another home's daemon.
    for mut bystander in [
        home.command("sleep").arg("120").spawn(),
        other_home.daemon(),
    ] {
        let lock_file = home.dir().join("authd.lock");
        std::fs::write(&lock_file, bystander.pid().to_string()).unwrap();

        home.client("daemon stop")
            .fails(1, lock_file.to_str().unwrap());
        assert!(bystander.is_running());
    }
    daemon.kill();
}
