//! How the programs that run once for each token start.
//!
//! Before `main`, Rust prepares to report a stack overflow, and on glibc that means reading
//! `/proc/self/maps`. It is too large a part of a whole `auth-client token`, so there these programs
//! do without it. An overflow still ends the process, but with no message. docs/performance.md has
//! the figure.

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

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code, reason = "std has no safe way to do its start-up steps")]
pub(crate) mod glibc {
    use std::process::ExitCode;

    /// What a Rust program exits with after a panic.
    const PANICKED: u8 = 101;

    /// Runs `main` with the rest of what Rust does around it. glibc gives `std` the arguments itself.
    #[doc(hidden)]
    pub fn enter(main: fn() -> ExitCode) -> ! {
        ignore_closed_pipes();
        open_closed_streams();

        let ended = std::panic::catch_unwind(main).ok();

        // An `ExitCode` can be compared, but not read.
        let code = (0..=u8::MAX).find(|code| ended == Some(ExitCode::from(*code)));
        std::process::exit(code.unwrap_or(PANICKED).into())
    }

    /// Makes a write to a closed pipe an error, and not the end of the process.
    fn ignore_closed_pipes() {
        // SAFETY: this installs no handler.
        unsafe { libc::signal(libc::SIGPIPE, libc::SIG_IGN) };
    }

    /// A closed stdout would become the next socket or file to be opened, and get the token.
    fn open_closed_streams() {
        for stream in [libc::STDIN_FILENO, libc::STDOUT_FILENO, libc::STDERR_FILENO] {
            // SAFETY: this only reads the descriptor's flags.
            let is_closed = unsafe { libc::fcntl(stream, libc::F_GETFD) } == -1;

            // SAFETY: the path is a constant C string. `open` takes the lowest free descriptor.
            if is_closed && unsafe { libc::open(c"/dev/null".as_ptr(), libc::O_RDWR) } != stream {
                std::process::abort();
            }
        }
    }
}
