//! Waiting, ports, paths and signals.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use rustix::process::{Pid, Signal};
use tokio::net::TcpSocket;

/// How long anything is waited for. Generous, so that a loaded machine fails no test.
pub const DEADLINE: Duration = Duration::from_secs(60);

const LONGEST_PAUSE: Duration = Duration::from_millis(20);

/// Polls until `condition` holds, and panics naming `what` after [`DEADLINE`].
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

/// Polls until `attempt` gives a value, and panics naming `what` after [`DEADLINE`].
#[track_caller]
pub fn wait_for<T>(what: &str, attempt: impl FnMut() -> Option<T>) -> T {
    match poll(DEADLINE, attempt) {
        Some(value) => value,
        None => panic!("gave up waiting for {what}"),
    }
}

/// A port on 127.0.0.1 that refuses connections until a server binds it.
///
/// On Linux it stays reserved, so a parallel test cannot be given it. The server must set
/// `SO_REUSEADDR`, as nearly all do.
pub fn free_port() -> u16 {
    let socket = bind(0);
    let port = socket.local_addr().unwrap().port();
    if cfg!(target_os = "linux") {
        std::mem::forget(socket);
    }
    port
}

/// Where the programs under test are: `AUTHD_TEST_PROGRAMS`, else where cargo built them.
pub fn programs_dir() -> PathBuf {
    if let Some(dir) = std::env::var_os("AUTHD_TEST_PROGRAMS").filter(|dir| !dir.is_empty()) {
        return std::path::absolute(dir).unwrap();
    }
    let test_executable = std::env::current_exe().unwrap();
    test_executable
        .ancestors()
        .nth(2)
        .expect("tests run from target/PROFILE/deps")
        .to_owned()
}

/// The path of one of our programs, such as `authd`.
#[track_caller]
pub fn program(name: &str) -> PathBuf {
    let path = programs_dir().join(name);
    assert!(
        path.is_file(),
        "{} is missing; run `cargo build`",
        path.display()
    );
    path
}

/// The root of the checkout.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .ancestors()
        .nth(2)
        .unwrap()
}

/// Sends a signal to a process that the test started.
#[track_caller]
pub fn signal(pid: u32, signal: Signal) {
    assert!(try_signal(pid, signal), "cannot signal process {pid}");
}

/// A process's resident memory on Linux, in units of 1,000,000 bytes.
pub fn resident_megabytes(pid: u32) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let kibibytes = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"))
        .unwrap();
    kibibytes.trim().parse::<f64>().unwrap() * 1024.0 / 1e6
}

/// Whether the tests run as root.
pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// The time, in Unix seconds.
pub fn unix_now() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap()
        .as_secs()
        .cast_signed()
}

/// The first value of a URL's query parameter.
pub fn query_param(url: &str, name: &str) -> Option<String> {
    let url = url::Url::parse(url).unwrap();
    url.query_pairs()
        .find(|(key, _)| key == name)
        .map(|(_, value)| value.into_owned())
}

pub(crate) fn poll<T>(limit: Duration, mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return Some(value);
        }
        if start.elapsed() > limit {
            return None;
        }
        std::thread::sleep((start.elapsed() / 8).clamp(Duration::from_micros(500), LONGEST_PAUSE));
    }
}

pub(crate) fn bind(port: u16) -> TcpSocket {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind((Ipv4Addr::LOCALHOST, port).into()).unwrap();
    socket
}

pub(crate) fn try_signal(pid: u32, signal: Signal) -> bool {
    Pid::from_raw(pid.cast_signed())
        .is_some_and(|pid| rustix::process::kill_process(pid, signal).is_ok())
}

/// A failed assertion in one thread should not hide behind poison errors in the others.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A directory with a short path, since sockets go in it.
pub(crate) fn temp_dir() -> tempfile::TempDir {
    tempfile::Builder::new()
        .prefix("authd-test-")
        .tempdir_in("/tmp")
        .unwrap()
}
