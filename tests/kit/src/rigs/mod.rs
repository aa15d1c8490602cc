//! Real servers, started from the scripts in `tests/rigs`. `tests/run` installs them.

mod glewlwyd;
mod keyring;
mod oidc_provider;

use std::path::PathBuf;

pub use glewlwyd::Glewlwyd;
pub use keyring::Keyring;
pub use oidc_provider::OidcProvider;

fn script(name: &str) -> PathBuf {
    crate::repository().join("tests/rigs").join(name)
}
