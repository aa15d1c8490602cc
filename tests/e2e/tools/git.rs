//! An older and a newer git, against `git http-backend`, which is made to ignore case as a forge does.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;

use authd_testkit::{Cmd, Home, On, Sandbox, repository};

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
        rig.gate.offer_bearer();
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
fn bearer_goes_only_from_a_newer_git_to_a_server_that_offers_it() {
    for rig in Rig::for_each_git() {
        rig.setup("/beta", "--profile beta --basic").ok();
        rig.setup("", "--profile acme").ok();
        rig.list("acme/repo.git").ok();
        assert_eq!(rig.gate.take_admitted(), ["Basic oauth2"]);

        rig.gate.offer_bearer();
        rig.list("acme/repo.git").ok();
        let expected = if knows_bearer(&rig.git) {
            "Bearer"
        } else {
            "Basic oauth2"
        };
        assert_eq!(rig.gate.take_admitted(), [expected]);

        // The later set-up of the whole host has left the path its own option.
        rig.list("beta/repo.git").ok();
        assert_eq!(rig.gate.take_admitted(), ["Basic oauth2"]);
    }
}

#[test]
#[ignore = "needs git; run tests/run"]
fn a_rule_for_one_repository_serves_it_with_and_without_dot_git() {
    for rig in Rig::for_each_git() {
        for (set_up, undone) in [
            ("/beta/repo.git", "/beta/repo"),
            ("/beta/repo", "/beta/repo.git"),
        ] {
            rig.setup(set_up, "--profile beta").ok();
            rig.list("beta/repo.git").ok();
            rig.list("beta/repo").ok();

            rig.setup(undone, "--undo").ok();
            assert!(!rig.home.path(".gitconfig").exists());
            assert!(!rig.home.config().contains("[host"));
        }
    }
}

#[test]
#[ignore = "needs git; run tests/run"]
fn no_spelling_of_a_repository_gets_the_account_of_the_whole_host() {
    for rig in Rig::for_each_git() {
        rig.setup("", "--profile acme --username ann").ok();
        rig.setup("/beta/repo.git", "--profile beta --username bob")
            .ok();

        for path in [
            "beta/repo",
            "Beta/REPO.git",
            "beta/repo.git/",
            "beta/%72epo",
            "beta//repo",
        ] {
            let request = format!("url=http://{}/{path}\n", rig.gate.host);
            rig.git("credential fill")
                .stdin(request)
                .ok()
                .prints("username=bob");
        }
        rig.list("Beta/REPO").ok();
        assert_eq!(rig.gate.take_admitted(), ["Basic bob"]);
    }
}

#[test]
#[ignore = "needs git; run tests/run"]
fn a_remote_that_names_another_account_is_declined() {
    for rig in Rig::for_each_git() {
        let list_as = |user: &str| {
            rig.git(&format!(
                "ls-remote http://{user}@{}/acme/repo.git",
                rig.gate.host
            ))
        };
        rig.setup("", "--profile acme").ok();
        list_as("anyone").ok();

        rig.setup("", "--username ann").ok();
        list_as("Ann").ok();
        rig.gate.take_admitted();

        let declined = list_as("bob").fails(128, "asks for the account bob");
        assert!(rig.gate.take_admitted().is_empty());

        let hint = declined
            .stderr
            .split('`')
            .find(|it| it.starts_with("auth-client"));
        rig.home.sh(&hint.unwrap().replace("NAME", "acme")).ok();
        list_as("bob").ok();
        assert_eq!(rig.gate.take_admitted(), ["Basic bob"]);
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
        let built = repository().join("target/test-tools/git/bin");
        let gits: BTreeSet<PathBuf> = std::env::split_paths(&path)
            .chain([built])
            .flat_map(|dir| dir.join("git").canonicalize())
            .collect();

        let kinds: BTreeSet<bool> = gits.iter().map(|git| knows_bearer(git)).collect();
        assert_eq!(
            kinds.len(),
            2,
            "a git before 2.46 and a later one are needed: {gits:?}"
        );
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

    fn list(&self, path: &str) -> Cmd {
        self.git(&format!("ls-remote http://{}/{path}", self.gate.host))
    }

    fn clone_repository(&self, org: &str) -> Cmd {
        self.git(&format!(
            "clone http://{}/{org}/repo.git {org}",
            self.gate.host
        ))
    }
}

fn knows_bearer(git: &Path) -> bool {
    let capabilities = Cmd::new(git).words("credential capability").run();
    capabilities.stdout.contains("authtype")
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
        .env("PATH_INFO", path.to_lowercase())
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
