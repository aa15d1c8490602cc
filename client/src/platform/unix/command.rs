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

/// The signals that are passed on to the command.
const FORWARDED: [c_int; 7] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM];

/// The supervised command's id, or 0.
static CHILD: AtomicI32 = AtomicI32::new(0);
/// A signal that has not been passed on yet, or 0.
static PENDING: AtomicI32 = AtomicI32::new(0);

/// A command for `program`, which the system finds on `PATH` as a shell would.
pub(crate) fn command(program: &OsStr) -> Command {
    Command::new(program)
}

/// Becomes the command, or else [`supervise`]s it.
pub(crate) async fn hand_over(mut command: Command) -> io::Result<ExitStatus> {
    // A daemon that we started would become the command's child, and hang one that waits for all.
    if has_children() {
        return supervise(command).await;
    }

    Err(command.exec())
}

/// Runs the command to its end, and passes on the signals that this process gets meanwhile.
pub(crate) async fn supervise(command: Command) -> io::Result<ExitStatus> {
    for signal in FORWARDED.into_iter().filter(|signal| !is_ignored(*signal)) {
        catch(signal);
    }

    let mut child = tokio::process::Command::from(command).spawn()?;
    CHILD.store(child.id().map_or(0, u32::cast_signed), SeqCst);
    forward_pending();

    let status = child.wait().await;
    CHILD.store(0, SeqCst);
    status
}

/// Like [`supervise`], for a process that goes on afterwards: its signals are then as before.
pub(crate) async fn run_in_foreground(command: Command) -> io::Result<ExitStatus> {
    let caught = FORWARDED.map(|signal| (!is_ignored(signal)).then_some(signal));
    let status = supervise(command).await;

    for signal in caught.into_iter().flatten() {
        // SAFETY: restoring a default action touches no memory of ours.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    status
}

/// Ends as the command did: with its exit code, or of the same signal.
pub(crate) fn exit_like(status: ExitStatus) -> ExitCode {
    let Some(signal) = status.signal() else {
        let code = status.code().and_then(|code| u8::try_from(code).ok());
        return code.map_or(ExitCode::FAILURE, ExitCode::from);
    };

    // Our core would hold a token, and say nothing of the command's fault.
    let no_core = Rlimit {
        current: Some(0),
        maximum: Some(0),
    };
    let _ = setrlimit(Resource::Core, no_core);

    // SAFETY: restoring a default action and raising a signal touch no memory of ours.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
    exit_code_of(signal).into()
}

fn has_children() -> bool {
    let peek = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    waitid(WaitId::All, peek).is_ok()
}

/// Makes [`on_signal`] the handler of a signal.
fn catch(signal: c_int) {
    // SAFETY: a zeroed `sigaction` is valid, and the handler only uses atomics and `kill`.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_signal as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
        libc::sigaction(signal, &raw const action, std::ptr::null_mut());
    }
}

extern "C" fn on_signal(signal: c_int, info: *mut siginfo_t, _: *mut c_void) {
    // SAFETY: with SA_SIGINFO, the kernel passes a valid `siginfo_t`.
    let info = unsafe { &*info };

    // The terminal signals the whole process group, so a running command has had that one.
    let is_from_terminal = matches!(signal, SIGINT | SIGQUIT) && !was_sent_by_process(info);
    if is_from_terminal && CHILD.load(SeqCst) != 0 {
        return;
    }

    PENDING.store(signal, SeqCst);
    forward_pending();
}

/// Whether a process sent the signal, as opposed to the kernel.
fn was_sent_by_process(info: &siginfo_t) -> bool {
    // On Linux the sender's id is also 0 when it is outside our container, so the code decides.
    if cfg!(target_os = "linux") {
        return info.si_code <= 0;
    }

    // SAFETY: the field is a plain integer, whichever signal this is.
    unsafe { info.si_pid() != 0 }
}

/// Sends the pending signal to the command, if there are both.
fn forward_pending() {
    let Some(child) = Pid::from_raw(CHILD.load(SeqCst)) else {
        return;
    };

    let pending = PENDING.swap(0, SeqCst);
    if let Some(signal) = Signal::from_named_raw(pending) {
        let _ = kill_process(child, signal);
    }
}
