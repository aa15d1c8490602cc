//! The daemon behind the socket that the packaged unit describes.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::path::PathBuf;

use authd_testkit::{DEADLINE, Home, Idp, On, Process, Sandbox, Signal, program, repository};

struct Activated {
    daemon: Process,
    socket: PathBuf,
    notices: UnixDatagram,
}

impl Activated {
    /// No client may start a daemon, so every answer comes through the unit's socket.
    fn listen(home: &Home) -> Self {
        home.unset_env("AUTHD_HOME");
        home.set_env("AUTHD_NO_AUTOSTART", "1");
        let unit = fs::read_to_string(repository().join("packaging/systemd/authd.socket")).unwrap();
        let socket = home.path(
            unit.lines()
                .find_map(|line| line.strip_prefix("ListenStream=%h/"))
                .unwrap(),
        );
        let _ = fs::remove_file(home.path("notify"));
        let notices = UnixDatagram::bind(home.path("notify")).unwrap();
        notices.set_read_timeout(Some(DEADLINE)).unwrap();
        let mut daemon = (home
            .command("systemd-socket-activate")
            .arg("--listen")
            .arg(&socket))
        .words("-E HOME -E NOTIFY_SOCKET -E DBUS_SESSION_BUS_ADDRESS")
        .env("NOTIFY_SOCKET", home.path("notify"))
        .arg(program("authd"))
        .spawn();
        daemon.stderr_line("Listening on");
        Self {
            daemon,
            socket,
            notices,
        }
    }

    fn next_notice(&self) -> String {
        let mut notice = [0; 256];
        let length = self.notices.recv(&mut notice).unwrap();
        String::from_utf8_lossy(&notice[..length]).trim().to_owned()
    }
}

#[test]
#[ignore = "needs systemd; run tests/run"]
fn the_first_call_starts_the_daemon_and_a_stop_waits_for_its_refresh() {
    let (sandbox, home) = (Sandbox::start(), Home::new());
    home.write(".config/authd/config.toml", sandbox.provider_table("corp"));
    let mut unit = Activated::listen(&home);
    let inode = fs::metadata(&unit.socket).unwrap().ino();
    assert_eq!(home.daemon_pid(), None);
    home.login(&sandbox, "corp");
    assert_eq!(
        (home.daemon_pid(), unit.next_notice()),
        (Some(unit.daemon.pid()), "READY=1".into())
    );

    let hold = sandbox.hold_after(On::Refresh);
    let mut refresh = home.client("token --force-refresh").spawn();
    hold.wait_for_request();
    unit.daemon.signal(Signal::TERM);
    assert_eq!(unit.next_notice(), "STOPPING=1");
    hold.release();
    unit.daemon.wait().ok();
    refresh.kill();
    assert_eq!(
        fs::metadata(&unit.socket).unwrap().ino(),
        inode,
        "the socket's file is the manager's"
    );

    let _unit = Activated::listen(&home);
    assert!(sandbox.accepts(&home.token("")).is_some());
    assert_eq!(sandbox.reuses(), 0);
}
