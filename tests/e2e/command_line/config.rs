//! `config path`, `config check` and `config edit`.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::PathBuf;

use authd_testkit::{Cmd, Home, Sandbox, Terminal};

const VALID: &str = "[provider.p]\nmethod = 'token'\n";

/// `config edit` with an editor that runs this script on the file `$1`.
fn edit_with(home: &Home, script: &str) -> Cmd {
    home.client("config edit")
        .env("EDITOR", home.script("my editor", script))
}

fn drafts(home: &Home) -> Vec<PathBuf> {
    let paths = fs::read_dir(home.dir()).unwrap().flatten();
    paths
        .filter(|entry| entry.file_name().to_string_lossy().contains("draft"))
        .map(|entry| entry.path())
        .collect()
}

#[test]
fn the_path_is_the_daemons_even_if_the_file_is_missing_or_broken() {
    let home = Home::new();
    let path = || PathBuf::from(home.client("config path").ok().line());
    assert_eq!(path(), home.config_path());

    home.set_config("not TOML");
    assert_eq!(path(), home.config_path());
}

#[test]
fn check_counts_a_valid_file_and_names_the_line_of_a_mistake() {
    let home = Home::new();
    home.client("config check").ok().says("0 providers");

    home.set_config(format!("{VALID}[profile.a]\n[profile.b]\n"));
    home.client("config check")
        .ok()
        .says("1 provider, 2 profiles and 0 host rules");

    home.add_config("orgg = 'acme'");
    home.client("config check")
        .fails(2, "line 5")
        .says("auth-client config edit");

    home.set_config(format!("{VALID}[profile.a]\norg = ''\n"));
    home.client("config check").fails(2, "`org` of profile `a`");
}

#[test]
fn check_reads_another_file_but_no_pipe() {
    let home = Home::new();
    home.write("new.toml", VALID);
    home.client("config check new.toml").ok().says("1 provider");
    home.client("provider list").ok().lacks("token");

    home.sh("mkfifo pipe").ok();
    for name in ["pipe", "missing.toml", "."] {
        home.client("config check").arg(name).fails(2, "not a file");
    }
}

#[test]
fn an_edit_takes_effect_and_a_link_and_its_mode_stay() {
    let home = Home::with_provider(&Sandbox::start(), "");
    let target = home.write("dotfiles/authd.toml", home.config());
    fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
    fs::remove_file(home.config_path()).unwrap();
    symlink(&target, home.config_path()).unwrap();

    edit_with(&home, r#"echo '[profile.new]' >>"$1""#)
        .ok()
        .says("saved");
    home.client("profile list").ok().prints("new");
    assert!(home.config_path().is_symlink());
    assert_eq!(
        target.metadata().unwrap().permissions().mode() & 0o777,
        0o640
    );

    edit_with(&home, "true").ok().says("nothing was changed");
    assert!(drafts(&home).is_empty());
}

#[test]
fn a_missing_or_broken_config_can_be_edited_into_a_good_one() {
    for before in [None, Some("not TOML")] {
        let home = Home::new();
        before.inspect(|text| home.set_config(text));
        home.write("good", VALID);

        let edit = home.client("config edit").env("EDITOR", "false");
        edit.env("VISUAL", "cp -f good").ok();
        assert_eq!(home.config(), VALID);
    }
}

#[test]
fn an_edit_that_cannot_be_saved_is_kept_and_the_config_is_left_alone() {
    for (script, code, cause, config_after) in [
        ("echo oops = 1 >>\"$1\"", 2, "line 3", VALID),
        ("echo '# oops' >>\"$1\"; exit 1", 1, "failed", VALID),
        (
            "echo '# oops' >>\"$1\"; echo '# theirs' >authd/config.toml",
            1,
            "another program",
            "# theirs\n",
        ),
    ] {
        let home = Home::new();
        home.set_config(VALID);
        let output = edit_with(&home, script).fails(code, cause);
        assert_eq!(home.config(), config_after);

        let [draft] = &drafts(&home)[..] else {
            panic!("{output:?}")
        };
        output.says(draft.to_str().unwrap());
        assert!(fs::read_to_string(draft).unwrap().contains("oops"));
    }
}

#[test]
fn at_a_terminal_a_mistake_leads_back_to_the_editor() {
    let home = Home::new();
    home.set_config(VALID);
    let editor = r#"printf 'last line? '; read -r line; sed -i 3d "$1"; echo "$line" >>"$1""#;
    let mut terminal = Terminal::run(edit_with(&home, editor));

    for (question, answer) in [
        ("last line? ", "[profil.a]\n"),
        ("edit it again? [Y/n]: ", "\n"),
        ("last line? ", "[profile.a]\n"),
    ] {
        terminal.expect(question);
        terminal.send(answer);
    }
    assert!(terminal.wait().success());
    assert!(terminal.screen().contains("did you mean `profile`"));
    assert_eq!(home.config(), format!("{VALID}[profile.a]\n"));
}

#[test]
fn with_no_editor_it_says_how_to_get_one() {
    let home = Home::new();
    home.client("config edit").fails(2, "set EDITOR");

    let edit = home.client("config edit").env("EDITOR", "no-such-editor");
    edit.fails(2, "the editor was not found");
    assert!(drafts(&home).is_empty());
}

#[test]
fn a_locked_daemon_says_so_before_the_editor_opens() {
    let home = Home::new();
    home.client("lock --passphrase-stdin").stdin("words").ok();

    edit_with(&home, "touch opened").fails(6, "auth-client unlock");
    assert!(!home.path("opened").exists());
}
