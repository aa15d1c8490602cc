//! Completion, in the real shells.

use std::os::unix::net::UnixListener;

use authd_testkit::{Home, Sandbox, Terminal};

const PROFILES: &str = "[profile.prod]\norg = 'acme'\n[profile.lab]\norg = 'beta'";

const OFFERS: [(&str, &str); 13] = [
    ("dae", "daemon"),
    ("daemon unin", "uninstall"),
    ("dev-login --user", "--username"),
    ("token --format headers-", "headers-json"),
    ("token --profile pr", "prod"),
    ("token --provider c", "corp"),
    ("login c", "corp"),
    ("exec --only l", "lab"),
    ("provider set c", "corp"),
    ("provider remove c", "corp"),
    ("profile set l", "lab"),
    ("profile use p", "prod"),
    ("setup git example.test --profile l", "lab"),
];

fn offered_by_bash(home: &Home, typed: &str) -> String {
    let script = r#"eval "$(auth-client completions bash)"
        COMP_WORDS=(auth-client "$@") COMP_CWORD=$#
        $(complete -p auth-client | grep -o ' _[a-z_-]*') auth-client "${COMP_WORDS[$#]}" "${COMP_WORDS[$# - 1]}"
        echo "${COMPREPLY[@]}""#;

    let bash = home.command("bash").args(["-c", script, "bash"]);
    let output = bash.words(typed).ok();
    assert_eq!(output.stderr, "");
    output.line()
}

#[test]
fn bash_completes_commands_flags_and_names() {
    let home = Home::with_provider(&Sandbox::start(), PROFILES);
    for (typed, offered) in OFFERS {
        assert_eq!(offered_by_bash(&home, typed), offered, "{typed}");
    }
}

#[test]
fn a_broken_config_or_a_silent_daemon_gives_no_names_and_no_noise() {
    let home = Home::new();
    home.set_config("not TOML");
    assert_eq!(offered_by_bash(&home, "profile use p"), "");

    let _silent = UnixListener::bind(home.path("silent.sock")).unwrap();
    home.set_env("AUTHD_SOCK", home.path("silent.sock"));
    assert_eq!(offered_by_bash(&home, "profile use p"), "");
}

#[test]
#[ignore = "needs fish; run tests/run"]
fn fish_completes_commands_flags_and_names() {
    let home = Home::with_provider(&Sandbox::start(), PROFILES);
    let script = "auth-client completions fish | source; complete -C \"auth-client $argv\"";

    for (typed, offered) in OFFERS {
        let fish = home.command("fish").args(["--no-config", "-c", script]);
        let line = fish.arg(typed).ok().line();
        assert_eq!(line.split('\t').next(), Some(offered), "{typed}");
    }
}

#[test]
#[ignore = "needs zsh; run tests/run"]
fn zsh_completes_a_name_at_the_first_tab_from_a_file_on_its_fpath() {
    let home = Home::with_provider(&Sandbox::start(), PROFILES);
    let script = home.client("completions zsh").ok().stdout;
    home.write("functions/_auth-client", script);
    home.write(
        ".zshrc",
        "fpath=(~/functions $fpath); autoload compinit; compinit -u; PS1='ready> '",
    );

    let mut terminal = Terminal::run(home.command("zsh").arg("--no-global-rcs"));
    terminal.expect("ready> ");
    terminal.send("auth-client profile use pr\t\n");
    terminal.expect("prod is now the default profile");
}
