//! Real servers, started from the scripts in `tests/rigs`. `tests/run` installs them.

mod django;
mod glewlwyd;
mod hydra;
mod keycloak;
mod keyring;
mod oidc_provider;
mod screen;
mod server;
mod user_systemd;

use std::path::PathBuf;

pub use django::Django;
pub use glewlwyd::Glewlwyd;
pub use hydra::Hydra;
pub use keycloak::Keycloak;
pub use keyring::Keyring;
pub use oidc_provider::OidcProvider;
pub use screen::Screen;
pub use user_systemd::UserSystemd;

fn script(name: &str) -> PathBuf {
    crate::repository().join("tests/rigs").join(name)
}
