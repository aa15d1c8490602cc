//! Connecting, and checking whose socket it is.

use std::io::{self, ErrorKind};
use std::time::Duration;

use authd_proto::Address;
use tokio::net::UnixStream;

const FULL_BACKLOG_PAUSE: Duration = Duration::from_millis(5);

/// What Linux reports for every user that has no id in the caller's user namespace.
const OVERFLOW_UID: u32 = 65534;

/// Connects to a socket that this user listens on, or gives `None` if nobody listens. The caller
/// sets the deadline.
pub(crate) async fn connect(address: &Address) -> io::Result<Option<UnixStream>> {
    let Some(stream) = connect_to_anyone(address).await? else {
        return Ok(None);
    };

    let peer = stream.peer_cred()?.uid();
    check_owner(peer, authd_proto::platform::uid(), is_every_user_mapped)?;
    Ok(Some(stream))
}

/// Whether connecting failed as it does in a sandbox. A file's own permissions give another code.
pub(crate) fn is_sandbox_refusal(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::EPERM)
}

async fn connect_to_anyone(address: &Address) -> io::Result<Option<UnixStream>> {
    loop {
        let cause = match UnixStream::connect(address.path()).await {
            Ok(stream) => return Ok(Some(stream)),
            Err(cause) => cause,
        };

        match cause.kind() {
            ErrorKind::WouldBlock => tokio::time::sleep(FULL_BACKLOG_PAUSE).await,
            ErrorKind::NotFound | ErrorKind::ConnectionRefused | ErrorKind::ConnectionReset => {
                return Ok(None);
            }
            _ => return Err(cause),
        }
    }
}

fn check_owner(peer: u32, own: u32, is_every_user_mapped: fn() -> bool) -> io::Result<()> {
    if peer != own {
        let message = format!("it belongs to another user (uid {peer}, and yours is {own})");
        return Err(io::Error::other(message));
    }
    if peer == OVERFLOW_UID && !is_every_user_mapped() {
        let message = format!("in a user namespace, uid {peer} could be any other user");
        return Err(io::Error::other(message));
    }

    Ok(())
}

/// Whether every user has an id here, as outside any user namespace.
fn is_every_user_mapped() -> bool {
    if !cfg!(target_os = "linux") {
        return true;
    }

    let map = std::fs::read_to_string("/proc/self/uid_map").unwrap_or_default();
    map.split_whitespace().eq(["0", "0", "4294967295"])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_socket_known_to_be_ours_passes() {
        assert!(check_owner(1000, 1000, || false).is_ok());
        assert!(check_owner(0, 1000, || true).is_err());
        assert!(check_owner(1000, 0, || true).is_err());
        assert!(check_owner(OVERFLOW_UID, OVERFLOW_UID, || true).is_ok());
        assert!(check_owner(OVERFLOW_UID, OVERFLOW_UID, || false).is_err());
    }
}
