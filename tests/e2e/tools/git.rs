//! Every git on `PATH`, against `git http-backend`.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;

use authd_testkit::{Cmd, Home, On, Sandbox};

use super::gate::{Gate, Request};
use super::signed_in;

struct Rig {
    sandbox: Arc<Sandbox>,
    home: Home,
    gate: Gate,
    git: PathBuf,
}

#[test]
#[ignore = "needs git; run tests/run"]
fn git_clones_and_pushes_and_no_other_helper_saves_the_token() {
    for rig in Rig::for_each_git() {
        rig.git("config --global credential.helper store").ok();
        rig.setup("", "--profile acme --username me").ok();

        rig.clone_repository("acme").ok();
        rig.git("-C acme -c user.name=a -c user.email=a@example.com commit --allow-empty -m first")
            .ok();
        rig.git("-C acme push origin HEAD:refs/heads/pushed").ok();

        rig.git("-C served/acme/repo.git log pushed")
            .ok()
            .prints("first");
        assert_eq!(rig.gate.take_admitted(), ["Basic me"]);
        assert_eq!(
            rig.home.files_containing(&rig.home.token("--profile acme")),
            [] as [PathBuf; 0]
        );
    }
}

#[test]
#[ignore = "needs git; run tests/run"]
fn basic_sends_a_password_with_any_git_and_it_is_not_saved() {
    for rig in Rig::for_each_git() {
        rig.setup("", "--profile acme --basic").ok();
        rig.git("config --global credential.helper store").ok();
        rig.setup("", "--basic").ok();

        rig.clone_repository("acme").ok();
        assert_eq!(rig.gate.take_admitted(), ["Basic oauth2"]);
        assert!(!rig.home.path(".git-credentials").exists());
    }
}

#[test]
#[ignore = "needs git; run tests/run"]
fn one_host_serves_two_orgs_by_path() {
    for rig in Rig::for_each_git() {
        rig.setup("/beta", "--profile beta").ok();
        rig.clone_repository("acme")
            .fails(128, "terminal prompts disabled");
        rig.setup("", "--profile acme").ok();
        rig.clone_repository("acme").ok();
        rig.clone_repository("beta").ok();
    }
}

#[test]
#[ignore = "needs git; run tests/run"]
fn a_rule_can_name_one_repository() {
    for rig in Rig::for_each_git() {
        rig.setup("/beta/repo.git", "--profile beta").ok();
        rig.clone_repository("beta").ok();
    }
}

#[test]
#[ignore = "needs git; run tests/run"]
fn a_refused_token_is_dropped_and_the_login_stays() {
    for rig in Rig::for_each_git() {
        rig.setup("", "--profile acme").ok();
        let (acme, beta) = (
            rig.home.token("--profile acme"),
            rig.home.token("--profile beta"),
        );

        rig.clone_repository("beta")
            .fails(128, "Authentication failed");

        assert_ne!(rig.home.token("--profile acme"), acme);
        assert_eq!(rig.home.token("--profile beta"), beta);
        assert_eq!(rig.sandbox.count(On::Revoke), 0);
    }
}

#[test]
#[ignore = "needs git; run tests/run"]
fn with_no_login_git_shows_the_remedy_and_asks_for_no_password() {
    for rig in Rig::for_each_git() {
        rig.setup("", "--profile acme").ok();
        rig.home.client("logout").ok();
        rig.clone_repository("acme")
            .fails(128, "auth-client login")
            .lacks("Username");
    }
}

#[test]
#[ignore = "needs git; run tests/run"]
fn a_helper_that_is_not_on_path_is_named_in_full() {
    for rig in Rig::for_each_git() {
        rig.home.set_env("PATH", "/usr/bin:/bin");
        rig.setup("", "--profile acme").ok();
        rig.clone_repository("acme").ok();
    }
}

impl Rig {
    fn for_each_git() -> impl Iterator<Item = Self> {
        let path = std::env::var_os("PATH").unwrap();
        let gits: BTreeSet<PathBuf> = std::env::split_paths(&path)
            .flat_map(|dir| dir.join("git").canonicalize())
            .collect();
        assert!(!gits.is_empty(), "git is missing");
        gits.into_iter().map(Self::start)
    }

    fn start(git: PathBuf) -> Self {
        eprintln!("with {}", git.display());
        let sandbox = Arc::new(Sandbox::start());
        let home = signed_in(&sandbox, "");
        home.set_env("GIT_TERMINAL_PROMPT", "0");
        home.set_env("GIT_CONFIG_NOSYSTEM", "1");
        let (backend, served) = (git.clone(), home.path("served"));
        let gate = Gate::start(&sandbox, move |request| {
            http_backend(&backend, &served, request);
        });
        let rig = Self {
            sandbox,
            home,
            gate,
            git,
        };
        for org in ["acme", "beta"] {
            rig.git(&format!("init --bare served/{org}/repo.git")).ok();
        }
        rig
    }

    fn git(&self, words: &str) -> Cmd {
        self.home.command(&self.git).words(words)
    }

    fn setup(&self, path: &str, flags: &str) -> Cmd {
        self.home.client(&format!(
            "setup git http://{}{path} {flags}",
            self.gate.host
        ))
    }

    fn clone_repository(&self, org: &str) -> Cmd {
        self.git(&format!(
            "clone http://{}/{org}/repo.git {org}",
            self.gate.host
        ))
    }
}

fn http_backend(git: &Path, served: &Path, mut request: Request) {
    let mut body = vec![
        0;
        request
            .header("content-length")
            .map_or(0, |length| length.parse().unwrap())
    ];
    request.stream.read_exact(&mut body).unwrap();
    let (path, query) = request
        .target
        .split_once('?')
        .unwrap_or((&request.target, ""));
    let backend = Cmd::new(git)
        .arg("http-backend")
        .env("GIT_PROJECT_ROOT", served)
        .env("GIT_HTTP_EXPORT_ALL", "1")
        .env("REMOTE_USER", "alice")
        .env("REQUEST_METHOD", &request.method)
        .env("PATH_INFO", path)
        .env("QUERY_STRING", query)
        .env(
            "CONTENT_TYPE",
            request.header("content-type").unwrap_or_default(),
        );
    let mut child = backend
        .into_std()
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(&body).unwrap();
    let headers_and_body = child.wait_with_output().unwrap().stdout;
    let reply = [
        b"HTTP/1.1 200 OK\r\nConnection: close\r\n".as_slice(),
        &headers_and_body,
    ]
    .concat();
    request.stream.get_mut().write_all(&reply).unwrap();
}
