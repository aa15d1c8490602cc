//! The per-user token broker.
