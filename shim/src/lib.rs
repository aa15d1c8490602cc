//! Credential helpers for git, docker, kubectl and cargo.
