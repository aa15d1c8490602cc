//! Completion scripts, in the shell.

use authd_testkit::Home;

#[test]
fn bash_completes_commands_their_subcommands_and_flags() {
    let script = r#"eval "$(auth-client completions bash)"
        COMP_WORDS=(auth-client "$@") COMP_CWORD=$#
        $(complete -p auth-client | grep -o ' _[a-z_-]*') auth-client "${COMP_WORDS[$#]}" "${COMP_WORDS[$# - 1]}"
        echo "${COMPREPLY[@]}""#;
    let home = Home::new();
    for (typed, offered) in [
        ("dae", "daemon"),
        ("daemon unin", "uninstall"),
        ("dev-login --user", "--username"),
    ] {
        assert_eq!(
            home.command("bash")
                .args(["-c", script, "bash"])
                .words(typed)
                .ok()
                .line(),
            offered
        );
    }
}
