//! `daemon install` and `uninstall`, and starting the daemon through systemd.

use std::fs;

use authd_testkit::{Home, Idp, Sandbox, program, repository};

use super::systemctl::{self, Systemctl};

const UNITS: &str = ".config/systemd/user";
const INSTALL: [&str; 3] = [
    "show-environment",
    "daemon-reload",
    "enable --force authd.socket",
];
const START: [&str; 2] = [
    "reset-failed authd.socket authd.service",
    "restart authd.socket authd.service",
];

fn service_unit(home: &Home) -> String {
    fs::read_to_string(home.path(UNITS).join("authd.service")).unwrap()
}

/// A daemon that a client has spawned has a log file.
fn is_managed(home: &Home) -> bool {
    home.daemon_pid().is_some() && !home.path(".local/state/authd/authd.log").exists()
}

fn installed(home: &Home) -> Systemctl<'_> {
    let manager = Systemctl::on_path_of(home);
    home.client("daemon install").ok();
    home.client("daemon stop").ok();
    manager.take_calls();
    manager
}

fn unit_files(home: &Home) -> String {
    home.sh("find . -name authd.socket -o -name authd.service")
        .ok()
        .stdout
}

#[test]
fn install_starts_the_real_program_and_uninstall_keeps_the_login() {
    let (sandbox, home) = (Sandbox::start(), Home::new());
    let manager = Systemctl::on_path_of(&home);
    home.write(".config/authd/config.toml", sandbox.provider_table("corp"));
    home.client("daemon install")
        .ok()
        .says("enabled authd.socket")
        .says("started the daemon");
    assert_eq!(manager.take_calls(), [&INSTALL[..], &START].concat());
    assert!(service_unit(&home).contains(&format!("\nExecStart={}\n", program("authd").display())));
    assert!(is_managed(&home));
    home.login(&sandbox, "corp");

    let (unit, pid) = (service_unit(&home), home.daemon_pid());
    home.client("daemon install").ok().says("running already");
    assert_eq!((service_unit(&home), home.daemon_pid()), (unit, pid));

    manager.take_calls();
    home.client("daemon uninstall").ok().lacks("warning");
    let stop = "disable --now authd.socket authd.service";
    assert_eq!(
        manager.take_calls(),
        ["show-environment", stop, "daemon-reload"]
    );
    assert_eq!(
        (unit_files(&home), home.daemon_pid()),
        (String::new(), None)
    );

    home.client("daemon uninstall").ok().says("not installed");
    assert!(sandbox.accepts(&home.token("")).is_some());
    assert_eq!(manager.take_calls(), [""; 0]);
}

#[test]
fn many_clients_ask_the_manager_once() {
    let home = Home::new();
    let manager = installed(&home);
    let clients: Vec<_> = (0..8)
        .map(|_| home.client("provider list").spawn())
        .collect();
    for mut client in clients {
        client.wait().ok();
    }
    assert_eq!(manager.take_calls(), START);
    assert!(is_managed(&home));
}

#[test]
fn a_manager_that_fails_or_starts_nothing_is_no_obstacle() {
    let home = Home::new();
    let manager = installed(&home);
    home.write("start-nothing", "");
    home.client("provider list").ok();
    assert_eq!(manager.take_calls(), START);
    home.client("daemon stop").ok();

    home.write("fail-restart", "");
    assert_eq!(home.client("daemon start").ok().stdout, "");
    assert_eq!(
        manager.take_calls(),
        [&START[..], &["stop authd.socket"]].concat()
    );
    assert!(!is_managed(&home));
    assert!(
        fs::read_to_string(home.path(".local/state/authd/authd.log"))
            .unwrap()
            .contains("no luck")
    );
}

#[test]
fn a_chosen_directory_or_socket_never_involves_the_manager() {
    let home = Home::new();
    let manager = installed(&home);
    for (name, value) in [("AUTHD_SOCK", home.socket()), ("AUTHD_HOME", home.dir())] {
        for words in ["daemon install", "daemon uninstall"] {
            home.client(words)
                .env(name, &value)
                .fails(2, "unset AUTHD_HOME and AUTHD_SOCK");
        }
    }
    home.client("provider list")
        .env("AUTHD_NO_AUTOSTART", "1")
        .fails(7, "no daemon");
    home.client("provider list")
        .env("AUTHD_SOCK", home.socket())
        .fails(7, "no daemon");
    home.client("provider list")
        .env("AUTHD_HOME", home.dir())
        .ok();
    assert_eq!(manager.take_calls(), [""; 0]);
}

#[test]
fn install_leaves_a_running_daemon_until_it_is_stopped() {
    let home = Home::new();
    let manager = Systemctl::on_path_of(&home);
    home.client("daemon start").ok();
    let pid = home.daemon_pid();
    home.client("daemon install")
        .ok()
        .says("auth-client daemon stop");
    assert_eq!(
        (manager.take_calls(), home.daemon_pid()),
        (INSTALL.map(String::from).into(), pid)
    );
    home.client("daemon stop").ok();
    home.client("provider list").ok();
    assert_eq!(manager.take_calls(), START);
}

#[test]
fn a_failed_install_leaves_nothing_behind() {
    for verb in ["show-environment", "daemon-reload", "enable", "restart"] {
        let home = Home::new();
        Systemctl::on_path_of(&home);
        home.write(format!("fail-{verb}"), "");
        home.client("daemon install")
            .fails(1, &format!("Failed to {verb}: no luck"));
        assert_eq!(unit_files(&home), "", "{verb}");
    }
}

#[test]
fn uninstall_works_without_a_manager() {
    let home = Home::new();
    installed(&home);
    home.write("fail-show-environment", "");
    home.client("daemon uninstall")
        .ok()
        .says("warning: cannot reach systemd");
    assert_eq!(unit_files(&home), "");
}

#[test]
fn a_unit_that_the_person_wrote_and_a_manager_of_another_home_are_left_alone() {
    let home = Home::new();
    let manager = Systemctl::on_path_of(&home);
    home.write(format!("{UNITS}/authd.service"), "[Service]\n");
    home.client("daemon install")
        .fails(2, "was not written by authd");
    home.client("daemon uninstall").ok().says("not installed");
    assert_eq!(service_unit(&home), "[Service]\n");

    home.write("manager-environment", "HOME=/elsewhere\n");
    home.client("daemon install")
        .fails(2, "systemd's is /elsewhere");
    assert_eq!(manager.take_calls(), ["show-environment"; 2]);
}

#[test]
#[ignore = "needs systemd; run tests/run"]
fn the_units_verify_with_awkward_paths_and_keep_the_callers_config() {
    let home = Home::new();
    Systemctl::on_path_of(&home);
    let programs = home.path("my 100% $tools");
    fs::create_dir(&programs).unwrap();
    home.command("cp")
        .arg(program("authd"))
        .arg(program("auth-client"))
        .arg(&programs)
        .ok();
    let install = home
        .command(programs.join("auth-client"))
        .words("daemon install");
    install.env("XDG_CONFIG_HOME", home.path("my config")).ok();
    let pinned = format!(
        "\nEnvironment=\"XDG_CONFIG_HOME={}\"\n",
        home.path("my config").display()
    );
    assert!(service_unit(&home).contains(&pinned));
    systemctl::verify(&home, &home.path(UNITS));
}

#[test]
#[ignore = "needs Python; run tests/run"]
fn the_launchd_agent_is_a_property_list() {
    let show =
        "import json, plistlib, sys; print(json.dumps(plistlib.load(open(sys.argv[1], 'rb'))))";
    let plist = repository().join("packaging/launchd/authd.agent.plist");
    let agent = Home::new()
        .python()
        .args(["-c", show])
        .arg(plist)
        .ok()
        .json();
    assert_eq!(agent["ProgramArguments"][0], "@PROGRAM@");
    assert_eq!(agent["Umask"], 0o077);
    assert!(agent["ExitTimeOut"].as_u64().unwrap() > 120);
}
