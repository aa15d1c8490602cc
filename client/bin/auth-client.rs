//! The command line of authd.

fn main() -> std::process::ExitCode {
    authd_client::cli::main()
}
