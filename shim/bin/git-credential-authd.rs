//! The credential helper for git.

fn main() -> std::process::ExitCode {
    authd_shim::git::main()
}
