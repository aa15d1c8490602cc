//! Real servers, started from the scripts in `tests/rigs`. `tests/run` installs them.

mod django;
mod glewlwyd;
mod hydra;
mod keycloak;
mod keyring;
mod moto;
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
pub use moto::Moto;
pub use oidc_provider::OidcProvider;
pub use screen::Screen;
pub use user_systemd::UserSystemd;

/// Where `tests/rigs/common.sh` installs things, for a script that runs without this `HOME`.
pub fn rig_cache() -> PathBuf {
    let variable = |name| {
        std::env::var_os(name)
            .filter(|it| !it.is_empty())
            .map(PathBuf::from)
    };
    if let Some(dir) = variable("AUTHD_TEST_CACHE") {
        return dir;
    }

    let caches = variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    caches.expect("HOME is not set").join("authd-tests")
}

fn script(name: &str) -> PathBuf {
    crate::repository().join("tests/rigs").join(name)
}
