//! The credential helper for cargo.

fn main() -> std::process::ExitCode {
    authd_shim::cargo::main()
}
