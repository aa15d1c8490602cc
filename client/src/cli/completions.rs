//! Completion in a shell. The script is a few lines that ask `auth-client` at each Tab, so that
//! profiles and providers are offered too.

use authd_proto::Result;
use clap_complete::env::Shells;
use clap_complete::{CompleteEnv, Shell};

use super::errors::{failed, usage};
use super::help;

/// The script sets this to its shell's name.
const VARIABLE: &str = "AUTHD_COMPLETE";

const PROGRAM: &str = "auth-client";

/// A file on zsh's `fpath` is itself run for the first Tab, and so has to answer that one.
const ZSH_FIRST_TAB: &str = r#"
if [[ $funcstack[1] == _auth-client ]]; then
    _clap_dynamic_completer_auth_client "$@"
fi
"#;

/// Answers and exits, if a completion script has started this process. It changes the environment,
/// and so must come before any thread.
pub(super) fn answer_if_asked() {
    CompleteEnv::with_factory(help::command)
        .var(VARIABLE)
        .complete();
}

/// The completion script of `auth-client`.
pub fn script(shell: Shell) -> Result<String> {
    let shells = Shells::builtins();
    let completer = shells.completer(&shell.to_string()).ok_or_else(|| {
        let known: Vec<&str> = shells.names().collect();
        let remedy = format!("use one of {}", known.join(", "));
        usage(format!("there is no completion for {shell}"), remedy)
    })?;

    let mut script = Vec::new();
    completer
        .write_registration(VARIABLE, PROGRAM, PROGRAM, PROGRAM, &mut script)
        .map_err(failed("cannot write the script"))?;
    if shell == Shell::Zsh {
        script.extend(ZSH_FIRST_TAB.as_bytes());
    }

    Ok(String::from_utf8_lossy(&script).into_owned())
}
