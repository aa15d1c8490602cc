//! The main job: sign in once, then get tokens from any process.

mod assertions;
mod blank_values;
mod browser_login;
mod concurrency;
mod daemon;
mod device_login;
mod encrypted_store;
mod exchange;
mod id_token;
mod isolation;
mod narrowing;
mod protocol;
mod real_providers;
mod renewal;
mod secrecy;
mod selection;
mod session;
pub(crate) mod slugs;
mod storage;
mod token;

use authd_testkit::{Home, Sandbox, wait_until};

use crate::common::{refresh_token, status};

/// Provider keys under which every refresh is one that a request caused.
const ON_DEMAND: &str = "keep_warm = 0\n";

/// A login whose access token has just expired. Later tokens last long.
fn expired_login(sandbox: &Sandbox, more: &str) -> Home {
    sandbox.set(|settings| settings.access_ttl = 1);
    let home = Home::signed_in(sandbox, &format!("{ON_DEMAND}{more}"));
    sandbox.set(|settings| settings.access_ttl = 600);
    wait_until("the token to expire", || {
        sandbox
            .secrets()
            .iter()
            .all(|token| sandbox.accepts(token).is_none())
    });
    home
}

#[track_caller]
fn assert_nothing_saved(home: &Home, sandbox: &Sandbox) {
    home.client("token").fails(3, "auth-client login");
    for secret in sandbox.secrets() {
        let files = home.files_containing(&secret);
        assert!(files.is_empty(), "{secret} is in {files:?}");
    }
}
