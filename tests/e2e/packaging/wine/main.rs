//! The Windows programs under Wine, against the sandbox provider. `packaging/cross-check` runs this.
#![cfg(target_os = "linux")]

mod commands;
mod credentials;
mod go_library;
mod machine;
mod pipe;
