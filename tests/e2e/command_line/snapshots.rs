//! The help and the common errors, word for word. After a change that is meant, run these tests
//! with `UPDATE_EXPECT=1`, and read the difference.

use std::fmt::Write;

use authd_testkit::{Fault, Home, On, Sandbox};
use expect_test::expect_file;

use crate::common::subcommands;

/// What a command printed on both streams, and its exit code.
fn transcript(home: &Home, words: &str) -> String {
    let output = home.client(words).run();
    let code = output.code().unwrap();
    format!(
        "$ auth-client {words}\n{}{}[exit {code}]\n\n",
        output.stdout, output.stderr
    )
}

fn write_help(home: &Home, path: &str, text: &mut String) {
    let help = home.client(path).arg("--help").ok().stdout;
    writeln!(text, "$ auth-client {path}--help\n{help}").unwrap();

    for name in subcommands(&help) {
        write_help(home, &format!("{path}{name} "), text);
    }
}

#[test]
fn the_help_of_every_command() {
    let mut text = String::new();
    write_help(&Home::new(), "", &mut text);
    expect_file!["snapshots/help.txt"].assert_eq(&text);
}

#[test]
fn the_common_errors() {
    let (sandbox, home) = (Sandbox::start(), Home::new());
    home.set_config("[storage]\nbackend = 'file'\n");
    let mut text = String::new();
    let mut run = |commands: &[&str]| {
        text.extend(commands.iter().map(|words| transcript(&home, words)));
    };

    run(&[
        "tokn",
        "token --audiance api",
        "token --org=",
        "token --format xml",
    ]);
    run(&["daemon status", "token", "login", "status"]);

    let add = format!("provider add corp {}", sandbox.issuer());
    run(&[
        &format!("{add}/nowhere"),
        &add,
        &format!("{add} --client-id cli"),
        &add,
    ]);
    run(&[
        "token",
        "token --provider crop",
        "provider set corp scope=email",
    ]);

    home.login(&sandbox, "");
    run(&[
        "token --profile prod",
        "token --org gamma",
        "token --min-ttl 1h",
    ]);
    run(&[
        "token --url https://git.example.test",
        "exec -- no-such-command",
    ]);

    sandbox.always(On::Exchange, Fault::status(503));
    run(&["token --org acme"]);
    sandbox.end_logins();
    run(&["token --force-refresh"]);

    home.add_config("timeuot = 5");
    run(&["config check"]);
    home.set_config(home.config().replace("timeuot", "timeout"));

    let lock = home.client("lock --passphrase-stdin").stdin("words");
    lock.ok();
    run(&["token"]);

    let text = text
        .replace(sandbox.issuer(), "https://sso.example.test")
        .replace(home.root().to_str().unwrap(), "~");
    expect_file!["snapshots/errors.txt"].assert_eq(&without_seconds(&text));
}

/// Replaces the number in each "N s left", which depends on the moment.
fn without_seconds(text: &str) -> String {
    let pieces = text.split_inclusive(" s left");
    pieces
        .map(|piece| match piece.strip_suffix(" s left") {
            Some(before) => format!("{}N s left", before.trim_end_matches(char::is_numeric)),
            None => piece.to_owned(),
        })
        .collect()
}
