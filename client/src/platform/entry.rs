//! How the short-lived programs start.
//!
//! Before `main`, Rust prepares to report a stack overflow, which on glibc means reading `/proc/self/maps`.
//! That is a twentieth of a whole `auth-client token`, so there the programs do without it.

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
            $crate::cli::enter($main)
        }

        #[cfg(not(all(target_os = "linux", target_env = "gnu")))]
        fn main() -> std::process::ExitCode {
            $main()
        }
    };
}

/// Runs `main` with the rest of what Rust does around it. glibc gives `std` the arguments by itself.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(
    unsafe_code,
    reason = "std has no safe way to do its own start-up steps"
)]
pub fn enter(main: fn() -> std::process::ExitCode) -> ! {
    /// What a Rust program exits with after a panic.
    const PANICKED: u8 = 101;

    // SAFETY: these calls touch no memory but a constant string, and no other thread runs yet.
    unsafe {
        // A closed pipe is to be an error, and not the end of the process.
        libc::signal(libc::SIGPIPE, libc::SIG_IGN);
        // A closed stdout would be the next socket or file to be opened, and the token would go there.
        for descriptor in 0..=2 {
            if libc::fcntl(descriptor, libc::F_GETFD) == -1
                && libc::open(c"/dev/null".as_ptr(), libc::O_RDWR) == -1
            {
                libc::abort();
            }
        }
    }
    let ended = std::panic::catch_unwind(main).ok();
    // An `ExitCode` can be compared, but not read.
    let code = (0..=u8::MAX)
        .find(|code| ended == Some((*code).into()))
        .unwrap_or(PANICKED);
    std::process::exit(code.into())
}
