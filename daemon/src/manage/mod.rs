//! Changing the config without an editor: providers, profiles and host rules.

mod add_provider;
mod api;
mod check;
mod hosts;
mod keys;
mod locate;
mod new_provider;
mod profiles;
mod providers;
mod resource;

use authd_proto::{Error, Reason, Result};

pub(crate) use check::check_config;
pub(crate) use hosts::HostEditor;
pub(crate) use profiles::ProfileEditor;
pub(crate) use providers::ProviderEditor;

use crate::config::check_name;

/// Checks that a new table's name is valid, and not taken.
fn check_new(kind: &str, name: &str, exists: bool) -> Result<()> {
    check_name(name).map_err(|cause| Error::new(Reason::Usage, cause))?;
    if !exists {
        return Ok(());
    }

    let remedy =
        format!("choose another name, or change it with `auth-client {kind} set {name} KEY=VALUE`");
    Err(Error::new(Reason::Usage, format!("{kind} `{name}` already exists")).with_remedy(remedy))
}

/// Checks that a table that is to be removed has no `users`.
fn check_unused(kind: &str, name: &str, users: impl Iterator<Item = String>) -> Result<()> {
    let users: Vec<String> = users.collect();
    if users.is_empty() {
        return Ok(());
    }

    let message = format!("{kind} `{name}` is used by {}", users.join(", "));
    Err(Error::new(Reason::Usage, message).with_remedy("remove or change those first"))
}
