//! The `keyring` backend, under the real `keyring`, pip and uv, with an index on loopback.

use std::fs;
use std::io::Write;
use std::sync::Arc;

use authd_testkit::{Cmd, Home, Sandbox};

use super::driver::installed;
use super::signed_in;
use crate::tools::gate::{Gate, Request};
use crate::tools::package_managers::assert_checked_and_undone;

const WHEEL: &str = "sauce-1.0-py3-none-any.whl";

const MAKE_WHEEL: &str = r#"
mkdir sauce-1.0.dist-info && cd sauce-1.0.dist-info
printf 'Metadata-Version: 2.1\nName: sauce\nVersion: 1.0\n' >METADATA
printf 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n' >WHEEL
printf 'sauce.py,,\n' >RECORD
cd .. && echo 'SECRET = 1' >sauce.py
"$0" -m zipfile --create "$1" sauce.py sauce-1.0.dist-info
"#;

const INSTALLERS: [&str; 3] = [
    "pip install --keyring-provider subprocess",
    "pip install --keyring-provider import",
    "uv pip install --keyring-provider subprocess",
];

/// A home with `keyring`, pip and uv on its `PATH`, and an index that wants a token for `acme`.
struct Scene {
    home: Home,
    index: Gate,
    _provider: Arc<Sandbox>,
}

impl Scene {
    fn new() -> Self {
        let provider = Arc::new(Sandbox::start());
        let home = signed_in(&provider, "");
        let python = installed("python/bin/python");
        home.sh(MAKE_WHEEL).arg(&python).arg(WHEEL).ok();
        let wheel = fs::read(home.path(WHEEL)).unwrap();

        // pip will not run a `keyring` from its own directory, so these are linked as pipx would.
        home.sh(r#"mkdir bin && ln -s "$0/keyring" "$0/pip" "$0/uv" bin"#)
            .arg(installed("python/bin"))
            .ok();
        let path = home.sh(r#"echo "$HOME/bin:$PATH""#).ok().line();
        home.set_env("PATH", path);

        // With none of the machine's own settings, they know no other index.
        home.set_env("PIP_CONFIG_FILE", "/dev/null");
        home.set_env("PIP_DISABLE_PIP_VERSION_CHECK", "1");
        home.set_env("PIP_NO_INPUT", "1");
        home.set_env("PIP_NO_CACHE_DIR", "1");
        home.set_env("UV_NO_CONFIG", "1");
        home.set_env("UV_NO_CACHE", "1");
        home.set_env("UV_PYTHON", python);
        home.set_env("UV_PYTHON_DOWNLOADS", "never");

        Self {
            index: Gate::start(&provider, move |request| serve(request, &wheel)),
            home,
            _provider: provider,
        }
    }

    fn add_rule(&self, scheme: &str) {
        let host = &self.index.host;
        let rule = format!("[host.'{scheme}://{host}']\nprofile = 'acme'");
        self.home.add_config(&rule);
    }

    fn install(&self, installer: &str) -> Cmd {
        let index = format!("http://oauth2@{}/acme/simple/", self.index.host);
        self.home.sh(&format!(
            "rm -rf site && {installer} --target site --index-url {index} sauce"
        ))
    }

    fn keyring(&self, words: &str) -> Cmd {
        self.home
            .command(self.home.path("bin/keyring"))
            .words(words)
    }
}

fn serve(mut request: Request, wheel: &[u8]) {
    let page = format!("<a href=\"/acme/files/{WHEEL}\">{WHEEL}</a>");
    let (content_type, body) = if request.target.ends_with(WHEEL) {
        ("application/zip", wheel)
    } else {
        ("text/html", page.as_bytes())
    };

    let mut reply = format!(
        "HTTP/1.1 200 OK\r\nContent-Type: {content_type}\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    )
    .into_bytes();
    if request.method != "HEAD" {
        reply.extend(body);
    }
    request.stream.get_mut().write_all(&reply).unwrap();
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn pip_and_uv_install_from_a_private_index_and_say_when_to_sign_in() {
    let scene = Scene::new();
    scene.add_rule("http");
    let token = scene.home.token("--profile acme");

    for installer in INSTALLERS {
        scene.install(installer).ok().lacks(&token);
        assert!(scene.home.path("site/sauce.py").exists(), "{installer}");
        assert_eq!(scene.index.take_admitted(), ["Basic oauth2"], "{installer}");
    }
    assert!(scene.home.files_containing(&token).is_empty());

    // pip hides what a `keyring` subprocess says.
    scene.home.client("logout").ok();
    for installer in &INSTALLERS[1..] {
        let failed = scene.install(installer).run().says("auth-client login");
        assert!(!failed.status.success(), "{failed:?}");
    }
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn uv_needs_no_username_for_an_index_that_always_authenticates() {
    let scene = Scene::new();
    scene.add_rule("http");
    let settings = format!(
        "keyring-provider = 'subprocess'\n\
         [[index]]\nurl = 'http://{}/acme/simple/'\nauthenticate = 'always'\ndefault = true",
        scene.index.host
    );
    scene.home.write("uv.toml", settings);

    let install = "uv pip install --config-file uv.toml --target site sauce";
    scene.home.sh(install).ok();
    assert_eq!(scene.index.take_admitted(), ["Basic oauth2"]);
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn an_https_rules_token_does_not_go_to_the_same_host_over_http() {
    let scene = Scene::new();
    scene.add_rule("https");

    for installer in INSTALLERS {
        let failed = scene.install(installer).run().says("sauce");
        assert!(!failed.status.success(), "{failed:?}");
        assert!(scene.index.take_admitted().is_empty(), "{installer}");
    }
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn the_backend_answers_only_for_the_rules_url_and_user() {
    let scene = Scene::new();
    let rule = "[host.'pypi.example.com/acme']\nprofile = 'acme'\nusername = '__token__'";
    scene.home.add_config(rule);
    let token = scene.home.token("--profile acme");

    let covered = "get https://pypi.example.com/acme/simple/";
    let password = scene.keyring(covered).arg("__token__").ok().line();
    assert_eq!(password, token);

    let of_another_user = scene.keyring(covered).arg("alice");
    of_another_user.fails(1, "__token__").lacks(&token);

    for service in ["https://pypi.example.com/beta/", "pypi.example.com/acme"] {
        let miss = scene
            .keyring("get")
            .args([service, "__token__"])
            .fails(1, "");
        assert_eq!(miss.stdout + &miss.stderr, "");
    }
}

#[test]
#[ignore = "needs the installed libraries; run tests/run"]
fn setup_leaves_pip_and_uv_needing_no_flag() {
    let scene = Scene::new();
    let home = &scene.home;
    let url = format!("http://{}", scene.index.host);
    home.unset_env("UV_NO_CONFIG");
    home.unset_env("PIP_CONFIG_FILE");
    home.write(".config/pip/pip.conf", "[global]\n  retries = 0\n");

    // They would now read the machine's settings too, so its other indexes are overridden.
    let same_index = format!("http://oauth2@{}/acme/simple/", scene.index.host);
    home.set_env("PIP_EXTRA_INDEX_URL", same_index);
    home.set_env("PIP_FIND_LINKS", home.path("bin"));
    home.write("system/uv/uv.toml", "");
    home.set_env("XDG_CONFIG_DIRS", home.path("system"));

    for (tool, installer) in [("pip", "pip install"), ("uv", "uv pip install")] {
        let setup = || home.client(&format!("setup {tool} {url} --profile acme"));
        setup().arg("--dry-run").ok().prints("keyring-provider");
        assert!(!scene.install(installer).run().status.success(), "{tool}");

        setup().ok().lacks("warning");
        setup().ok().says("nothing to do");
        scene.install(installer).ok();
        assert_eq!(scene.index.take_admitted(), ["Basic oauth2"], "{tool}");

        assert_checked_and_undone(home, &format!("{tool} {url}"));
        assert!(home.files_containing("keyring-provider").is_empty());
    }
}

#[test]
fn setup_and_doctor_say_when_keyring_lacks_the_backend() {
    let home = signed_in(&Sandbox::start(), "");
    home.script(
        "bin/keyring",
        "echo 'keyring.backends.fail.Keyring (priority: 0)'",
    );
    home.set_env("PATH", home.path("bin"));

    let remedy = "uv tool install keyring";
    home.client("setup uv pypi.example.com").ok().says(remedy);
    home.client("doctor").fails(1, "").prints(remedy);
}
