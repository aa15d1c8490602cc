//! The credential helper for git.

#![cfg_attr(all(target_os = "linux", target_env = "gnu"), no_main)]

use std::alloc::System;

use zeroizing_alloc::ZeroAlloc;

/// Wipes memory as it is freed, which reaches every copy that is made to send or print a secret.
#[global_allocator]
static ALLOCATOR: ZeroAlloc<System> = ZeroAlloc(System);

authd_client::program!(authd_shim::git::main);
