//! From an entry of the journal back to the edit that it records.

use super::aws::Aws;
use super::cargo::Cargo;
use super::docker::Registry;
use super::git::Git;
use super::go::Go;
use super::journal::Record;
use super::kubectl::Kubectl;
use super::mcp::Entry;
use super::pnpm;
use super::python::{Index, Installer};
use super::tool::{Edit, Kind};

/// An edit that can be looked for and reverted. It lacks the options that applying it would need.
pub(super) fn edit(record: &Record) -> Edit {
    let target = &record.name.target;
    let path = &record.path;

    match record.name.kind {
        Kind::Aws => Edit::new(Aws::named(target), path),
        Kind::Cargo => Edit::new(Cargo::named(target), path),
        Kind::Claude | Kind::Codex | Kind::Mcp => {
            Edit::new(Entry::named(record.name.clone()), path)
        }
        Kind::Docker | Kind::Podman => Edit::new(Registry(record.name.clone()), path),
        Kind::Git => Edit::new(Git::named(target), path),
        Kind::Go => Edit::new(Go::named(target), path),
        Kind::Kubectl => Edit::new(Kubectl::named(target), path),
        Kind::Pip => Edit::new(Index::new(Installer::Pip, target), path),
        Kind::Pnpm => pnpm::recorded(target, path),
        Kind::Uv => Edit::new(Index::new(Installer::Uv, target), path),
    }
}
