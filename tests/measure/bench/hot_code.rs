//! Records which functions the daemon and the clients run in everyday use, with valgrind.
//!
//! `packaging/build-programs` links those side by side, in the order of the list, so that few pages
//! of code are ever mapped, and a request for a cached token touches fewer still.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::net::UnixStream;

use authd_testkit::{Cmd, Home, Keyring, Sandbox, program, repository};

use crate::processes::{CACHED, CONFIG};

/// The length of the hash that ends a symbol in Rust's legacy mangling, with its `17h` and `E`.
const HASH_LENGTH: usize = 20;

pub(crate) fn record() {
    let sandbox = Sandbox::start_tls();
    let keyring = Keyring::start();
    let home = Home::with_provider(&sandbox, CONFIG);
    home.use_keyring(&keyring);

    let mut daemon = traced(&home, "daemon", "authd").spawn();
    daemon.wait_until_ready(|| UnixStream::connect(home.socket()).is_ok());
    home.login(&sandbox, "");
    home.token("--force-refresh");
    home.token("--org acme");
    home.client("status").ok();

    for (name, words, input) in CACHED {
        traced(&home, "clients", name)
            .words(words)
            .stdin(input)
            .ok();
    }
    daemon.terminate();

    // This one finds its login in the keyring.
    let mut daemon = traced(&home, "daemon", "authd").spawn();
    daemon.wait_until_ready(|| UnixStream::connect(home.socket()).is_ok());
    home.token("--org acme");
    daemon.terminate();

    record_cached_requests(&home);
    write_list("daemon", &patterns_in_turn(&home, &["cached", "daemon"]));
    write_list("clients", &patterns_in_turn(&home, &["clients"]));
    write_list("libc", &libc_members(&functions_of(&home, "clients")));
}

/// Traces a daemon only while it answers from its cache.
fn record_cached_requests(home: &Home) {
    let mut daemon = traced(home, "cached", "authd").spawn();
    daemon.wait_until_ready(|| UnixStream::connect(home.socket()).is_ok());

    let pid = home.daemon_pid().unwrap();
    let tell_valgrind = |command: &str| {
        home.command("vgdb")
            .words(&format!("--pid={pid} {command}"))
            .ok();
    };
    let ask_for_each = || {
        for (name, words, input) in CACHED {
            home.command(program(name)).words(words).stdin(input).ok();
        }
    };

    ask_for_each();
    tell_valgrind("zero");
    ask_for_each();
    tell_valgrind("instrumentation off");
    daemon.terminate();
}

fn traced(home: &Home, group: &str, name: &str) -> Cmd {
    fs::create_dir_all(home.path(group)).unwrap();

    home.command("valgrind")
        .words("--quiet --tool=callgrind --demangle=no --compress-strings=no")
        .arg(format!(
            "--callgrind-out-file={}/%p",
            home.path(group).display()
        ))
        .arg(program(name))
}

fn write_list(list: &str, lines: &[String]) {
    let path = repository().join(format!("packaging/hot-code/{list}.txt"));
    println!("{}: {} lines", path.display(), lines.len());
    fs::write(path, lines.join("\n") + "\n").unwrap();
}

/// The Rust functions of each group in turn. Each stands once, with the first group that ran it.
fn patterns_in_turn(home: &Home, groups: &[&str]) -> Vec<String> {
    let mut listed = BTreeSet::new();
    groups
        .iter()
        .flat_map(|group| patterns_of(home, group))
        .filter(|pattern| listed.insert(pattern.clone()))
        .collect()
}

fn patterns_of(home: &Home, group: &str) -> BTreeSet<String> {
    let functions = functions_of(home, group);
    let patterns: BTreeSet<String> = functions
        .iter()
        .filter_map(|symbol| pattern_for(symbol))
        .collect();

    assert!(patterns.len() > 100, "the programs have no symbols");
    patterns
}

/// The symbol of every function that a group ran.
fn functions_of(home: &Home, group: &str) -> BTreeSet<String> {
    let mut symbols = BTreeSet::new();
    for trace in fs::read_dir(home.path(group)).unwrap() {
        let text = fs::read_to_string(trace.unwrap().path()).unwrap();
        let functions = text.lines().filter_map(|line| line.strip_prefix("fn="));

        // Callgrind marks recursion with an apostrophe.
        let names = functions.filter_map(|function| function.split('\'').next());
        symbols.extend(names.map(str::to_owned));
    }
    symbols
}

/// The members of `libc.a` that hold any of `functions`. The linker can move only whole members.
fn libc_members(functions: &BTreeSet<String>) -> Vec<String> {
    let archive = Cmd::new("cc").arg("-print-file-name=libc.a").ok();
    let symbols = Cmd::new("nm")
        .words("--portability --print-file-name --defined-only")
        .arg(archive.stdout.trim())
        .ok();

    // Each line is `archive[member]: symbol kind address size`.
    let members: BTreeSet<&str> = symbols
        .stdout
        .lines()
        .filter_map(|line| {
            let (member, rest) = line.rsplit_once('[')?.1.split_once("]: ")?;
            let symbol = rest.split(' ').next()?;
            functions.contains(symbol).then_some(member)
        })
        .collect();

    assert!(members.len() > 20, "the clients are not linked statically");
    members.into_iter().map(str::to_owned).collect()
}

/// A glob for a Rust function's symbol, without the hashes that change from build to build.
fn pattern_for(symbol: &str) -> Option<String> {
    if symbol.starts_with("_ZN") {
        let end = symbol.rfind("17h")?;
        return (symbol.len() >= end + HASH_LENGTH).then(|| format!("{}17h*", &symbol[..end]));
    }

    // In the newer mangling, each crate's name follows `Cs`, a hash and `_`.
    let mut pieces = symbol.strip_prefix("_R")?.split('.').next()?.split("Cs");
    let mut pattern = format!("_R{}", pieces.next()?);
    for piece in pieces {
        pattern += "Cs*";
        pattern += piece.split_once('_').map_or(piece, |(_, rest)| rest);
    }
    Some(pattern + "*")
}
