//! Connecting, and checking whose pipe it is.

use std::io;
use std::os::windows::io::AsHandle;
use std::time::{Duration, Instant};

use authd_proto::Address;
use authd_proto::platform::security::{Descriptor, own_sid};
use tokio::net::windows::named_pipe::{ClientOptions, NamedPipeClient};
use windows_sys::Win32::Foundation::{ERROR_PIPE_BUSY, ERROR_PIPE_NOT_CONNECTED};
use windows_sys::Win32::Storage::FileSystem::SECURITY_IDENTIFICATION;

/// Every instance is taken until the daemon has made the next.
const BUSY_PAUSE: Duration = Duration::from_millis(2);

/// A daemon that is stopping makes no next one, so a pipe that is busy for this long has no listener.
const BUSY_TIME: Duration = Duration::from_secs(5);

/// Connects to a pipe that this user owns, or gives `None` if nobody listens. The caller sets the deadline.
pub async fn connect(address: &Address) -> io::Result<Option<NamedPipeClient>> {
    let start = Instant::now();
    let pipe = loop {
        // The server may learn who we are, and may not act as us.
        match ClientOptions::new()
            .security_qos_flags(SECURITY_IDENTIFICATION)
            .open(address.path())
        {
            Ok(pipe) => break pipe,
            Err(cause) if is(&cause, ERROR_PIPE_BUSY) && start.elapsed() > BUSY_TIME => {
                return Ok(None);
            }
            Err(cause) if is(&cause, ERROR_PIPE_BUSY) => tokio::time::sleep(BUSY_PAUSE).await,
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(cause) => return Err(cause),
        }
    };
    // Only an administrator can give an object to another user, so the owner is who made it.
    let owner = match Descriptor::of_handle(pipe.as_handle()) {
        Err(cause) if is(&cause, ERROR_PIPE_NOT_CONNECTED) => return Ok(None),
        descriptor => descriptor?.owner()?,
    };
    let own = own_sid()?;
    if owner != own {
        return Err(io::Error::other(format!(
            "it belongs to another user ({owner}, and you are {own})"
        )));
    }
    Ok(Some(pipe))
}

fn is(error: &io::Error, code: u32) -> bool {
    error.raw_os_error() == Some(code.cast_signed())
}
