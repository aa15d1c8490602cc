//! The gRPC server on the daemon's sockets.

mod connection;
mod service;
mod sockets;

pub(crate) use sockets::Sockets;

use crate::policy::SocketKind;

/// Who is at the other end of a connection. They are known to be this user.
#[derive(Debug)]
pub(crate) struct Caller {
    pub socket: SocketKind,
    pub pid: Option<u32>,
    /// The executable at the time of connecting, or empty.
    pub program: String,
}
