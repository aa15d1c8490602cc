//! Service managers and upgrades. `installed.rs` and `wine/` are test targets of their own, which the scripts
//! in `packaging/` run.
#![cfg(target_os = "linux")]

mod activation;
mod service;
mod systemctl;
mod upgrade;
