//! The team-side service that mints org-scoped tokens.

fn main() -> std::process::ExitCode {
    authd_exchange::main()
}
