//! The helpers, `setup`, `exec`, `watch` and the examples, with the real tools where there is one.

mod aws;
mod blank;
mod cargo;
mod clouds;
mod connection;
mod docker;
mod examples;
mod exec;
pub(crate) mod gate;
mod git;
mod kubeconfig;
mod kubectl;
mod library;
mod mail;
mod oras;
pub(crate) mod package_managers;
mod providers;
mod registries;
mod rules;
mod setup;
mod upkeep;
mod warnings;
mod watch;
mod wlcg;

use authd_testkit::{Home, Sandbox};

const PROFILES: &str = r#"
[profile.acme]
provider = "corp"
org = "acme"
workspace = "production"

[profile.beta]
provider = "corp"
org = "beta"
"#;

/// A home that is signed in, with the profiles `acme` and `beta`, and then `more`.
fn signed_in(sandbox: &Sandbox, more: &str) -> Home {
    Home::signed_in(sandbox, &format!("{PROFILES}\n{more}"))
}
