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
    write_list("daemon", &symbols_in_turn(&home, &["cached", "daemon"]));
    write_list("clients", &symbols_in_turn(&home, &["clients"]));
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
fn symbols_in_turn(home: &Home, groups: &[&str]) -> Vec<String> {
    let mut listed = BTreeSet::new();
    groups
        .iter()
        .flat_map(|group| rust_symbols_of(home, group))
        .filter(|symbol| listed.insert(symbol.clone()))
        .collect()
}

fn rust_symbols_of(home: &Home, group: &str) -> BTreeSet<String> {
    let functions = functions_of(home, group);
    let symbols: BTreeSet<String> = functions
        .iter()
        .filter_map(|symbol| rust_symbol(symbol))
        .map(str::to_owned)
        .collect();

    assert!(symbols.len() > 100, "the programs have no symbols");
    symbols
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

/// A Rust function's symbol, without the suffix that LLVM may have added. `None` for a C function.
fn rust_symbol(symbol: &str) -> Option<&str> {
    if symbol.starts_with("_ZN") {
        return symbol.get(..symbol.rfind("17h")? + HASH_LENGTH);
    }
    symbol.split('.').next().filter(|it| it.starts_with("_R"))
}
