//! Which login the real registry clients find, and what they show when there is none.

use std::fs;

use authd_testkit::{Cmd, Home, Reply, Sandbox};
use serde_json::json;

use super::signed_in;

/// `stale:pw`, as `podman login` keeps it.
const EARLIER_LOGIN: &str = "c3RhbGU6cHc=";

const ENGINE_API: &str = "1.43";

#[test]
#[ignore = "needs skopeo; run tests/run"]
fn skopeo_finds_the_helper_for_the_hub_under_any_name() {
    let sandbox = Sandbox::start();
    let home = registry_home(&sandbox);

    for name in [
        "docker.io",
        "index.docker.io",
        "https://index.docker.io/v1/",
    ] {
        home.client("setup docker").arg(name).ok();
        assert_eq!(login_of(&home, "docker.io").ok().line(), "oauth2");

        home.client("setup docker docker.io --undo").ok();
        assert!(!home.path(".docker/config.json").exists());
    }
}

#[test]
#[ignore = "needs skopeo; run tests/run"]
fn an_earlier_podman_login_gives_way_and_comes_back() {
    let sandbox = Sandbox::start();
    let home = registry_home(&sandbox);

    for (file, key) in [
        ("run/containers/auth.json", "r.example.com"),
        (".config/containers/auth.json", "https://r.example.com/v1/"),
    ] {
        let before = json!({"auths": {key: {"auth": EARLIER_LOGIN}}}).to_string();
        let path = home.write(file, &before);
        assert_eq!(login_of(&home, "r.example.com").ok().line(), "stale");

        home.client("setup docker r.example.com").ok().says(file);
        assert_eq!(login_of(&home, "r.example.com").ok().line(), "oauth2");

        home.client("setup docker r.example.com --undo").ok();
        assert_eq!(fs::read_to_string(&path).unwrap(), before);
        fs::remove_file(path).unwrap();
    }
}

#[test]
#[ignore = "needs skopeo; run tests/run"]
fn a_chosen_auth_file_gets_the_helper_too() {
    let sandbox = Sandbox::start();
    let home = registry_home(&sandbox);
    home.set_env("REGISTRY_AUTH_FILE", home.path("chosen.json"));

    home.client("setup docker r.example.com")
        .ok()
        .says("chosen.json");
    assert_eq!(login_of(&home, "r.example.com").ok().line(), "oauth2");

    home.client("setup docker r.example.com --undo").ok();
    assert!(!home.path("chosen.json").exists());
}

#[test]
fn doctor_notices_a_later_podman_login() {
    let sandbox = Sandbox::start();
    let home = registry_home(&sandbox);
    home.client("setup docker r.example.com").ok();

    let login = json!({"auths": {"r.example.com/team": {"auth": EARLIER_LOGIN}}});
    let path = home.write("run/containers/auth.json", login.to_string());
    home.client("doctor").fails(1, "").prints("auth.json first");

    home.client("setup docker r.example.com").ok();
    home.client("doctor").ok();

    // The file goes with the session.
    fs::remove_file(path).unwrap();
    home.client("doctor").ok();
}

#[test]
#[ignore = "needs docker; run tests/run"]
fn signed_out_the_docker_cli_shows_the_hint() {
    let sandbox = Sandbox::start();
    let home = signed_out_with_engine(&sandbox);

    for verb in ["pull", "push"] {
        let docker = home.command("docker").args([verb, "r.example.com/app:1"]);
        docker.fails(1, "auth-client login");
    }
}

#[test]
#[ignore = "needs Python with the docker SDK; run tests/run"]
fn signed_out_the_docker_sdk_still_builds() {
    let sandbox = Sandbox::start();
    let home = signed_out_with_engine(&sandbox);
    sandbox.route(&*format!("/v{ENGINE_API}/build"), |_, _| {
        Reply::json(200, json!({"stream": "built"}))
    });
    home.write("app/Dockerfile", "FROM scratch\n");

    let script = format!(
        "import docker; print(list(docker.from_env(version='{ENGINE_API}').api.build('app')))"
    );
    let build = home.python().args(["-c", &script]).ok();
    build.prints("built").says("auth-client login");
}

/// A home whose registry clients read none of the machine's own logins.
fn registry_home(sandbox: &Sandbox) -> Home {
    let home = signed_in(sandbox, "");
    fs::create_dir(home.path("run")).unwrap();
    home.set_env("XDG_RUNTIME_DIR", home.path("run"));
    home
}

/// A home that is set up for a registry and then signed out. The sandbox stands in for the engine.
fn signed_out_with_engine(sandbox: &Sandbox) -> Home {
    let home = registry_home(sandbox);
    home.set_env("DOCKER_HOST", sandbox.url("").replace("http:", "tcp:"));
    home.set_env("DOCKER_API_VERSION", ENGINE_API);

    home.client("setup docker r.example.com").ok();
    home.client("logout").ok();
    home
}

/// The user that skopeo would sign in as. It reads files and helpers, and contacts nothing.
fn login_of(home: &Home, registry: &str) -> Cmd {
    home.command("skopeo")
        .words("login --get-login")
        .arg(registry)
}
