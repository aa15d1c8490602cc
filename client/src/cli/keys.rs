//! What `provider set` and `profile set` share: keys of a table, given as `KEY=VALUE`.

use std::path::Path;

use authd_proto::{Result, v1};

use super::errors::{failed, usage};
use super::flags::parse_non_blank;
use super::output::{say, warn};

/// A key's dotted path, and its value.
pub(super) type Setting = (String, String);

#[derive(clap::Args)]
pub(super) struct Changes {
    /// A key of its table in config.toml, and the new value
    #[arg(value_name = "KEY=VALUE", value_parser = parse_setting)]
    pub settings: Vec<Setting>,
    /// Remove a key, so that its default applies again; may be repeated
    #[arg(long, value_name = "KEY", value_parser = parse_non_blank)]
    unset: Vec<String>,
}

impl Changes {
    pub(super) fn is_empty(&self) -> bool {
        self.settings.is_empty() && self.unset.is_empty()
    }

    /// The request to make them in the table `name`.
    pub(super) fn request(self, name: &str) -> Result<v1::SetKeysRequest> {
        let mut request = v1::SetKeysRequest {
            name: name.to_owned(),
            unset: self.unset,
            ..v1::SetKeysRequest::default()
        };

        for (key, mut value) in self.settings {
            if request.settings.contains_key(&key) || request.unset.contains(&key) {
                return Err(usage(format!("`{key}` is given twice"), "give it once"));
            }
            if is_one_path(&key, &value) {
                if key == "directories" && value.contains(',') {
                    let message = "a comma does not separate directories";
                    return Err(usage(message, "give --directory for each"));
                }
                value = parse_path(&value).map_err(failed(format!("cannot find {value}")))?;
            }
            request.settings.insert(key, value);
        }
        Ok(request)
    }
}

/// Says what came of a request to change the `kind` of table called `name`.
pub(super) fn announce(kind: &str, name: &str, reply: &v1::SetKeysResponse) {
    if reply.changed {
        say(format!("changed {kind} {name}"));
    } else {
        say(format!("{kind} {name} was already so"));
    }
    warn("", &reply.warnings);
}

/// Reads `KEY=VALUE`.
pub(super) fn parse_setting(text: &str) -> Result<Setting, &'static str> {
    match text.split_once('=') {
        Some((key, value)) if !key.trim().is_empty() => {
            Ok((key.trim().to_owned(), value.trim().to_owned()))
        }
        _ => Err("use KEY=VALUE"),
    }
}

/// Reads a path. The daemon does not share our working directory, so a relative one is resolved
/// here.
pub(super) fn parse_path(text: &str) -> std::io::Result<String> {
    parse_non_blank(text).map_err(std::io::Error::other)?;
    if text.starts_with('~') || Path::new(text).is_absolute() {
        return Ok(text.to_owned());
    }

    // Only a directory's links are resolved: a file's may be repointed when its secret is rotated.
    let path = match std::fs::canonicalize(text) {
        Ok(resolved) if resolved.is_dir() => resolved,
        _ => std::path::absolute(text)?,
    };
    Ok(path.to_string_lossy().into_owned())
}

fn is_one_path(key: &str, value: &str) -> bool {
    let takes_path = (key.ends_with("_file") && !key.contains('.')) || key == "directories";
    takes_path && !value.is_empty() && !value.starts_with('[')
}
