//! The daemon on a Linux desktop: its keyring, its prompts and its service manager.
#![cfg(target_os = "linux")]

mod config;
mod display;
mod keyring;
mod pinentry;
mod stop;
mod systemd;

use authd_testkit::{Home, Sandbox};

/// A signed-in home whose profile `prod` needs confirmation, with these keys under `[confirm]`.
fn guarded(sandbox: &Sandbox, keys: &str) -> Home {
    let profile = "[profile.prod]\norg = 'acme'\nconfirm = true";
    let socket = "[socket.box]\npath = '~/box/authd.sock'\nprofiles = ['prod']";

    Home::signed_in(
        sandbox,
        &format!("{profile}\n{socket}\n[confirm]\nremember = 0\nremember_denial = 0\n{keys}"),
    )
}
