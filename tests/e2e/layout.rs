//! The shape of the source itself.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use authd_testkit::repository;

/// For each top-level module, the others that it names.
type Imports = BTreeMap<String, BTreeSet<String>>;

#[test]
fn no_top_level_modules_of_a_crate_import_each_other_in_a_circle() {
    for source in [
        "daemon/src",
        "daemon/exchange/src",
        "daemon/files/src",
        "daemon/verify/src",
        "client/src",
        "client/src/cli",
        "client/src/cli/setup",
        "shim/src",
        "shim/mcp/src",
    ] {
        let imports = imports_in(&repository().join(source));
        assert!(imports.len() > 2, "{source} has no modules");
        assert_eq!(in_circles(imports), [""; 0], "in {source}");
    }
}

#[test]
fn a_circle_is_found_however_it_is_written() {
    let dir = tempfile::tempdir().unwrap();
    fs::create_dir(dir.path().join("b")).unwrap();
    for (file, text) in [
        ("a.rs", "use crate::{\n    leaf::X,\n    b::{Y, Z},\n};"),
        ("b/mod.rs", "use super::leaf::X;"),
        (
            "b/inner.rs",
            "use super::a; fn f() { super::super::c::g() }",
        ),
        ("c.rs", "fn g() { crate::a::h() }"),
        (
            "leaf.rs",
            "// crate::a\n#[cfg(test)]\nmod tests { use crate::a; }",
        ),
        ("top.rs", "use crate::a;"),
    ] {
        fs::write(dir.path().join(file), text).unwrap();
    }

    assert_eq!(in_circles(imports_in(dir.path())), ["a", "b", "c"]);
}

/// The modules that are left when those at either end of a chain of imports are taken away.
fn in_circles(mut imports: Imports) -> Vec<String> {
    loop {
        let is_in_a_chain = |name: &String| {
            let imports_one = imports[name]
                .iter()
                .any(|other| imports.contains_key(other));
            imports_one && imports.values().any(|others| others.contains(name))
        };
        let Some(end) = imports.keys().find(|name| !is_in_a_chain(name)).cloned() else {
            return imports.into_keys().collect();
        };
        imports.remove(&end);
    }
}

fn imports_in(source: &Path) -> Imports {
    let prefix = path_in_crate(source);
    let mut imports = Imports::new();
    for file in rust_files(source) {
        let path = file.strip_prefix(source).unwrap().with_extension("");
        let mut modules: Vec<&str> = path.iter().map(|part| part.to_str().unwrap()).collect();
        modules.retain(|name| *name != "mod");
        if modules.is_empty() || modules == ["lib"] || modules.contains(&"tests") {
            continue;
        }

        let code = code_of(&fs::read_to_string(&file).unwrap());
        let mut named = names_after(&code, &prefix);
        named.extend(names_after(&code, &"super::".repeat(modules.len())));
        named.remove(modules[0]);
        imports
            .entry(modules[0].to_owned())
            .or_default()
            .extend(named);
    }
    imports
}

/// How a crate names the module in this directory, such as `crate::cli::`.
fn path_in_crate(dir: &Path) -> String {
    match dir.to_str().unwrap().rsplit_once("/src/") {
        Some((_, below)) if !dir.ends_with("src") => {
            format!("crate::{}::", below.replace('/', "::"))
        }
        _ => "crate::".to_owned(),
    }
}

/// A file's text without its comments and its inline tests.
fn code_of(text: &str) -> String {
    let before_tests = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = before_tests
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"));
    lines.collect::<Vec<_>>().join(" ")
}

/// The first name of each path that starts with `prefix`, in a group or by itself.
fn names_after(code: &str, prefix: &str) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for rest in code.split(prefix).skip(1) {
        let Some(group) = rest.strip_prefix('{') else {
            names.insert(first_name(rest));
            continue;
        };

        names.insert(first_name(group));
        let mut depth = 0;
        for (at, character) in group.char_indices() {
            match (character, depth) {
                ('}', 0) => break,
                (',', 0) => drop(names.insert(first_name(&group[at + 1..]))),
                ('{', _) => depth += 1,
                ('}', _) => depth -= 1,
                _ => {}
            }
        }
    }
    names
}

fn first_name(text: &str) -> String {
    let characters = text.trim_start().chars();
    characters
        .take_while(|c| c.is_alphanumeric() || *c == '_')
        .collect()
}

fn rust_files(dir: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(dir).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(rust_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files
}
