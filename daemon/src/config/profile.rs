//! `[profile.NAME]`: a selection with a name.

use std::path::{Path, PathBuf};

use authd_proto::{Error, Reason, Result};
use serde::Deserialize;

use super::mistake::{Mistake, check_known, make_absolute};
use super::target::{BadValue, NonBlank, Scopes, Target};
use super::values::{Paths, Words};

/// A profile whose table has passed every check.
#[derive(Debug)]
pub(crate) struct Profile {
    pub provider: NonBlank,
    pub target: Target,
    /// The target's scopes in the file's order, for showing.
    pub scopes_as_written: Words,
    pub workspace: Option<NonBlank>,
    pub directories: Vec<PathBuf>,
    pub confirm: bool,
    /// A key whose value cannot be used. It fails this profile alone, and not the whole file.
    bad_value: Option<(&'static str, BadValue)>,
}

impl Profile {
    /// Fails if the profile has a blank value, which must not pass for one that is not set.
    pub(crate) fn check_usable(&self, name: &str) -> Result<()> {
        let Some((key, problem)) = self.bad_value else {
            return Ok(());
        };

        let message = format!("`{key}` of profile `{name}` {problem}");
        let remedy = format!(
            "fill it in with `auth-client profile set {name} {key}=VALUE`, or remove it with \
             `--unset {key}`"
        );
        Err(Error::new(Reason::Config, message).with_remedy(remedy))
    }
}

/// The table as it is written.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ProfileTable {
    provider: String,
    org: Option<String>,
    workspace: String,
    audience: Option<String>,
    resource: Option<String>,
    scopes: Words,
    directories: Paths,
    confirm: bool,
}

impl ProfileTable {
    /// Checks the table. `usual_provider` stands in if it names none of the `providers`.
    pub(super) fn check(
        self,
        name: &str,
        providers: &[String],
        usual_provider: Option<&str>,
        dir: &Path,
    ) -> Result<Profile, Mistake> {
        let provider = NonBlank::new(&self.provider)
            .or_else(|_| NonBlank::new(usual_provider.unwrap_or_default()))
            .map_err(|_| Mistake::at("provider", format!("profile `{name}` needs a `provider`")))?;
        check_known("provider", "provider", &provider, providers)?;

        let mut directories = self.directories.0;
        for directory in &mut directories {
            make_absolute("directories", directory, dir)?;
            // Callers send their working directory with its links resolved.
            *directory = crate::platform::resolve_links(directory);
        }

        let mut values = Values::default();
        let target = Target {
            org: values.text("org", self.org.as_deref()),
            audience: values.text("audience", self.audience.as_deref()),
            resource: values.text("resource", self.resource.as_deref()),
            scopes: values
                .note("scopes", Scopes::new(&self.scopes))
                .unwrap_or_default(),
        };
        // A workspace is no part of a token, so an empty one widens nothing.
        let workspace = Some(self.workspace.as_str()).filter(|text| !text.is_empty());

        Ok(Profile {
            provider,
            target,
            scopes_as_written: self.scopes,
            workspace: values.text("workspace", workspace),
            directories,
            confirm: self.confirm,
            bad_value: values.first_bad,
        })
    }
}

/// Reads a profile's values, and remembers the first bad one.
#[derive(Default)]
struct Values {
    first_bad: Option<(&'static str, BadValue)>,
}

impl Values {
    fn text(&mut self, key: &'static str, written: Option<&str>) -> Option<NonBlank> {
        self.note(key, NonBlank::new(written?))
    }

    fn note<T>(&mut self, key: &'static str, parsed: Result<T, BadValue>) -> Option<T> {
        if let Err(problem) = &parsed {
            self.first_bad.get_or_insert((key, *problem));
        }
        parsed.ok()
    }
}
