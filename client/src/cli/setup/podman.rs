//! The files that podman, skopeo and buildah read before docker's config.
//!
//! They stop at the first file that knows a registry, so an earlier `podman login` hides our helper.

use std::path::{Path, PathBuf};

use super::json::Object;
use super::places::{path_from, path_in};
use super::text_file::TextFile;

/// The variable that names a file for them to read in place of the usual ones.
const CHOSEN_FILE: &str = "REGISTRY_AUTH_FILE";

const HUB: &str = "docker.io";
const HUB_ALIASES: [&str; 2] = ["index.docker.io", "registry-1.docker.io"];

/// Each file that may have been given our helper.
pub(super) fn files() -> Vec<PathBuf> {
    let persistent = path_from("XDG_CONFIG_HOME", ".config").ok();
    let persistent = persistent.map(|dir| dir.join("containers/auth.json"));

    [path_in(CHOSEN_FILE), session_file(), persistent]
        .into_iter()
        .flatten()
        .collect()
}

/// The files that would keep them from asking our helper about a registry.
pub(super) fn files_in_the_way(registry: &str) -> Vec<PathBuf> {
    let registry = registry_name(registry);
    files()
        .into_iter()
        .filter(|path| is_in_the_way(path, registry))
        .collect()
}

/// What they call the registry that a key stands for, which may have a scheme and a path.
pub(super) fn registry_name(key: &str) -> &str {
    let without_scheme = key.split_once("://").map_or(key, |(_, rest)| rest);
    let host = without_scheme.split('/').next().unwrap_or_default();

    if HUB_ALIASES.contains(&host) {
        HUB
    } else {
        host
    }
}

/// Whether a file knows the registry, or is the only one read, and does not name our helper for it.
/// One that cannot be read stops them whatever we do.
fn is_in_the_way(path: &Path, registry: &str) -> bool {
    let Ok(file) = TextFile::open(path) else {
        return false;
    };
    let Ok(root) = Object::parse(file.text()) else {
        return false;
    };
    let (Ok(helpers), Ok(logins)) = (root.child("credHelpers"), root.child("auths")) else {
        return false;
    };

    if let Some(helper) = helpers.get(registry) {
        return helper != "\"authd\"";
    }
    let has_login = logins.keys().any(|key| registry_name(key) == registry);
    has_login || path_in(CHOSEN_FILE).as_deref() == Some(path)
}

/// The file that `podman login` writes on Linux. It goes when the session ends.
#[cfg(target_os = "linux")]
#[allow(clippy::unnecessary_wraps, reason = "other systems have no such file")]
fn session_file() -> Option<PathBuf> {
    let uid = authd_proto::platform::uid();

    Some(match path_in("XDG_RUNTIME_DIR") {
        Some(dir) => dir.join("containers/auth.json"),
        None => format!("/run/containers/{uid}/auth.json").into(),
    })
}

#[cfg(not(target_os = "linux"))]
fn session_file() -> Option<PathBuf> {
    None
}
