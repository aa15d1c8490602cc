//! The docker helper, alone and under skopeo and the docker CLI.

use std::io::{self, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::thread;

use authd_testkit::{Cmd, Home, Process, Sandbox, free_port};
use serde_json::json;

use super::gate::{Gate, Request};
use super::signed_in;

const NOT_FOUND: &str = "credentials not found in native keychain\n";

const RULES: &str = r#"
[host."registry.example.com:5000"]
profile = "acme"
[host."other.example.com"]
profile = "beta"
username = "me"
[host."git.example.com/acme"]
profile = "acme"
"#;

#[test]
fn get_and_list_speak_the_protocol() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, RULES);
    for server in [
        "registry.example.com:5000",
        "https://registry.example.com:5000/v2/",
    ] {
        let expected = json!({"ServerURL": server, "Username": "oauth2", "Secret": home.token("--profile acme")});
        assert_eq!(
            helper(&home, "get")
                .stdin(format!("{server}\n"))
                .ok()
                .json(),
            expected
        );
    }
    let listed = helper(&home, "list").ok().json();
    assert_eq!(
        listed,
        json!({"registry.example.com:5000": "oauth2", "other.example.com": "me"})
    );
}

#[test]
fn a_miss_is_the_exact_reply_and_so_is_a_failure_with_its_hint_on_stderr() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, RULES);
    for verb in ["get", "erase"] {
        assert_eq!(
            helper(&home, verb)
                .stdin("unknown.example.com")
                .fails(1, "")
                .stdout,
            NOT_FOUND
        );
    }
    home.client("logout").ok();
    let signed_out = helper(&home, "get").stdin("other.example.com");
    assert_eq!(signed_out.fails(1, "auth-client login").stdout, NOT_FOUND);

    home.client("lock --passphrase-stdin").stdin("words").ok();
    let locked = helper(&home, "get").stdin("other.example.com");
    assert_eq!(locked.fails(1, "auth-client unlock").stdout, NOT_FOUND);
}

#[test]
fn store_does_not_pretend_and_erase_keeps_the_login() {
    let sandbox = Sandbox::start();
    let home = signed_in(&sandbox, RULES);
    let token = home.token("--profile beta");
    let store = |server: &str, secret: &str| {
        helper(&home, "store")
            .stdin(json!({"ServerURL": server, "Username": "me", "Secret": secret}).to_string())
    };
    store("other.example.com", "hunter2")
        .fails(1, "")
        .prints("not saved")
        .lacks("hunter2");
    store("unknown.example.com", &token)
        .fails(1, "")
        .prints("not saved");
    store("other.example.com", &token).ok();

    helper(&home, "erase").stdin("other.example.com").ok();
    assert_ne!(home.token("--profile beta"), token);
}

#[test]
#[ignore = "needs docker, skopeo and docker-registry; run tests/run"]
fn skopeo_pushes_and_docker_inspects() {
    let sandbox = Arc::new(Sandbox::start());
    let home = signed_in(&sandbox, "");
    let (_registry, port) = registry(&home);
    let gate = Gate::start(&sandbox, move |request| drop(relay(request, port)));
    let image = |org: &str| format!("{}/{org}/app:1", gate.host);
    // These keep both tools away from the machine's own engine, logins and caches.
    home.set_env(
        "DOCKER_HOST",
        format!("unix://{}", home.path("no-engine").display()),
    );
    home.set_env("XDG_RUNTIME_DIR", home.root());
    home.set_env("_CONTAINERS_ROOTLESS_UID", "1");
    home.sh("echo hello >file && tar cf layer.tar file").ok();
    let push = |org: &str| {
        let copy = "--insecure-policy copy --format v2s2 --dest-tls-verify=false tarball:layer.tar";
        home.command("skopeo")
            .words(copy)
            .arg(format!("docker://{}", image(org)))
    };
    let docker = |words: &str| home.command("docker").words(words);
    assert!(!push("acme").run().status.success());

    home.client(&format!("setup docker {} --profile acme", gate.host))
        .ok();
    push("acme").ok();
    assert!(!push("beta").run().status.success());
    home.command("skopeo")
        .words("inspect --tls-verify=false")
        .arg(format!("docker://{}", image("acme")))
        .ok()
        .prints("Layers");
    assert_eq!(gate.take_admitted(), ["Basic oauth2"]);
    docker("manifest inspect --insecure")
        .arg(image("acme"))
        .ok()
        .prints("layers");
    assert_eq!(gate.take_admitted(), ["Basic oauth2"]);

    // The registry takes this password, and the helper still must not claim to have kept it.
    let password = sandbox.mint(json!({}));
    docker("login --username me --password-stdin")
        .arg(&gate.host)
        .stdin(&password)
        .fails(1, "not saved");
    assert!(home.files_containing(&password).is_empty());

    let token = home.token("--profile acme");
    docker("logout").arg(&gate.host).ok();
    assert_ne!(home.token("--profile acme"), token);
}

fn helper(home: &Home, verb: &str) -> Cmd {
    home.program("docker-credential-authd", verb)
}

pub(super) fn registry(home: &Home) -> (Process, u16) {
    let port = free_port();
    let config = json!({
        "version": "0.1",
        "storage": {"inmemory": {}},
        "http": {"addr": format!("127.0.0.1:{port}")},
    });
    let config = home.write("registry.yml", config.to_string());
    let mut registry = home
        .command("docker-registry")
        .arg("serve")
        .arg(config)
        .spawn();
    registry.wait_until_ready(|| TcpStream::connect(("127.0.0.1", port)).is_ok());
    (registry, port)
}

pub(super) fn relay(mut request: Request, port: u16) -> io::Result<()> {
    let mut upstream = TcpStream::connect(("127.0.0.1", port))?;
    let kept = request
        .headers
        .iter()
        .filter(|(name, _)| !name.eq_ignore_ascii_case("connection"));
    let headers: Vec<String> = kept
        .map(|(name, value)| format!("{name}: {value}\r\n"))
        .collect();
    let headers = headers.concat();
    write!(
        upstream,
        "{} {} HTTP/1.1\r\n{headers}Connection: close\r\n\r\n",
        request.method, request.target
    )?;
    let (mut reply, mut client) = (upstream.try_clone()?, request.stream.get_ref().try_clone()?);
    thread::spawn(move || io::copy(&mut request.stream, &mut upstream));
    io::copy(&mut reply, &mut client)?;
    client.shutdown(Shutdown::Write)
}
