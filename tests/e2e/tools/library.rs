//! What a program gets with the `authd-client` crate, and how our client crates are laid out.

use authd_testkit::repository;

/// Crates that only the command line and the servers need.
const NOT_FOR_THE_LIBRARY: [&str; 9] = [
    "authd-files",
    "clap",
    "clap_complete",
    "humantime",
    "indicatif",
    "saphyr",
    "serde_json",
    "tempfile",
    "toml_edit",
];

#[test]
fn the_library_brings_none_of_the_command_lines_dependencies() {
    let library = dependencies("authd-client", "");
    let with_cli = dependencies("authd-client", "cli");

    for name in NOT_FOR_THE_LIBRARY {
        let start = format!("{name} v");
        assert!(
            with_cli.iter().any(|line| line.starts_with(&start)),
            "{name}"
        );
        assert!(
            !library.iter().any(|line| line.starts_with(&start)),
            "{name}"
        );
    }
}

#[test]
fn no_library_changes_the_order_of_its_hosts_json_keys() {
    let keeps_order = |lines: Vec<String>| lines.iter().any(|it| it.contains("preserve_order"));

    assert!(keeps_order(dependencies("authd-client", "cli")));
    for library in ["authd-proto", "authd-client"] {
        assert!(!keeps_order(dependencies(library, "")), "{library}");
    }
}

/// The crates that a program would link with `package`, each with its features.
fn dependencies(package: &str, features: &str) -> Vec<String> {
    let output = std::process::Command::new(env!("CARGO"))
        .args([
            "tree",
            "--locked",
            "--offline",
            "--edges",
            "normal,no-proc-macro",
        ])
        .args(["--prefix", "none", "--format", "{p} {f}"])
        .args(["--package", package, "--features", features])
        .current_dir(repository())
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");

    let tree = String::from_utf8(output.stdout).unwrap();
    tree.lines().map(str::to_owned).collect()
}
