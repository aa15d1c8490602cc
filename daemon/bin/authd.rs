//! The daemon.

fn main() -> std::process::ExitCode {
    authd_daemon::main()
}
