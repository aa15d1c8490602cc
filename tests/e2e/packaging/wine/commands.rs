//! The helpers and the commands that touch the system.

use std::fs;

use authd_testkit::{Sandbox, claims, wait_for, wait_until};

use crate::machine::{PROGRAMS, User};

const RUN_KEY: &str = r"HKCU\Software\Microsoft\Windows\CurrentVersion\Run";

const PROFILES: &str = r#"
[profile.acme]
provider = "NAME"
org = "acme"
directories = ['C:\WINDOWS']

[profile.beta]
provider = "NAME"
org = "beta"

[host."git.example.test"]
profile = "beta"
"#;

fn signed_in(sandbox: &Sandbox, name: &str) -> User {
    User::signed_in(sandbox, name, &PROFILES.replace("NAME", name))
}

#[test]
fn the_helpers_answer_for_their_host_alone() {
    let sandbox = Sandbox::start();
    let user = signed_in(&sandbox, "helped");
    let token = user.token("--profile beta");
    let git = |host| {
        user.run("git-credential-authd.exe")
            .arg("get")
            .stdin(&format!("protocol=https\r\nhost={host}\r\n\r\n"))
            .ok()
    };
    git("git.example.test").prints(&format!("password={token}\n"));
    assert_eq!(git("other.example.test").stdout, "");
    let docker = user
        .run("docker-credential-authd.exe")
        .arg("get")
        .stdin("git.example.test");
    assert_eq!(docker.ok().json()["Secret"], token);
    let kubectl = user
        .run("kubectl-credential-authd.exe")
        .words("--profile beta");
    assert_eq!(kubectl.ok().json()["status"]["token"], token);
}

#[test]
fn exec_runs_batch_files_passes_exit_codes_and_lends_a_pipe() {
    let sandbox = Sandbox::start();
    let user = signed_in(&sandbox, "runner");
    user.write("tools/show.cmd", "@echo %AUTHD_ACCESS_TOKEN%\r\n");
    let exec = user
        .client("exec --org acme -- show")
        .env("WINEPATH", &format!(r"{PROGRAMS};{}\tools", user.dir));
    assert_eq!(claims(&exec.ok().line())["org_id"], "acme");
    assert_eq!(user.client("exec -- probe exit 42").run().code(), Some(42));
    user.client("exec -- no-such-program")
        .run()
        .fails(127, "cannot run");

    assert_eq!(
        claims(
            &user
                .client("exec --only beta -- auth-client token")
                .ok()
                .line()
        )["org_id"],
        "beta"
    );
    assert_eq!(
        user.client("exec --only beta -- auth-client token --profile acme")
            .run()
            .code(),
        Some(4)
    );
}

#[test]
fn a_profiles_directory_matches_in_any_case() {
    let sandbox = Sandbox::start();
    let user = signed_in(&sandbox, "placed");
    user.write(
        "inside.cmd",
        "@cd /d c:\\WinDows\\SYSTEM32\r\n@auth-client token\r\n",
    );
    let token = user
        .run("cmd")
        .arg("/c")
        .arg(&format!(r"{}\inside.cmd", user.dir))
        .ok()
        .line();
    assert_eq!(claims(&token)["org_id"], "acme");
}

#[test]
fn watch_keeps_a_file_through_a_restart_and_removes_it_at_logout() {
    let sandbox = Sandbox::start();
    let user = User::signed_in(&sandbox, "watched", "");
    let _watch = user
        .client("watch --file")
        .arg(&format!(r"{}\token", user.dir))
        .spawn();
    let read = || fs::read_to_string(user.path("token")).ok();
    let first = wait_for("the file", read);
    user.kill_daemon();
    let second = wait_for("another token", || read().filter(|token| *token != first));
    assert!(sandbox.accepts(&second).is_some());
    user.client("logout").ok();
    wait_until("the file to go", || read().is_none());
}

#[test]
fn watch_waits_for_a_reader_to_close_its_file() {
    let sandbox = Sandbox::start();
    let user = User::signed_in(&sandbox, "patient", "");
    let file = format!(r"{}\token", user.dir);
    user.write("token", "stale");
    let mut reader = user.probe("hold-file").arg(&file).spawn();
    reader.stdout_line("ready");
    let mut watch = user.client("watch --file").arg(&file).spawn();
    let is_draft = |file: fs::DirEntry| file.file_name().to_string_lossy().starts_with(".tmp-");
    watch.wait_until_ready(|| fs::read_dir(user.path("")).unwrap().flatten().any(is_draft));
    reader.send_line("");
    watch.wait_until_ready(|| {
        fs::read_to_string(user.path("token")).is_ok_and(|it| sandbox.accepts(&it).is_some())
    });
}

#[test]
fn a_confirmation_names_the_caller_and_its_parent() {
    let sandbox = Sandbox::start();
    let config = r"[profile.guarded]
        confirm = true
        [confirm]
        askpass = ['probe.exe', 'record', 'C:\Homes\question']";
    let user = User::signed_in(&sandbox, "asked", config);
    user.probe("capture")
        .arg("auth-client token --profile guarded")
        .ok();
    let question = fs::read_to_string(user.path("../question")).unwrap();
    assert!(
        question.contains("auth-client.exe") && question.contains("probe.exe"),
        "{question}"
    );
}

#[test]
fn a_long_log_is_emptied() {
    let user = User::new(&Sandbox::start(), "wordy", "");
    user.client("daemon start").ok();
    fs::File::options()
        .write(true)
        .open(user.path("authd.log"))
        .unwrap()
        .set_len(9 << 20)
        .unwrap();
    user.client("daemon stop").ok();
    let log = fs::read_to_string(user.path("authd.log")).unwrap();
    assert!(
        log.len() < 1000 && log.contains("stopping"),
        "{} bytes",
        log.len()
    );
}

#[test]
fn install_starts_the_daemon_at_logon_in_the_default_directory() {
    let user = User::by_default();
    let registered = || {
        user.run("reg")
            .arg("query")
            .arg(RUN_KEY)
            .words("/v authd")
            .run()
    };
    user.client("daemon install")
        .ok()
        .says("started the daemon");
    assert!(user.path("authd.lock").exists());
    user.client("daemon stop").ok();

    let listing = registered()
        .ok()
        .prints(&format!(r#""{PROGRAMS}\auth-client.exe" daemon start"#))
        .stdout;
    user.probe("capture")
        .arg(listing.split_once("REG_SZ").unwrap().1.trim())
        .ok();
    user.client("daemon status")
        .ok()
        .prints(r"AppData\Roaming\authd\config.toml");

    user.client("daemon uninstall").ok().says("uninstalled");
    assert_eq!(registered().code(), Some(1));
    user.client("daemon uninstall").ok().says("not installed");
}

#[test]
fn auth_exchange_makes_a_key_and_serves_it() {
    let sandbox = Sandbox::start();
    let (user, port) = (
        User::new(&sandbox, "exchange", ""),
        authd_testkit::free_port(),
    );
    let config = format!(
        "listen = '127.0.0.1:{port}'\nissuer = 'http://127.0.0.1:{port}'\naudience = 'api'\n\
         [trust.corp]\nissuer = '{}'\naudiences = ['sandbox']\n",
        sandbox.issuer()
    );
    user.write("exchange.toml", &config);
    let mut server = user
        .run("auth-exchange.exe")
        .words("serve --config")
        .arg(&format!(r"{}\exchange.toml", user.dir))
        .spawn();
    let keys = || {
        authd_testkit::http()
            .get(format!("http://127.0.0.1:{port}/.well-known/jwks.json"))
            .send()
    };
    server.wait_until_ready(|| keys().is_ok());
    assert!(keys().unwrap().text().unwrap().contains("\"kid\""));
}
