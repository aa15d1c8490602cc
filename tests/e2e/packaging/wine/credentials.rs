//! Logins in Credential Manager.

use authd_testkit::{Idp, Sandbox, claims};

use crate::machine::User;

const CRED_PERSIST_LOCAL_MACHINE: u32 = 2;

/// A kill races with the write, and may come too late.
const KILL_TRIES: usize = 10;

#[test]
fn a_16_kib_refresh_token_survives_rotation_a_kill_and_a_restart() {
    let sandbox = Sandbox::with(|settings| settings.token_padding = 16 * 1024);
    let user = User::signed_in(&sandbox, "large", "");
    user.token("--force-refresh");
    user.kill_daemon();
    assert!(sandbox.accepts(&user.token("")).is_some());
    user.client("daemon stop").ok().says("stopped");
    assert_eq!(claims(&user.token("--org acme"))["org_id"], "acme");
    assert_eq!(sandbox.reuses(), 0);

    let stored = user.credentials("large@");
    let bytes: usize = stored.iter().map(|(_, size, _)| size).sum();
    assert!((16 * 1024..24 * 1024).contains(&bytes), "one copy is kept: {stored:?}");
    assert!(stored.iter().all(|(_, size, scope)| *size <= 2560 && *scope == CRED_PERSIST_LOCAL_MACHINE));
    assert_eq!(user.files_containing(sandbox.refresh_tokens().last().unwrap()), "");

    user.client("logout").ok();
    assert_eq!(user.credentials("large@"), []);
    user.client("token").run().fails(3, "login");
}

#[test]
fn a_kill_between_the_pieces_of_a_write_keeps_the_earlier_login() {
    let sandbox = Sandbox::with(|settings| settings.token_padding = 48 * 1024);
    let user = User::new(&sandbox, "torn", "");
    let count = |set: &str| user.credentials("torn@").iter().filter(|(name, ..)| name.contains(set)).count();
    let was_torn = (0..KILL_TRIES).any(|_| {
        user.client("logout --all").ok();
        sandbox.set(|settings| settings.user = "alice".into());
        user.login(&sandbox, "").ok();
        let stored = user.credentials("torn@");
        let first_piece = &stored.iter().find(|(name, ..)| name.contains("#a0.")).unwrap().0;
        let mut killer =
            user.probe("kill").arg(&user.daemon("pid")).arg(&first_piece.replace("#a0", "#b0")).spawn();
        killer.stdout_line("ready");
        sandbox.set(|settings| settings.user = "bob".into());
        user.login(&sandbox, "");
        killer.wait().ok();
        (1..count("#a")).contains(&count("#b"))
    });
    assert!(was_torn, "no kill fell between two pieces");

    assert_eq!(sandbox.accepts(&user.token("")).unwrap()["sub"], "alice");
    assert!(count("#a") == 0 || count("#b") == 0, "the next write removes what the kill left");
}

#[test]
fn providers_whose_names_differ_in_case_keep_their_own_logins() {
    let sandbox = Sandbox::start();
    let user = User::signed_in(&sandbox, "twin", &sandbox.provider_table("Twin"));
    sandbox.set(|settings| settings.user = "bob".into());
    user.login(&sandbox, "Twin").ok();
    user.kill_daemon();
    assert_eq!(claims(&user.token("--provider twin"))["sub"], "alice");
    assert_eq!(claims(&user.token("--provider Twin"))["sub"], "bob");
}
