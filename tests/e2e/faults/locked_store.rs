//! `lock` and `daemon stop`, while the store is failing.

use std::fs;

use authd_testkit::{Home, Sandbox, wait_until};

use super::assert_login_is_whole;
use crate::common::refresh_token;

/// A home whose store has just refused a rotated token.
fn with_unsaved_login(sandbox: &Sandbox) -> Home {
    let home = Home::signed_in(sandbox, "[storage]\nbackend = 'file'");
    fs::rename(home.dir().join("logins"), home.path("away")).unwrap();
    fs::write(home.dir().join("logins"), "").unwrap();

    home.token("--force-refresh");
    home
}

#[test]
fn a_lock_warns_of_an_unsaved_login_and_the_store_still_gets_it() {
    let sandbox = Sandbox::start();
    let home = with_unsaved_login(&sandbox);
    home.client("lock --passphrase-stdin")
        .stdin("pw")
        .ok()
        .says("not stored yet");
    home.client("status").run().says("not stored yet");
    home.client("token").fails(6, "locked");

    fs::remove_file(home.dir().join("logins")).unwrap();
    fs::rename(home.path("away"), home.dir().join("logins")).unwrap();
    wait_until("the write", || {
        !home.files_containing(&refresh_token(&sandbox)).is_empty()
    });
    home.client("daemon stop").ok().lacks("not stored yet");

    home.client("unlock --passphrase-stdin").stdin("pw").ok();
    assert_login_is_whole(&home, &sandbox);
}

#[test]
fn stopping_warns_of_a_login_that_ends_with_the_daemon() {
    let sandbox = Sandbox::start();
    let home = with_unsaved_login(&sandbox);
    home.client("daemon stop")
        .ok()
        .says("the login to `corp` is not stored yet");
}
