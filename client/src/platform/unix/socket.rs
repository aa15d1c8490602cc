//! Connecting, and checking whose socket it is.

use std::io::{self, ErrorKind};
use std::time::Duration;

use authd_proto::Address;
use tokio::net::UnixStream;

const FULL_BACKLOG_PAUSE: Duration = Duration::from_millis(5);

/// What Linux reports for every user that has no id in the caller's user namespace.
const OVERFLOW_UID: u32 = 65534;

/// Connects to a socket that this user listens on, or gives `None` if nobody listens. The caller sets the
/// deadline.
pub(crate) async fn connect(address: &Address) -> io::Result<Option<UnixStream>> {
    let stream = loop {
        match UnixStream::connect(address.path()).await {
            Ok(stream) => break stream,
            Err(cause) => match cause.kind() {
                ErrorKind::WouldBlock => tokio::time::sleep(FULL_BACKLOG_PAUSE).await,
                ErrorKind::NotFound | ErrorKind::ConnectionRefused | ErrorKind::ConnectionReset => {
                    return Ok(None);
                }
                _ => return Err(cause),
            },
        }
    };
    check_owner(
        stream.peer_cred()?.uid(),
        authd_proto::platform::uid(),
        is_every_user_mapped,
    )?;
    Ok(Some(stream))
}

fn check_owner(peer: u32, own: u32, is_every_user_mapped: fn() -> bool) -> io::Result<()> {
    if peer != own {
        return Err(io::Error::other(format!(
            "it belongs to another user (uid {peer}, and yours is {own})"
        )));
    }
    if peer == OVERFLOW_UID && !is_every_user_mapped() {
        return Err(io::Error::other(format!(
            "in a user namespace, uid {peer} could be any other user"
        )));
    }
    Ok(())
}

fn is_every_user_mapped() -> bool {
    !cfg!(target_os = "linux")
        || std::fs::read_to_string("/proc/self/uid_map")
            .is_ok_and(|map| map.split_whitespace().eq(["0", "0", "4294967295"]))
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
