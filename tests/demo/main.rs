//! `cargo demo`: sign in and use org tokens, with no account and no network.

#[cfg(unix)]
mod picture;
#[cfg(unix)]
mod tour;

use std::process::ExitCode;

#[cfg(unix)]
fn main() -> ExitCode {
    const USAGE: &str = "usage: cargo demo [--shell | --picture]";
    let wants_shell = match std::env::args()
        .skip(1)
        .collect::<Vec<_>>()
        .join(" ")
        .as_str()
    {
        "" => false,
        "--shell" => true,
        "--picture" => {
            print!("{}", picture::draw(&tour::Demo::start()));
            return ExitCode::SUCCESS;
        }
        "--help" | "-h" => {
            println!("{USAGE}");
            return ExitCode::SUCCESS;
        }
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };

    let demo = tour::Demo::start();
    demo.tour(&mut |text| println!("{text}"));
    if wants_shell {
        println!("{}", tour::SHELL_HELP);
        demo.shell()
            .into_std()
            .status()
            .expect("cannot start a shell");
    }
    drop(demo);
    println!("\nThe servers have stopped, and the temporary home is gone.");
    if !wants_shell {
        println!("To try things yourself, run `cargo demo --shell`.");
    }
    ExitCode::SUCCESS
}

#[cfg(not(unix))]
fn main() -> ExitCode {
    eprintln!("the demo needs Linux or macOS; on Windows, run it in WSL");
    ExitCode::FAILURE
}
