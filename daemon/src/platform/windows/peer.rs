//! Who is at the other end of a pipe.

use std::io;
use std::os::windows::io::{AsHandle, AsRawHandle, BorrowedHandle, FromRawHandle, OwnedHandle};
use std::ptr::null_mut;

use authd_proto::platform::security::{own_sid, user_of_process, user_of_token};
use authd_proto::platform::{check, open_process};
use windows_sys::Win32::Security::{RevertToSelf, TOKEN_QUERY};
use windows_sys::Win32::System::Pipes::ImpersonateNamedPipeClient;
use windows_sys::Win32::System::Threading::{
    GetCurrentThread, OpenThreadToken, PROCESS_QUERY_LIMITED_INFORMATION,
};

/// Who the pipe's client is, if not this user.
pub(super) fn stranger(pipe: BorrowedHandle<'_>, pid: Option<u32>) -> io::Result<Option<String>> {
    // A client that connects anonymously lends no token, so its process is asked.
    let user = user_of_client(pipe).ok().or_else(|| user_of_pid(pid?));

    Ok(match user {
        Some(sid) if sid == own_sid()? => None,
        Some(sid) => Some(sid),
        None => Some("an unknown SID".into()),
    })
}

/// The user in the token that the client opened the pipe with.
fn user_of_client(pipe: BorrowedHandle<'_>) -> io::Result<String> {
    let mut token = null_mut();

    // SAFETY: the handle is open, the token has no other owner, and the thread is itself again
    // before it goes on.
    let token = unsafe {
        check(ImpersonateNamedPipeClient(pipe.as_raw_handle()))?;
        let thread = GetCurrentThread();
        let opened = check(OpenThreadToken(thread, TOKEN_QUERY, 1, &raw mut token));
        let reverted = check(RevertToSelf());
        if reverted.is_err() {
            // Every later request would run as this client.
            std::process::abort();
        }
        opened?;
        OwnedHandle::from_raw_handle(token)
    };

    user_of_token(token.as_handle())
}

fn user_of_pid(pid: u32) -> Option<String> {
    let process = open_process(pid, PROCESS_QUERY_LIMITED_INFORMATION).ok()?;
    user_of_process(process.as_handle()).ok()
}
