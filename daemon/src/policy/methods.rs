//! Which methods are served on a restricted socket, and while the daemon is locked.

use authd_proto::Result;

use super::access::denied;
use crate::caller::SocketKind;

/// An unknown method's name is cut to this in the error.
const MAX_METHOD_CHARS: usize = 64;

/// Any other method, a new one included, is refused on a restricted socket.
const RESTRICTED_METHODS: [&str; 10] = [
    "GetAwsCredentials",
    "GetToken",
    "WatchToken",
    "GetHostCredential",
    "DropHostToken",
    "GetStatus",
    "ListProfiles",
    "ListHosts",
    "ResolveSelection",
    "GetDaemonInfo",
];

/// Those that hand out tokens refuse by themselves, with an audit line.
const LOCKED_METHODS: [&str; 9] = [
    "GetAwsCredentials",
    "Unlock",
    "GetStatus",
    "GetDaemonInfo",
    "Doctor",
    "Shutdown",
    "GetToken",
    "WatchToken",
    "GetHostCredential",
];

pub(super) fn check_socket(socket: &SocketKind, method: &str) -> Result<()> {
    if !socket.is_restricted() || RESTRICTED_METHODS.contains(&method) {
        return Ok(());
    }

    let method: String = method.chars().take(MAX_METHOD_CHARS).collect();
    Err(denied(&format!("`{method}` is not served")))
}

pub(super) fn is_served_while_locked(method: &str) -> bool {
    LOCKED_METHODS.contains(&method)
}
