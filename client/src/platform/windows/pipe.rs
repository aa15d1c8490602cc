//! Connecting, and checking whose pipe it is.

use std::io;
use std::os::windows::io::AsHandle;
use std::time::{Duration, Instant};

use authd_proto::Address;
use authd_proto::platform::security::{Descriptor, own_sid};
use tokio::net::windows::named_pipe::{ClientOptions, NamedPipeClient};
use windows_sys::Win32::Foundation::{ERROR_PIPE_BUSY, ERROR_PIPE_NOT_CONNECTED};
use windows_sys::Win32::Storage::FileSystem::SECURITY_IDENTIFICATION;

/// The pause between tries while every instance is taken, until the daemon has made the next.
const BUSY_PAUSE: Duration = Duration::from_millis(2);

/// A pipe that is busy for this long has no listener: a daemon that is stopping makes no next one.
const BUSY_TIME: Duration = Duration::from_secs(5);

/// Connects to a pipe that this user owns, or gives `None` if nobody listens. The caller sets the
/// deadline.
pub(crate) async fn connect(address: &Address) -> io::Result<Option<NamedPipeClient>> {
    let Some(pipe) = connect_to_anyone(address).await? else {
        return Ok(None);
    };

    // Only an administrator can give an object to another user, so the owner is who made it.
    let owner = match Descriptor::of_handle(pipe.as_handle()) {
        Ok(descriptor) => descriptor.owner()?,
        Err(cause) if is(&cause, ERROR_PIPE_NOT_CONNECTED) => return Ok(None),
        Err(cause) => return Err(cause),
    };

    let own = own_sid()?;
    if owner != own {
        let message = format!("it belongs to another user ({owner}, and you are {own})");
        return Err(io::Error::other(message));
    }
    Ok(Some(pipe))
}

/// Always false: Windows has one code for a sandbox's refusal and for another user's.
pub(crate) fn is_sandbox_refusal(_error: &io::Error) -> bool {
    false
}

async fn connect_to_anyone(address: &Address) -> io::Result<Option<NamedPipeClient>> {
    let mut options = ClientOptions::new();
    // The server may learn who we are, and may not act as us.
    options.security_qos_flags(SECURITY_IDENTIFICATION);

    let start = Instant::now();
    while start.elapsed() <= BUSY_TIME {
        match options.open(address.path()) {
            Ok(pipe) => return Ok(Some(pipe)),
            Err(cause) if is(&cause, ERROR_PIPE_BUSY) => tokio::time::sleep(BUSY_PAUSE).await,
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(cause) => return Err(cause),
        }
    }

    Ok(None)
}

fn is(error: &io::Error, code: u32) -> bool {
    error.raw_os_error() == Some(code.cast_signed())
}
