//! What came of asking for the daemon.

/// The answer of a service's `start`.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Started {
    /// The manager has started the daemon, which may not listen yet.
    #[cfg_attr(windows, allow(dead_code, reason = "Windows has no manager to ask"))]
    ByManager,
    /// There is no manager to ask.
    NoManager,
}
