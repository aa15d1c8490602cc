//! Installed programs, wherever `AUTHD_TEST_PROGRAMS` says. `packaging/check-install` runs this as root.
#![cfg(target_os = "linux")]

mod systemctl;

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::path::{Path, PathBuf};

use authd_testkit::{Cmd, Home, Idp, Sandbox, program, programs_dir, repository};

const SERVERS: [&str; 3] = ["authd", "auth-exchange", "authd-mcp"];
const CLIENTS: [&str; 5] = [
    "auth-client",
    "git-credential-authd",
    "docker-credential-authd",
    "kubectl-credential-authd",
    "cargo-credential-authd",
];

#[test]
fn every_program_is_there_and_outside_the_checkout() {
    assert!(!programs_dir().starts_with(repository()));
    for name in SERVERS.into_iter().chain(CLIENTS) {
        assert_eq!(
            Cmd::new(program(name)).arg("--version").ok().line(),
            format!("{name} {}", authd_proto::VERSION)
        );
    }
}

#[test]
fn it_signs_in_prints_a_token_and_serves_git_in_the_default_directories() {
    let (sandbox, home) = (Sandbox::start(), Home::new());
    home.unset_env("AUTHD_HOME");
    let token = sign_in(&sandbox, |words| home.client(words));
    assert!(home.path(".config/authd/config.toml").is_file());
    home.client("setup git git.example.test").ok();
    home.sh("git credential fill")
        .stdin("url=https://git.example.test\n\n")
        .ok()
        .prints(&token);
    let daemon = fs::read_link(format!("/proc/{}/exe", home.daemon_pid().unwrap())).unwrap();
    assert_eq!(daemon, program("authd"));
}

#[test]
fn with_no_home_variable_the_user_database_is_asked() {
    let (sandbox, home, uid) = (Sandbox::start(), Home::new(), unused_uid(0));
    chown(home.root(), Some(uid), Some(uid)).unwrap();
    let passwd = home.write(
        "passwd",
        format!("tester:x:{uid}:{uid}::{}:/bin/sh\n", home.root().display()),
    );
    chown(&passwd, Some(uid), Some(uid)).unwrap();
    let as_tester = format!(
        r#"mount --bind "$0" /etc/passwd && exec setpriv --reuid {uid} --regid {uid} --clear-groups "$@""#
    );
    sign_in(&sandbox, |words| {
        let command = home
            .command("unshare")
            .args(["--mount", "sh", "-c", &as_tester])
            .arg(&passwd);
        command
            .arg(program("auth-client"))
            .words(words)
            .env_remove("HOME")
            .env_remove("AUTHD_HOME")
    });
    assert_eq!(
        fs::metadata(home.path(".local/state/authd/authd.sock"))
            .unwrap()
            .uid(),
        uid
    );
}

#[test]
fn a_uid_with_no_entry_and_no_home_gets_a_private_directory() {
    /// Stops the daemon and removes its directory.
    struct Stranger(Home, u32);

    impl Stranger {
        fn dir(&self) -> PathBuf {
            format!("/tmp/authd-{}", self.1).into()
        }

        fn client(&self, words: &str) -> Cmd {
            self.0
                .client(words)
                .cwd("/")
                .uid(self.1)
                .env_remove("HOME")
                .env_remove("AUTHD_HOME")
        }
    }

    impl Drop for Stranger {
        fn drop(&mut self) {
            self.client("daemon stop").run();
            let _ = fs::remove_dir_all(self.dir());
        }
    }

    let (sandbox, stranger) = (Sandbox::start(), Stranger(Home::new(), unused_uid(1)));
    sign_in(&sandbox, |words| stranger.client(words));
    let dir = fs::metadata(stranger.dir()).unwrap();
    assert_eq!((dir.uid(), dir.mode() & 0o777), (stranger.1, 0o700));
}

fn share(relative: &str) -> PathBuf {
    programs_dir().with_file_name("share").join(relative)
}

/// Every way to install but `cargo install`.
mod fast_build {
    use super::*;

    #[test]
    fn the_clients_are_static_and_the_servers_are_not() {
        let is_dynamic = |name| {
            Cmd::new("readelf")
                .arg("-l")
                .arg(program(name))
                .ok()
                .stdout
                .contains("INTERP")
        };
        assert_eq!(
            (SERVERS.map(is_dynamic), CLIENTS.map(is_dynamic)),
            ([true; 3], [false; 5])
        );
    }

    #[test]
    fn the_shells_take_their_completions() {
        let home = Home::new();
        let bash = r#"source "$0"; COMP_WORDS=(auth-client daemon unin) COMP_CWORD=2
            $(complete -p auth-client | grep -o ' _[a-z_-]*') auth-client unin daemon; echo "${COMPREPLY[@]}""#;
        let script = share("bash-completion/completions/auth-client");
        assert_eq!(
            home.command("bash")
                .args(["-c", bash])
                .arg(script)
                .ok()
                .line(),
            "uninstall"
        );

        let fish = "source $argv[1]; complete -C 'auth-client daemon unin'";
        let script = share("fish/vendor_completions.d/auth-client.fish");
        home.command("fish")
            .args(["--no-config", "-c", fish])
            .arg(script)
            .ok()
            .prints("uninstall");

        let script = fs::read_dir(share("zsh"))
            .unwrap()
            .next()
            .unwrap()
            .unwrap()
            .path()
            .join("_auth-client");
        home.command("zsh").arg("-n").arg(script).ok();
    }
}

/// The .deb and the archive.
mod packaged {
    use super::*;

    #[test]
    fn every_program_has_a_man_page_that_renders_without_warnings() {
        for name in SERVERS
            .into_iter()
            .chain(CLIENTS)
            .chain(["auth-client-daemon-install"])
        {
            let page = share(&format!("man/man1/{name}.1.gz"));
            let shown = Cmd::new("man")
                .env("LC_ALL", "C.UTF-8")
                .words("--warnings -l")
                .arg(page)
                .ok();
            assert_eq!(shown.prints("SYNOPSIS").stderr, "", "{name}");
        }
    }

    #[test]
    fn powershell_has_a_completion_script() {
        let script = fs::read_to_string(share("authd-agent/powershell/_auth-client.ps1")).unwrap();
        assert!(script.contains("Register-ArgumentCompleter"));
    }

    #[test]
    fn the_units_and_licences_are_there() {
        assert!(
            programs_dir()
                .with_file_name("lib")
                .join("systemd/user/authd.socket")
                .is_file()
        );
        Cmd::new("zcat")
            .arg(share("doc/authd-agent/crate-licences.gz"))
            .ok()
            .prints("==== aws-lc-rs ");
    }
}

mod deb {
    use super::systemctl::{self, Systemctl};
    use super::*;

    #[test]
    fn install_enables_the_packages_own_units() {
        let home = Home::new();
        let manager = Systemctl::on_path_of(&home);
        home.client("daemon install")
            .ok()
            .says("from /usr/lib/systemd/user");
        assert!(
            manager
                .take_calls()
                .contains(&"enable --force authd.socket".to_owned())
        );
        assert!(!home.path(".config/systemd/user/authd.service").exists());
        systemctl::verify(&home, Path::new("/usr/lib/systemd/user"));
        home.client("daemon uninstall").ok().says("uninstalled");
        assert_eq!(home.daemon_pid(), None);
    }
}

/// Adds the provider, signs in, and returns a token that the provider accepts.
fn sign_in(sandbox: &Sandbox, client: impl Fn(&str) -> Cmd) -> String {
    client("provider add corp --client-id cli")
        .arg(sandbox.issuer())
        .ok();
    let mut login = client("login --no-browser").spawn();
    sandbox.browser().visit(&login.login_url());
    login.wait().ok();
    let token = client("token").ok().line();
    assert!(sandbox.accepts(&token).is_some());
    token
}

fn unused_uid(which: u32) -> u32 {
    let is_unused = |uid: &u32| {
        !Path::new(&format!("/tmp/authd-{uid}")).exists()
            && Cmd::new("getent")
                .arg("passwd")
                .arg(uid.to_string())
                .run()
                .stdout
                .is_empty()
    };
    (54_000 + which..60_000).step_by(2).find(is_unused).unwrap()
}
