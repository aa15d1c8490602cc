//! The credential helper for cargo.

#![cfg_attr(all(target_os = "linux", target_env = "gnu"), no_main)]

authd_client::program!(authd_shim::cargo::main);
