//! What `setup` does to files. The tools' own tests show that the tools accept it.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};

use authd_testkit::Home;

const CONFIG: &str = r#"# Mine.
[provider.corp]
issuer = "http://127.0.0.1:9"
client_id = "cli"

[profile.acme]
provider = "corp"

[profile.beta]
provider = "corp"
"#;

/// For each tool: the command, its file, and something that was in that file before.
pub(super) const TOOLS: [(&str, &str, &str); 4] = [
    (
        "setup git git.example.com --profile acme",
        ".gitconfig",
        "# Mine.\n[credential]\n\thelper = store\n",
    ),
    (
        "setup docker r.example.com --profile acme",
        ".docker/config.json",
        "{\n   \"psFormat\": \"x\",\n   \"credHelpers\": {\n      \"r.example.com\": \"pass\"\n   },\n   \"a\": [1, 2]\n}\n",
    ),
    (
        "setup cargo corp --index sparse+https://c.example.com/ --profile acme",
        ".cargo/config.toml",
        "# Mine.\n[registries.corp]\nindex = \"sparse+https://c.example.com/\"\ncredential-provider = \"cargo:token\" # old\n",
    ),
    (
        "setup kubectl dev --profile acme",
        ".kube/config",
        "# Mine.\ncontexts:\n- name: dev\n  context:\n    user: old\nusers:\n- name: old\n  user: {token: hunter2}\n",
    ),
];

#[test]
fn setup_is_idempotent_and_undo_gives_back_the_same_bytes() {
    let home = home();
    for (command, file, before) in TOOLS {
        let saved_on_windows = format!("\u{feff}{}", before.trim_end().replace('\n', "\r\n"));
        for before in [before, &saved_on_windows] {
            let path = home.write(file, before);
            let state = || (fs::read_to_string(&path).unwrap(), home.config());

            home.client(command).arg("--dry-run").ok().prints(file);
            assert_eq!(state(), (before.to_owned(), CONFIG.to_owned()));

            home.client(command).ok();
            let after = state();
            assert!(
                after.0.contains("authd") && after.0.starts_with(before.lines().next().unwrap()),
                "{after:?}"
            );
            assert_eq!(
                after.0.matches("\r\n").count() == after.0.matches('\n').count(),
                before.contains('\r')
            );
            assert_eq!(
                after.1.contains("example.com"),
                !command.contains("kubectl")
            );

            home.client(command).ok().says("already set up");
            home.client(command)
                .words("--undo --dry-run")
                .ok()
                .prints(file);
            assert_eq!(state(), after);

            home.client(command).arg("--undo").ok();
            home.client(command).arg("--undo").ok().says("not set up");
            assert_eq!(state(), (before.to_owned(), CONFIG.to_owned()));
        }
    }
}

#[test]
fn a_link_stays_a_link_and_its_file_keeps_its_mode() {
    let home = home();
    for (command, file, before) in TOOLS {
        let (link, target) = (home.path(file), home.write("dotfiles/file", before));
        fs::set_permissions(&target, Permissions::from_mode(0o640)).unwrap();
        fs::create_dir_all(link.parent().unwrap()).unwrap();
        symlink(&target, &link).unwrap();

        home.client(command).ok();
        assert!(link.is_symlink() && fs::read_to_string(&target).unwrap().contains("authd"));
        assert_eq!(
            fs::metadata(&target).unwrap().permissions().mode() & 0o777,
            0o640
        );
    }
    assert_eq!(
        home.files_containing("hunter2"),
        [home.path("dotfiles/file")]
    );
}

#[test]
fn undo_removes_a_file_that_setup_made() {
    let home = home();
    for (command, file, _) in &TOOLS[..3] {
        home.client(command).ok();
        assert!(home.path(file).exists());
        home.client(command).arg("--undo").ok();
        assert!(!home.path(file).exists(), "{file}");
    }
}

#[test]
fn undo_restores_an_earlier_rule_once_no_tool_uses_the_host() {
    let home = home();
    home.add_config("[host.\"example.com\"]\nprofile = \"beta\"");
    let before = home.config();
    home.client("setup git HTTPS://Example.com:443/ --profile acme")
        .ok();
    home.client("setup docker example.com").ok();

    home.client("setup git example.com --undo").ok();
    assert!(
        home.config().ends_with("profile = \"acme\"\n"),
        "{}",
        home.config()
    );
    home.client("setup docker example.com --undo").ok();
    assert_eq!(home.config(), before);

    home.client("setup git example.com --username me").ok();
    home.client("setup git example.com --undo").ok();
    assert!(
        home.config().ends_with("profile = \"beta\"\n") && !home.config().contains("username"),
        "{}",
        home.config()
    );
}

#[test]
fn undo_gives_back_a_rule_that_followed_the_default_with_its_comment() {
    let home = home();
    home.add_config(
        "[default]\nprofile = \"beta\"\n\n# follows the default\n[host.\"example.com\"]",
    );
    let before = home.config();
    home.client("setup git example.com --profile acme --username me")
        .ok();
    home.client("setup git example.com --undo").ok();
    assert_eq!(home.config(), before);
}

#[test]
fn each_tools_own_variable_names_its_file() {
    let home = home();
    home.write("first", "current-context: dev\n");
    home.write("second", TOOLS[3].2);
    let places = [
        ("GIT_CONFIG_GLOBAL", "git", "git"),
        ("DOCKER_CONFIG", "docker", "docker/config.json"),
        ("CARGO_HOME", "cargo", "cargo/config.toml"),
        ("KUBECONFIG", "first:missing:second", "second"),
    ];
    for ((command, usual, _), (variable, value, file)) in TOOLS.into_iter().zip(places) {
        home.client(command).env(variable, value).ok();
        assert!(
            fs::read_to_string(home.path(file))
                .unwrap()
                .contains("authd")
                && !home.path(usual).exists()
        );
    }
}

#[test]
fn two_files_with_the_same_name_in_them_are_undone_apart() {
    let home = home();
    symlink(home.root(), home.path("alias")).unwrap();
    let places = [
        ("GIT_CONFIG_GLOBAL", "/file", "/file"),
        ("DOCKER_CONFIG", "", "/config.json"),
        ("CARGO_HOME", "", "/config.toml"),
        ("KUBECONFIG", "/file", "/file"),
    ];
    for ((command, _, text), (variable, suffix, file)) in TOOLS.into_iter().zip(places) {
        let run = |dir: &str| home.client(command).env(variable, format!("{dir}{suffix}"));
        let other = text
            .replace("user: old", "user: b")
            .replace("pass", "b")
            .replace("cargo:token", "b");
        let paths = [
            home.write(format!("a{file}"), text),
            home.write(format!("b{file}"), &other),
        ];
        run("a").ok();
        run("b").ok();

        run("alias/a").arg("--undo").ok();
        assert_eq!(
            home.config().contains("example.com"),
            variable != "KUBECONFIG",
            "b still needs the rule"
        );
        run("b").arg("--undo").ok();
        assert_eq!(
            paths.map(|path| fs::read_to_string(path).unwrap()),
            [text, &other]
        );
        assert_eq!(home.config(), CONFIG);
    }
}

#[test]
fn a_refused_setup_changes_nothing() {
    let home = home();
    for (command, file, _) in &TOOLS[1..] {
        let path = home.write(file, "{ \"auth\": \"hunter2\" ]");
        home.client(command)
            .fails(2, "line 1")
            .says(file)
            .lacks("hunter2");
        assert_eq!(
            fs::read_to_string(&path).unwrap(),
            "{ \"auth\": \"hunter2\" ]"
        );
        fs::remove_file(path).unwrap();
    }
    home.client("setup git git.example.com --profile missing")
        .fails(2, "missing");
    home.client("setup git ssh://git.example.com").fails(2, "");
    home.client("setup docker http://r.example.com")
        .fails(2, "HOST:PORT");
    home.client("setup cargo corp").fails(2, "--index");
    home.client("setup kubectl dev").fails(2, "no context dev");
    assert_eq!(home.config(), CONFIG);
    assert!(TOOLS.iter().all(|(_, file, _)| !home.path(file).exists()));
}

#[test]
fn setups_at_the_same_time_all_last() {
    let home = home();
    let setups = ["a", "b", "c", "d"].map(|name| {
        home.client(&format!("setup docker {name}.example.com"))
            .spawn()
    });
    for mut setup in setups {
        setup.wait().ok();
    }
    assert_eq!(
        fs::read_to_string(home.path(".docker/config.json"))
            .unwrap()
            .matches("authd")
            .count(),
        4
    );
}

fn home() -> Home {
    let home = Home::new();
    home.set_config(CONFIG);
    home
}
