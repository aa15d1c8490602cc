//! Things that happen in the middle of a refresh or a request.

use std::fs;

use authd_testkit::{Home, Idp, On, Sandbox, Signal, claims, wait_until};

use super::{assert_login_is_whole, mid_refresh};
use crate::common::{refresh_token, status};

#[test]
fn the_refresh_of_a_killed_caller_is_stored() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let (mut caller, rotated) = mid_refresh(&home, &sandbox);
    caller.kill();
    home.token("");
    rotated.release();
    wait_until("the new token to be stored", || {
        sandbox.refresh_tokens().len() == 2
            && home
                .files_containing(&refresh_token(&sandbox))
                .iter()
                .any(|it| it.ends_with("corp.json"))
    });
    home.stop_daemon(Signal::KILL);
    assert_login_is_whole(&home, &sandbox);
}

#[test]
fn signals_wait_for_the_refresh_and_the_next_daemon_waits_for_them() {
    let sandbox = Sandbox::start();
    let home = Home::with_provider(&sandbox, "");
    let mut daemon = home.daemon();
    home.login(&sandbox, "");
    let (mut caller, rotated) = mid_refresh(&home, &sandbox);
    daemon.signal(Signal::TERM);
    daemon.stderr_line("stopping");
    for signal in [Signal::TERM, Signal::INT, Signal::HUP] {
        daemon.signal(signal);
    }
    home.program("authd", "").fails(8, "already running");
    let mut newcomer = home.client("token").spawn();

    rotated.release();
    daemon.wait().ok();
    for caller in [&mut caller, &mut newcomer] {
        assert!(sandbox.accepts(&caller.wait().ok().line()).is_some());
    }
    assert_login_is_whole(&home, &sandbox);
}

#[test]
fn a_logout_waits_for_no_refresh_and_the_late_reply_does_not_undo_it() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let (mut caller, rotated) = mid_refresh(&home, &sandbox);
    home.client("logout").ok();
    caller.wait().fails(3, "not signed in");

    rotated.release();
    wait_until("the late token to be revoked", || {
        sandbox.refresh_tokens().len() == 2
            && sandbox.count(On::Revoke.with("token", &refresh_token(&sandbox))) == 1
    });
    home.client("token").fails(3, "not signed in");
    home.stop_daemon(Signal::TERM);
    assert!(
        sandbox
            .secrets()
            .iter()
            .all(|secret| home.files_containing(secret).is_empty())
    );
}

#[test]
fn a_new_login_is_undone_by_neither_a_late_token_nor_a_late_refusal() {
    for is_refused in [false, true] {
        let sandbox = Sandbox::start();
        let home = Home::signed_in(&sandbox, "");
        if is_refused {
            sandbox.end_logins();
        }
        let late = sandbox.hold_after(On::Refresh.with("refresh_token", &refresh_token(&sandbox)));
        let mut caller = home.client("token --force-refresh").spawn();
        late.wait_for_request();
        sandbox.set(|settings| settings.user = "bob".into());
        home.login(&sandbox, "");
        assert_eq!(claims(&caller.wait().ok().line())["sub"], "bob");

        late.release();
        home.stop_daemon(Signal::TERM);
        assert_eq!(claims(&home.token(""))["sub"], "bob");
        assert_eq!(sandbox.count(On::Revoke), 0);
    }
}

#[test]
fn a_deleted_socket_comes_back_in_the_same_daemon() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "[storage]\nbackend = 'memory'");
    let (token, pid) = (home.token(""), home.daemon_pid());
    fs::remove_file(home.socket()).unwrap();
    assert_eq!(home.token(""), token);

    fs::remove_file(home.socket()).unwrap();
    wait_until("the socket, with no client asking", || {
        home.socket().exists()
    });
    fs::remove_file(home.dir().join("authd.lock")).unwrap();
    wait_until("the lock", || home.daemon_pid() == pid);
    assert_eq!(home.token(""), token);
}

#[test]
fn a_daemon_whose_home_is_removed_stops() {
    let home = Home::new();
    let mut daemon = home.daemon();
    daemon.stderr_line("listening");
    fs::rename(home.dir(), home.path("moved")).unwrap();
    daemon.wait().ok().says("no longer");
}

#[test]
fn a_second_daemon_disturbs_nothing() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let (mut caller, rotated) = mid_refresh(&home, &sandbox);
    home.program("authd", "").fails(8, "already running");
    rotated.release();
    caller.wait().ok();
    assert_login_is_whole(&home, &sandbox);
}

#[test]
fn a_config_edit_mid_refresh_loses_nothing_and_sends_the_login_nowhere_else() {
    let (sandbox, other) = (Sandbox::start(), Sandbox::start());
    let home = Home::signed_in(&sandbox, "");
    let original = home.config();
    for (edit, code) in [
        (other.provider_table("corp"), 3),
        (String::new(), 2),
        ("[broken".into(), 0),
    ] {
        let (mut caller, rotated) = mid_refresh(&home, &sandbox);
        home.set_config(edit);
        assert_eq!(home.client("token").run().code(), Some(code));
        rotated.release();
        assert!(sandbox.accepts(&caller.wait().ok().line()).is_some());
        home.set_config(&original);
        assert_eq!(status(&home)["state"], "signed-in");
    }
    assert_eq!(other.count(On::Any), 0);
    assert_login_is_whole(&home, &sandbox);
}

#[test]
fn an_exchange_made_under_the_old_config_is_not_served_under_the_new() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(
        &sandbox,
        "exchange = { org_param = 'ignored', check_org = 'off' }",
    );
    let held = sandbox.hold_after(On::Exchange.with("ignored", "acme"));
    let mut caller = home.client("token --org acme").spawn();
    held.wait_for_request();
    home.set_config(sandbox.provider_table("corp"));
    assert_eq!(claims(&home.token("--org acme"))["org_id"], "acme");
    held.release();
    caller.wait().ok();
    assert_eq!(claims(&home.token("--org acme"))["org_id"], "acme");
}

#[test]
fn requests_under_an_old_and_a_new_config_do_not_fight_over_a_machines_login() {
    let (old, new, home) = (Sandbox::start(), Sandbox::start(), Home::new());
    home.write("secret", "svc-secret");
    let keys = "client_id = 'svc'\nmethod = 'client-credentials'\nclient_secret_file = '~/secret'";
    let point_at = |sandbox: &Sandbox| {
        home.set_config(format!(
            "[provider.corp]\nissuer = '{}'\n{keys}",
            sandbox.issuer()
        ));
    };
    point_at(&old);
    let held = old.hold(On::Token);
    let mut caller = home.client("token").spawn();
    held.wait_for_request();
    point_at(&new);
    assert!(new.accepts(&home.token("")).is_some());
    caller.wait().fails(5, "changed during the request");
    assert_eq!((old.count(On::Token), new.count(On::Token)), (1, 1));
}
