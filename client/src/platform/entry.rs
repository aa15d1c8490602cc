//! How the short-lived programs start.
//!
//! Before `main`, Rust prepares to report a stack overflow, which on glibc means reading
//! `/proc/self/maps`. That is a twentieth of a whole `auth-client token`, so there the programs do
//! without it.

/// Makes a function that returns an `ExitCode` the program's `main`. The crate must have
/// `#![cfg_attr(all(target_os = "linux", target_env = "gnu"), no_main)]`.
#[doc(hidden)]
#[macro_export]
macro_rules! program {
    ($main:path) => {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        #[allow(unsafe_code, reason = "the C library calls this by name")]
        // SAFETY: under `no_main` there is no other symbol of this name.
        #[unsafe(no_mangle)]
        extern "C" fn main() -> std::ffi::c_int {
            $crate::enter($main)
        }

        #[cfg(not(all(target_os = "linux", target_env = "gnu")))]
        fn main() -> std::process::ExitCode {
            $main()
        }
    };
}

/// Runs `main` with the rest of what Rust does around it. glibc gives `std` the arguments itself.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub fn enter(main: fn() -> std::process::ExitCode) -> ! {
    /// What a Rust program exits with after a panic.
    const PANICKED: u8 = 101;

    prepare_process();
    let Ok(exit_code) = std::panic::catch_unwind(main) else {
        std::process::exit(PANICKED.into());
    };

    // An `ExitCode` can be compared, but not read.
    let number = (0..=u8::MAX).find(|number| exit_code == (*number).into());
    std::process::exit(number.unwrap_or(PANICKED).into())
}

/// Ignores SIGPIPE, and opens `/dev/null` for any standard stream that is closed.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(
    unsafe_code,
    reason = "std has no safe way to do its own start-up steps"
)]
fn prepare_process() {
    // A closed pipe is to be an error, and not the end of the process.
    // SAFETY: the call touches no memory, and no other thread runs yet.
    unsafe { libc::signal(libc::SIGPIPE, libc::SIG_IGN) };

    // A closed stdout would be the next socket or file to be opened, and the token would go there.
    for descriptor in 0..=2 {
        // SAFETY: on a closed descriptor, `fcntl` only fails.
        let is_open = unsafe { libc::fcntl(descriptor, libc::F_GETFD) } != -1;
        if is_open {
            continue;
        }

        // SAFETY: the path is a constant that ends in NUL.
        let opened = unsafe { libc::open(c"/dev/null".as_ptr(), libc::O_RDWR) };
        if opened == -1 {
            std::process::abort();
        }
    }
}
