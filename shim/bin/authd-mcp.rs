//! The relay for MCP servers.

fn main() -> std::process::ExitCode {
    authd_relay::main()
}
