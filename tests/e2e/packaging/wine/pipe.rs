//! The named pipe, and starting the daemon behind it.

use authd_testkit::{Sandbox, claims};

use crate::machine::{SID, User};

#[test]
fn the_pipe_is_the_users_alone_and_the_daemon_knows_its_caller() {
    let sandbox = Sandbox::start();
    let user = User::signed_in(&sandbox, "private", "");
    let security = user
        .probe("pipe-security")
        .arg(&user.daemon("address"))
        .ok()
        .line();
    let (owner, entries) = security.split_once("D:").unwrap();
    assert_eq!(
        (owner, entries.trim_start_matches('P')),
        (&*format!("O:{SID}"), &*format!("(A;;FA;;;{SID})"))
    );
    assert_eq!(
        user.probe("can-read-memory")
            .arg(&user.daemon("pid"))
            .ok()
            .line(),
        "no"
    );

    user.token("");
    user.client("audit --json")
        .ok()
        .prints(r"\\auth-client.exe")
        .lacks("another user");
}

#[test]
fn the_client_sends_nothing_to_a_pipe_of_another_user() {
    let user = User::new(&Sandbox::start(), "wary", "");
    let received = |owner: &str, complaint: &str| {
        let pipe = format!(r"\\.\pipe\owned-by-{owner}");
        let mut server = user
            .probe("serve-pipe")
            .arg(&pipe)
            .arg(&format!("O:{owner}D:(A;;FA;;;WD)"))
            .spawn();
        server.stdout_line("ready");
        user.client("daemon status")
            .env("AUTHD_SOCK", &pipe)
            .run()
            .fails(7, complaint);
        server.stdout_line("received").trim().to_owned()
    };
    assert_eq!(
        received(
            "S-1-5-21-0-0-0-1001",
            "belongs to another user (S-1-5-21-0-0-0-1001"
        ),
        "received 0"
    );
    assert_ne!(received(SID, "lost the connection"), "received 0");
}

#[test]
fn the_daemon_shares_neither_its_lock_nor_its_pipe() {
    let user = User::new(&Sandbox::start(), "alone", "");
    user.client("daemon start").ok();
    let pipe = user.daemon("address");
    user.run("authd.exe").run().fails(8, "already running");
    user.client("daemon stop").ok();

    let mut server = user
        .probe("serve-pipe")
        .arg(&pipe)
        .arg("D:(A;;FA;;;WD)")
        .spawn();
    server.stdout_line("ready");
    user.run("authd.exe")
        .run()
        .fails(2, "another program is listening");
}

#[test]
fn a_client_of_a_dead_daemon_does_not_block_the_next() {
    let user = User::new(&Sandbox::start(), "lingering", "");
    user.client("daemon start").ok();
    let mut holder = user.probe("hold-pipe").arg(&user.daemon("address")).spawn();
    holder.stdout_line("ready");
    user.kill_daemon();
    user.client("daemon start").ok().says("started");
}

#[test]
fn a_started_daemon_holds_no_pipe_of_its_callers() {
    let sandbox = Sandbox::start();
    let user = User::signed_in(&sandbox, "captured", "");
    user.client("daemon stop").ok();
    assert!(
        sandbox
            .accepts(&user.probe("capture").arg("auth-client token").ok().line())
            .is_some()
    );
    user.client("daemon status").ok();
}

#[test]
fn clients_that_come_at_once_share_one_daemon() {
    let sandbox = Sandbox::start();
    let user = User::signed_in(&sandbox, "crowd", "");
    user.kill_daemon();
    let clients: Vec<_> = (0..8)
        .map(|_| user.client("token --org beta").spawn())
        .collect();
    let mut tokens: Vec<String> = clients
        .into_iter()
        .map(|mut client| client.wait().ok().line())
        .collect();
    tokens.dedup();
    assert_eq!((tokens.len(), sandbox.reuses()), (1, 0));
    assert_eq!(claims(&tokens[0])["org_id"], "beta");
}

#[test]
fn every_spelling_of_a_directory_gives_one_fixed_pipe() {
    let user = User::new(&Sandbox::start(), "spelt", "");
    for dir in [r"C:\Nowhere\Yet", r"c:/NOWHERE/x/../yet/"] {
        let status = user.client("daemon status").env("AUTHD_HOME", dir).run();
        status.fails(7, &format!(r"\\.\pipe\authd-{SID}-8b5ba96621b0b924"));
    }
}
