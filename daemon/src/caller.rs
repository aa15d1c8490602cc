//! Who is at the other end of a connection, and which socket they came through.

/// The main socket's name in the audit log. No `[socket]` table may take it.
pub(crate) const MAIN_SOCKET: &str = "main";

/// The process at the other end of a connection. It is known to be this user's.
#[derive(Debug)]
pub(crate) struct Caller {
    pub socket: SocketKind,
    pub pid: Option<u32>,
    /// The executable at the time of connecting, or empty.
    pub program: String,
}

/// The socket that a caller came through.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum SocketKind {
    Main,
    /// A `[socket.NAME]`. Its profiles are looked up at each request, so an edit holds for open
    /// connections too.
    Configured(String),
    /// A socket made for one command by `exec --only`.
    Lent {
        name: String,
        profiles: Vec<String>,
    },
}

impl SocketKind {
    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Main => MAIN_SOCKET,
            Self::Configured(name) | Self::Lent { name, .. } => name,
        }
    }

    /// Whether the socket serves only some profiles.
    pub(crate) fn is_restricted(&self) -> bool {
        *self != Self::Main
    }
}
