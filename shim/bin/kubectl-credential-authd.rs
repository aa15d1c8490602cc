//! The credential helper for kubectl.

#![cfg_attr(all(target_os = "linux", target_env = "gnu"), no_main)]

authd_client::program!(authd_shim::kubectl::main);
