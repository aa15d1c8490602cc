//! The command line of authd.

use std::alloc::System;

use zeroizing_alloc::ZeroAlloc;

/// Wipes memory as it is freed, which reaches every copy that is made to send or print a secret.
#[global_allocator]
static ALLOCATOR: ZeroAlloc<System> = ZeroAlloc(System);

fn main() -> std::process::ExitCode {
    authd_client::cli::main()
}
