//! Logins in Credential Manager.

use authd_testkit::{Idp, Sandbox, claims};

use crate::machine::User;

const CRED_PERSIST_LOCAL_MACHINE: u32 = 2;

#[test]
fn a_16_kib_refresh_token_survives_rotation_a_kill_and_a_restart() {
    let sandbox = Sandbox::with(|settings| settings.token_padding = 16 * 1024);
    let user = User::alone(&sandbox);
    user.token("--force-refresh");
    user.kill_daemon();
    assert!(sandbox.accepts(&user.token("")).is_some());
    user.client("daemon stop").ok().says("stopped");
    assert_eq!(claims(&user.token("--org acme"))["org_id"], "acme");
    assert_eq!(sandbox.reuses(), 0);

    let stored = user.credentials();
    let bytes: usize = stored.iter().map(|(_, size, _)| size).sum();
    assert!(
        (16 * 1024..24 * 1024).contains(&bytes),
        "one copy is kept: {stored:?}"
    );
    assert!(
        stored
            .iter()
            .all(|(_, size, scope)| *size <= 2560 && *scope == CRED_PERSIST_LOCAL_MACHINE)
    );
    assert_eq!(
        user.files_containing(sandbox.refresh_tokens().last().unwrap()),
        ""
    );

    user.client("logout").ok();
    assert_eq!(user.credentials(), []);
    user.client("token").run().fails(3, "login");
}

#[test]
fn a_crash_between_the_pieces_of_a_write_keeps_the_earlier_login() {
    let sandbox = Sandbox::with(|settings| settings.token_padding = 16 * 1024);
    let user = User::alone(&sandbox);
    sandbox.set(|settings| settings.user = "bob".into());
    let names = |part: &str| -> Vec<String> {
        user.credentials()
            .into_iter()
            .map(|(name, ..)| name)
            .filter(|name| name.contains(part))
            .collect()
    };
    let head = names("")
        .into_iter()
        .find(|name| !name.contains('#'))
        .unwrap();
    let pieces = names("#a").len();
    let piece = |index: usize| head.replace(".authd", &format!("#b{index}.authd"));
    for (fatal, written) in [
        (head.clone(), pieces),
        (piece(1), 1),
        (piece(pieces - 1), pieces - 1),
    ] {
        user.client("daemon stop").ok();
        user.client("daemon start")
            .env("CRASH_BEFORE_WRITING", &fatal)
            .ok();
        assert_eq!(user.login(&sandbox, "").code(), Some(7));
        assert_eq!((names("#a").len(), names("#b").len()), (pieces, written));
        user.client("status").ok().prints("alice").lacks("bob");
    }
    assert_eq!(sandbox.accepts(&user.token("")).unwrap()["sub"], "alice");
    assert_eq!(
        (names("#a").len(), names("#b").len()),
        (0, pieces),
        "the rotation leaves one whole set"
    );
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
