//! The client libraries, as installed from their packages, against the real daemon.
//!
//! Each case is written once, and runs against every library through that library's driver.

mod daemon;
mod driver;
mod http;
mod manual;
mod package_index;
mod tokens;

use authd_testkit::{Home, Sandbox};

const PROFILES: &str = r#"
[profile.acme]
provider = "corp"
org = "acme"
workspace = "production"

[profile.beta]
provider = "corp"
org = "beta"
directories = ["~/beta"]
"#;

/// A home that is signed in, with the profiles `acme` and `beta`, and then `more`.
fn signed_in(sandbox: &Sandbox, more: &str) -> Home {
    Home::signed_in(sandbox, &format!("{PROFILES}\n{more}"))
}
