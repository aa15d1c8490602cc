//! One daemon serves the desktop, which sets `XDG_CONFIG_HOME`, and cron, which does not.

use authd_testkit::{Cmd, Home, Idp, Sandbox, Signal};

const DOTFILES_CONFIG: &str = "dotfiles/authd/config.toml";
const USUAL_CONFIG: &str = ".config/authd/config.toml";

fn in_default_directories() -> Home {
    let home = Home::new();
    home.unset_env("AUTHD_HOME");
    home
}

fn desktop(home: &Home, words: &str) -> Cmd {
    home.client(words)
        .env("XDG_CONFIG_HOME", home.path("dotfiles"))
}

#[track_caller]
fn assert_reads(home: &Home, config: &str) {
    let status = home.client("daemon status --json").ok().json();
    assert_eq!(status["config_path"], home.path(config).to_str().unwrap());
}

#[test]
fn a_daemon_that_cron_starts_reads_the_config_that_the_desktop_had() {
    let sandbox = Sandbox::start();
    let home = in_default_directories();
    desktop(&home, "provider add corp --client-id cli")
        .arg(sandbox.issuer())
        .ok();
    home.stop_daemon(Signal::TERM);
    home.write(USUAL_CONFIG, "# An older one.");

    home.client("provider list").ok().prints("corp");
    assert_reads(&home, DOTFILES_CONFIG);
}

#[test]
fn a_daemon_with_no_config_takes_that_of_the_first_caller_who_has_one() {
    let sandbox = Sandbox::start();
    let home = in_default_directories();
    let socket = "[profile.prod]\n[socket.box]\npath = '~/box/authd.sock'\nprofiles = ['prod']";
    home.write(DOTFILES_CONFIG, sandbox.provider_table("corp") + socket);
    home.client("token").fails(2, "no provider");

    desktop(&home, "token").fails(3, "auth-client login corp");
    authd_testkit::wait_until("its socket", || home.path("box/authd.sock").exists());

    home.stop_daemon(Signal::TERM);
    home.client("token").fails(3, "auth-client login corp");
}

#[test]
fn a_starter_whose_directory_has_no_config_hides_none() {
    let home = in_default_directories();
    home.write(USUAL_CONFIG, Sandbox::start().provider_table("corp"));

    desktop(&home, "provider list").ok().prints("corp");
    assert_reads(&home, USUAL_CONFIG);
}

#[test]
fn a_config_in_use_is_not_swapped_for_a_callers() {
    let sandbox = Sandbox::start();
    let home = in_default_directories();
    home.write(USUAL_CONFIG, sandbox.provider_table("corp"));
    home.write(DOTFILES_CONFIG, sandbox.provider_table("other"));
    home.client("daemon start").ok();

    desktop(&home, "provider list")
        .ok()
        .prints("corp")
        .lacks("other");
}

#[test]
fn a_config_that_has_moved_back_is_followed() {
    let home = in_default_directories();
    home.write(DOTFILES_CONFIG, "");
    desktop(&home, "daemon start").ok();
    home.stop_daemon(Signal::TERM);

    home.sh("mv dotfiles .config").ok();
    home.client("daemon start").ok();
    assert_reads(&home, USUAL_CONFIG);
}
