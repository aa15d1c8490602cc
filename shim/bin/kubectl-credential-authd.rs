//! The credential helper for kubectl.

fn main() -> std::process::ExitCode {
    authd_shim::kubectl::main()
}
