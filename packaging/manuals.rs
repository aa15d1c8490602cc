//! Writes the man pages and completions under a directory laid out as `/usr/share`.
//!
//! This is an example so that `cargo install` does not take it for a program.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use clap::{Command, arg};
use clap_complete::{Generator, Shell};

const COMPLETION_DIRS: [(Shell, &str); 4] = [
    (Shell::Bash, "bash-completion/completions"),
    (Shell::Zsh, "zsh/site-functions"),
    (Shell::Fish, "fish/vendor_completions.d"),
    (Shell::PowerShell, "authd-agent/powershell"),
];

fn main() -> io::Result<()> {
    let usage = || io::Error::other("usage: cargo run --example manuals -- DIRECTORY");
    let share = PathBuf::from(std::env::args_os().nth(1).ok_or_else(usage)?);
    let typed = [
        authd_daemon::command(),
        authd_client::cli::command(),
        authd_exchange::command(),
    ];
    for command in &typed {
        write_completions(command, &share)?;
    }
    let pages = share.join("man/man1");
    fs::create_dir_all(&pages)?;
    typed
        .into_iter()
        .chain(helpers())
        .try_for_each(|command| clap_mangen::generate_to(command, &pages))
}

fn write_completions(command: &Command, share: &Path) -> io::Result<()> {
    let name = command.get_name();
    for (shell, dir) in COMPLETION_DIRS {
        let script = script(shell, command.clone())?;
        let file_name = if shell == Shell::Bash {
            name.to_owned()
        } else {
            shell.file_name(name)
        };
        fs::create_dir_all(share.join(dir))?;
        fs::write(share.join(dir).join(file_name), script)?;
    }
    Ok(())
}

/// `auth-client` has a script of its own, which also offers profiles and providers.
fn script(shell: Shell, mut command: Command) -> io::Result<String> {
    let name = command.get_name().to_owned();
    if name == "auth-client" {
        return authd_client::cli::completion_script(shell).map_err(io::Error::other);
    }

    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, &name, &mut script);

    // For bash, clap_complete spells a hyphenated name in two ways, and no subcommand completes.
    let odd_spelling = name.replace('-', "__subcmd__");
    Ok(String::from_utf8_lossy(&script).replace(&odd_spelling, &name.replace('-', "__")))
}

/// Three of the helpers read their few arguments without clap, so they are described here.
fn helpers() -> [Command; 5] {
    let helper = |name: &'static str, tool: &str, setup: &str| {
        Command::new(name)
            .version(authd_proto::VERSION)
            .about(format!("Give {tool} the tokens of authd"))
            .after_help(format!(
                "It answers only for hosts that have a rule. Run `auth-client setup {setup}`."
            ))
    };
    [
        helper("git-credential-authd", "git", "git HOST")
            .arg(arg!(--basic "Send the token as a password even to a server that offers Bearer"))
            .arg(arg!(<ACTION> "What git asks for").value_parser(["get", "store", "erase", "capability"])),
        helper("docker-credential-authd", "docker, skopeo and podman", "docker REGISTRY").arg(
            arg!(<ACTION> "What docker asks for").value_parser(["get", "store", "erase", "list", "version"]),
        ),
        helper("cargo-credential-authd", "cargo", "cargo REGISTRY").arg(
            arg!(--raw "In cargo's credential-provider list: send the token without \"Bearer \" before it"),
        ),
        authd_shim::kubectl::command(),
        authd_relay::command(),
    ]
}
