//! What programs were written against in the released commit must still be there.
//!
//! The files in `recorded/` are made from that commit by `tests/e2e/release/record`.

mod commands;
mod json;
mod proto;
mod rust_api;

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use authd_testkit::repository;

/// One line for each thing that a program may rely on.
type Surface = BTreeSet<String>;

fn recorded(name: &str) -> PathBuf {
    repository().join("tests/e2e/release/recorded").join(name)
}

/// Asserts that every recorded line is still in `present`. While recording, it writes them.
#[track_caller]
fn assert_kept(name: &str, present: &Surface) {
    if std::env::var_os("AUTHD_RECORD_RELEASE").is_some() {
        let lines: Vec<&str> = present.iter().map(String::as_str).collect();
        fs::write(recorded(name), lines.join("\n") + "\n").unwrap();
    }

    let text = fs::read_to_string(recorded(name)).unwrap();
    let released: Surface = text.lines().map(str::to_owned).collect();
    assert!(!released.is_empty());
    assert_eq!(lost(&released, present), [""; 0], "lost since the release");
}

fn lost(released: &Surface, present: &Surface) -> Vec<String> {
    released.difference(present).cloned().collect()
}

#[test]
fn the_record_is_of_the_commit_that_contributing_names() {
    let commit = fs::read_to_string(recorded("commit")).unwrap();
    let contributing = fs::read_to_string(repository().join("CONTRIBUTING.md")).unwrap();

    let sentence = format!("The released commit is `{}`", commit.trim());
    assert!(
        contributing.contains(&sentence),
        "run tests/e2e/release/record"
    );
}
