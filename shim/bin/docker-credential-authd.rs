//! The credential helper for docker.

fn main() -> std::process::ExitCode {
    authd_shim::docker::main()
}
