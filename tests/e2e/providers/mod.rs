//! Every way to sign in, every provider's habits, and set-up without an editor.

mod add;
mod asking;
mod brokered;
mod company_network;
mod config_files;
mod conformance;
mod doctor;
mod editing;
mod habits;
mod machines;
mod mcp_setup;
mod network;
mod orgs;
mod presets;
mod real;
mod recognising;
mod secrets;

use authd_testkit::{Home, Sandbox};

/// A home whose one provider, `corp`, is at `url` and has these keys.
fn home_with(url: &str, keys: &str) -> Home {
    let home = Home::new();
    home.set_config(format!("[provider.corp]\nissuer = \"{url}\"\n{keys}\n"));
    home
}

/// The seconds that `auth-client token FLAGS` says its token has left.
fn seconds_left(home: &Home, flags: &str) -> i64 {
    home.client("token --format json").words(flags).ok().json()["expires_in"]
        .as_i64()
        .unwrap()
}

/// A server with no metadata, for routes of a test's own.
fn plain_server() -> Sandbox {
    Sandbox::with(|settings| (settings.oidc_discovery, settings.oauth_discovery) = (false, false))
}
