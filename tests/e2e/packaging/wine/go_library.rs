//! The Go library on the named pipe. `libraries/driver.rs` has its driver's protocol.

use authd_testkit::{Process, Sandbox, claims};
use serde_json::{Value, json};

use crate::machine::{User, WineCmd};

fn driver(user: &User) -> WineCmd {
    user.run("go-driver.exe").arg("{}")
}

fn ask_for_token(driver: &mut Process, org: &str) -> Value {
    driver.send_line(&json!({"op": "token", "options": {"org": org}}).to_string());
    serde_json::from_str(&driver.stdout_line("")).unwrap()
}

#[test]
fn it_finds_the_pipe_starts_the_daemon_and_outlives_it() {
    let sandbox = Sandbox::start();
    let user = User::signed_in(&sandbox, "gopher", "");
    user.client("daemon stop").ok();
    let mut driver = driver(&user).spawn();

    let reply = ask_for_token(&mut driver, "acme");
    assert_eq!(reply["ok"]["secret"], user.token("--org acme"), "{reply}");

    user.kill_daemon();
    let reply = ask_for_token(&mut driver, "beta");
    assert_eq!(reply["ok"]["org"], "beta", "{reply}");
    assert_eq!(
        claims(reply["ok"]["secret"].as_str().unwrap())["org_id"],
        "beta"
    );

    let reply = ask_for_token(&mut driver, "gamma");
    assert_eq!(reply["error"]["reason"], "DENIED", "{reply}");
}

#[test]
fn it_sends_nothing_to_a_pipe_of_another_user() {
    let user = User::new(&Sandbox::start(), "wary-gopher", "");
    let pipe = r"\\.\pipe\not-the-gophers";
    let security = "O:S-1-5-21-0-0-0-1001D:(A;;FA;;;WD)";
    let mut server = user.probe("serve-pipe").arg(pipe).arg(security).spawn();
    server.stdout_line("ready");

    let mut driver = driver(&user).env("AUTHD_SOCK", pipe).spawn();
    let reply = ask_for_token(&mut driver, "acme");
    assert!(reply.to_string().contains("another user"), "{reply}");
    assert_eq!(server.stdout_line("received").trim(), "received 0");
}
