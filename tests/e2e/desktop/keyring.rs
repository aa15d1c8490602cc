//! GNOME's keyring as people have it: locked, with no password, or with no display to ask on.

use authd_testkit::{Home, Idp, Keyring, Process, Sandbox, Screen, Signal, wait_until};

use crate::common::{refresh_token, status};

const NOTICE: &str = "waiting up to 60 s for the keyring";

/// A desktop on which the login to `corp` is in a locked keyring, and the daemon is not running.
struct Locked {
    home: Home,
    keyring: Keyring,
    screen: Screen,
    sandbox: Sandbox,
}

impl Locked {
    fn start() -> Self {
        let sandbox = Sandbox::start();
        let screen = Screen::start();
        let mut keyring = Keyring::start();

        let home = Home::with_provider(&sandbox, &sandbox.provider_table("other"));
        home.use_keyring(&keyring);
        home.login(&sandbox, "corp");
        home.stop_daemon(Signal::TERM);

        keyring.lock();
        keyring.start_prompter(&screen);
        Self {
            home,
            keyring,
            screen,
            sandbox,
        }
    }

    /// Runs a command until it says that it is waiting, and the prompt shows.
    fn prompted(&self, words: &str) -> Process {
        let mut command = self.home.client(words).spawn();
        command.stderr_line(NOTICE);
        self.screen.focus_dialog();
        command
    }

    fn answer(&self) {
        self.screen.enter(Keyring::PASSWORD);
    }
}

#[test]
#[ignore = "needs gnome-keyring, its prompter and Xvfb; run tests/run"]
fn the_command_that_raised_the_prompt_gets_its_token_and_cached_ones_are_served_meanwhile() {
    let desktop = Locked::start();
    let home = &desktop.home;
    desktop.keyring.unlock();
    home.login(&desktop.sandbox, "other");
    home.stop_daemon(Signal::TERM);
    let cached = home.token("--provider other");
    desktop.keyring.lock();

    let mut first = desktop.prompted("token --provider corp");
    assert_eq!(home.token("--provider other"), cached);
    // Its write gives up on the keyring after 4 s, so the first has now waited longer than that.
    home.token("--provider other --force-refresh");
    let mut second = desktop.prompted("token --provider corp --org beta");
    assert!(first.is_running());

    desktop.answer();
    for command in [&mut first, &mut second] {
        let output = command.wait().ok();
        assert!(desktop.sandbox.accepts(&output.line()).is_some());
        assert_eq!(output.stderr.matches(NOTICE).count(), 1, "{output:?}");
    }
}

#[test]
#[ignore = "needs gnome-keyring, its prompter and Xvfb; run tests/run"]
fn a_login_and_a_helper_wait_for_the_prompt_too() {
    let desktop = Locked::start();
    let mut login = desktop.prompted("login other --no-browser");
    let mut helper = desktop
        .home
        .program("kubectl-credential-authd", "--provider corp")
        .spawn();
    helper.stderr_line(NOTICE);

    desktop.answer();
    helper.wait().ok().prints("ExecCredential");
    desktop.sandbox.browser().visit(&login.login_url());
    login.wait().ok().says("store: keyring");
}

#[test]
#[ignore = "needs gnome-keyring, its prompter and Xvfb; run tests/run"]
fn a_dismissed_prompt_is_exit_6_and_an_open_one_does_not_hold_up_a_stop() {
    let desktop = Locked::start();
    let mut dismissed = desktop.prompted("token --provider corp");
    desktop.screen.press("Escape");
    dismissed.wait().fails(6, "the keyring is locked");

    let mut waiting = desktop.prompted("token --provider corp");
    desktop.home.client("daemon stop").ok().lacks("killed");
    waiting.wait().fails(6, "keyring");
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_hung_keyring_is_not_taken_for_a_prompt() {
    let sandbox = Sandbox::start();
    let mut keyring = Keyring::start();
    let home = on_keyring(&sandbox, &keyring);
    home.stop_daemon(Signal::TERM);

    keyring.hang();
    home.client("token").fails(6, "not answering").lacks(NOTICE);
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn with_no_display_each_way_out_that_the_hint_names_works() {
    const UNLOCK: &str = "gnome-keyring-daemon --replace --unlock";
    const BACKEND: &str = r#"backend = "file""#;

    let sandbox = Sandbox::start();
    let keyring = Keyring::start();
    let home = on_keyring(&sandbox, &keyring);
    let lock_out = || {
        home.stop_daemon(Signal::TERM);
        keyring.lock();
        home.client("token").fails(6, UNLOCK).says(BACKEND);
    };

    lock_out();
    // The new keyring ends with the bus.
    let unlock = keyring.sh(&format!("{UNLOCK} >/dev/null 2>&1"));
    unlock.stdin(Keyring::PASSWORD).ok();
    wait_until("the new keyring", || keyring.is_unlocked());
    home.token("");

    lock_out();
    home.add_config(&format!("[storage]\n{BACKEND}"));
    home.login(&sandbox, "");
    home.stop_daemon(Signal::TERM);
    home.token("");
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_keyring_with_no_password_gives_back_every_record_after_a_restart() {
    let mut keyring = Keyring::without_password();
    let keys = [r"back\slash", r#"quo"te"#, r"looks\nescaped", "plain"];

    let homes = keys.map(|key| {
        let home = Home::new();
        home.set_config("[provider.corp]\nissuer = 'https://sso.example.com'\nclient_id = 'cli'");
        home.use_keyring(&keyring);
        home.client("login --api-key-stdin")
            .stdin(key)
            .ok()
            .says("store: keyring");
        home.stop_daemon(Signal::KILL);
        home
    });
    keyring.restart_service();

    for (home, key) in homes.iter().zip(keys) {
        assert_eq!(home.token(""), key);
    }
}

#[test]
#[ignore = "needs gnome-keyring; run tests/run"]
fn a_version_1_record_that_such_a_keyring_has_unescaped_still_opens() {
    let sandbox = Sandbox::start();
    sandbox.edit_id_claims(|claims| claims["email"] = r"CORP\jo".into());
    let mut keyring = Keyring::without_password();
    let home = on_keyring(&sandbox, &keyring);

    // The file holds the record just as version 1 put it in the keyring.
    let config = home.config();
    home.add_config("[storage]\nbackend = 'file'");
    assert_eq!(status(&home)["store"], "file");
    let record = std::fs::read_to_string(home.dir().join("logins/corp.json")).unwrap();
    assert!(record.contains(r"CORP\\jo"), "{record}");
    home.set_config(config);
    assert_eq!(status(&home)["store"], "keyring");
    home.stop_daemon(Signal::KILL);
    keyring.replace_only_item(&record);

    keyring.restart_service();
    assert!(!keyring.holds(r"CORP\\jo") && keyring.holds(&refresh_token(&sandbox)));
    assert_eq!(status(&home)["name"], r"CORP\jo");
    home.token("--force-refresh");
}

#[test]
#[ignore = "needs dbus-daemon; run tests/run"]
fn only_a_bus_or_service_that_is_not_there_sends_a_login_to_a_file() {
    let sandbox = Sandbox::start();
    let bus = Keyring::bus_only();
    let home = Home::with_provider(&sandbox, "");
    let not_a_socket = format!("unix:path={}", home.config_path().display());

    for address in [&bus.bus_address(), &not_a_socket, "disabled:"] {
        home.set_env("DBUS_SESSION_BUS_ADDRESS", address);
        home.login(&sandbox, "").says("no keyring");
        home.client("logout").ok();
        home.stop_daemon(Signal::TERM);
    }

    // A failure of another kind, whose text has the word "address" in it.
    std::os::unix::fs::symlink("loop", home.path("loop")).unwrap();
    home.set_env(
        "DBUS_SESSION_BUS_ADDRESS",
        format!("unix:path={}", home.path("loop").display()),
    );
    home.client("login --no-browser")
        .fails(6, "the keyring failed")
        .says("address");
}

fn on_keyring(sandbox: &Sandbox, keyring: &Keyring) -> Home {
    let home = Home::with_provider(sandbox, "");
    home.use_keyring(keyring);
    home.login(sandbox, "").says("store: keyring");
    home
}
