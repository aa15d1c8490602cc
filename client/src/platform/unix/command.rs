//! Running the person's command so that its signals and its end are its own.

use std::ffi::OsStr;
use std::io;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitCode, ExitStatus};
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

use libc::{SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, c_int, c_void, siginfo_t};
use rustix::process::{
    Pid, Resource, Rlimit, Signal, WaitId, WaitIdOptions, kill_process, setrlimit, waitid,
};

use super::signals::{exit_code_of, is_ignored};

const FORWARDED: [c_int; 7] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM];

/// The supervised command's id, or 0.
static CHILD: AtomicI32 = AtomicI32::new(0);
/// A signal that has not been passed on yet, or 0.
static PENDING: AtomicI32 = AtomicI32::new(0);

/// The system finds `program` on `PATH` as a shell would.
pub(crate) fn command(program: &OsStr) -> Command {
    Command::new(program)
}

/// Becomes the command. Returns `Ok` if that cannot be done, and the caller should [`supervise`] it.
pub(crate) fn replace_process(command: &mut Command) -> io::Result<()> {
    // A daemon that we started would become the command's child, and hang one that waits for them all.
    let peek = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    let has_children = waitid(WaitId::All, peek).is_ok();
    if has_children {
        Ok(())
    } else {
        Err(command.exec())
    }
}

/// Runs the command to its end, and passes on the signals that this process gets meanwhile.
pub(crate) async fn supervise(command: Command) -> io::Result<ExitStatus> {
    for signal in FORWARDED.into_iter().filter(|signal| !is_ignored(*signal)) {
        // SAFETY: a zeroed `sigaction` is valid, and the handler only uses atomics and `kill`.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = on_signal as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
            libc::sigaction(signal, &raw const action, std::ptr::null_mut());
        }
    }
    let mut child = tokio::process::Command::from(command).spawn()?;
    CHILD.store(
        child
            .id()
            .and_then(|id| i32::try_from(id).ok())
            .unwrap_or(0),
        SeqCst,
    );
    forward_pending();
    let status = child.wait().await;
    CHILD.store(0, SeqCst);
    status
}

/// Ends as the command did: with its exit code, or of the same signal.
pub(crate) fn exit_like(status: ExitStatus) -> ExitCode {
    let Some(signal) = status.signal() else {
        return status
            .code()
            .and_then(|code| u8::try_from(code).ok())
            .map_or(ExitCode::FAILURE, ExitCode::from);
    };
    // Our core would hold a token, and say nothing of the command's fault.
    let _ = setrlimit(
        Resource::Core,
        Rlimit {
            current: Some(0),
            maximum: Some(0),
        },
    );
    // SAFETY: restoring a default action and raising a signal touch no memory of ours.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
    exit_code_of(signal).into()
}

extern "C" fn on_signal(signal: c_int, info: *mut siginfo_t, _: *mut c_void) {
    // SAFETY: with SA_SIGINFO, the kernel passes a valid `siginfo_t`.
    let is_from_terminal =
        matches!(signal, SIGINT | SIGQUIT) && !was_sent_by_process(unsafe { &*info });
    // The terminal signals the whole process group, so the command has had that one.
    if !is_from_terminal || CHILD.load(SeqCst) == 0 {
        PENDING.store(signal, SeqCst);
        forward_pending();
    }
}

/// On Linux the sender's id is also 0 when it is outside our container, so the code decides.
fn was_sent_by_process(info: &siginfo_t) -> bool {
    // SAFETY: the field is a plain integer, whichever signal this is.
    if cfg!(target_os = "linux") {
        info.si_code <= 0
    } else {
        unsafe { info.si_pid() != 0 }
    }
}

fn forward_pending() {
    if let Some(child) = Pid::from_raw(CHILD.load(SeqCst))
        && let Some(signal) = Signal::from_named_raw(PENDING.swap(0, SeqCst))
    {
        let _ = kill_process(child, signal);
    }
}
