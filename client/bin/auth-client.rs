//! The command line of authd.

#![cfg_attr(all(target_os = "linux", target_env = "gnu"), no_main)]

authd_client::program!(authd_client::cli::main);
