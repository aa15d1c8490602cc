//! A `systemctl` that records its calls, and does enough of the work for a client to go on.

use std::fs;
use std::path::Path;

use authd_testkit::Home;

/// It starts the program that the unit names, and fails any verb for which there is a file `fail-VERB`.
const SCRIPT: &str = r#"
[ "$1" = --user ] || exit 9
shift
echo "$*" >>"$HOME/calls"
[ ! -e "$HOME/fail-$1" ] || { echo "Failed to $1: no luck" >&2; exit 1; }
units=$(sed -n 's/^XDG_CONFIG_HOME=//p' "$HOME/manager-environment")
units=${units:-$HOME/.config}/systemd/user
source=$units
[ -e "$source/authd.socket" ] || source=/usr/lib/systemd/user
case $1 in
show-environment) cat "$HOME/manager-environment" ;;
enable) mkdir -p "$units/sockets.target.wants" && ln -sf "$source/authd.socket" "$units/sockets.target.wants/" ;;
disable) rm "$units/sockets.target.wants/authd.socket" && auth-client daemon stop ;;
restart)
    [ ! -e "$HOME/start-nothing" ] || exit 0
    program=$(sed -n 's/^ExecStart="\?\([^"]*\)"\?$/\1/p' "$source/authd.service" | sed 's/%%/%/g')
    "$program" </dev/null >/dev/null 2>>"$HOME/journal" &
    # As with Type=notify.
    until [ -S "$HOME/.local/state/authd/authd.sock" ]; do kill -0 $! && sleep 0.02 || exit 1; done
    ;;
esac
"#;

pub(super) struct Systemctl<'a>(&'a Home);

impl<'a> Systemctl<'a> {
    /// Also makes the home use the default directories.
    pub(super) fn on_path_of(home: &'a Home) -> Self {
        home.script("manager/systemctl", SCRIPT);
        home.write(
            "manager-environment",
            format!("HOME={}\n", home.root().display()),
        );
        home.set_env("PATH", home.sh(r#"echo "$HOME/manager:$PATH""#).ok().line());
        home.unset_env("AUTHD_HOME");
        Self(home)
    }

    /// The calls since the last time.
    pub(super) fn take_calls(&self) -> Vec<String> {
        let calls = fs::read_to_string(self.0.path("calls")).unwrap_or_default();
        self.0.write("calls", "");
        calls.lines().map(str::to_owned).collect()
    }
}

/// `systemd-analyze verify` exits 0 after most mistakes, so any word from it is a failure.
#[track_caller]
pub(super) fn verify(home: &Home, units: &Path) {
    let verify = home
        .command("systemd-analyze")
        .words("--user verify")
        .env("XDG_RUNTIME_DIR", home.root());
    let output = verify
        .args(["authd.socket", "authd.service"].map(|name| units.join(name)))
        .ok();
    assert_eq!(output.stdout + &output.stderr, "");
}
