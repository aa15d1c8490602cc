//! Which provider, org, audience and workspace a request means.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use authd_proto::v1::{Ambient, Selection};
use authd_proto::{Error, Reason, Result};

use super::values::Words;
use super::{Config, Profile, Provider};

/// The most that an org, workspace, audience, resource and scopes may add up to.
const MAX_SELECTION_BYTES: usize = 4096;

/// What a token is for. An empty field is unset, and with all of them unset this is the login's own token.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Target {
    pub org: String,
    pub audience: String,
    pub resource: String,
    /// Sorted, with no repeats.
    pub scopes: Vec<String>,
}

impl Target {
    pub(crate) fn is_login(&self) -> bool {
        *self == Self::default()
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scopes = self.scopes.join(" ");
        let parts: Vec<String> = [
            ("org", &self.org),
            ("audience", &self.audience),
            ("resource", &self.resource),
            ("scope", &scopes),
        ]
        .iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(name, value)| format!("{name} `{value}`"))
        .collect();
        if parts.is_empty() {
            f.write_str("the login itself")
        } else {
            f.write_str(&parts.join(", "))
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Selected {
    pub provider: Arc<Provider>,
    /// Empty if no profile took part.
    pub profile: String,
    pub target: Target,
    pub workspace: String,
}

/// One source of a selection: the flags, the environment or a profile.
#[derive(Default)]
struct Layer<'a> {
    profile: &'a str,
    provider: &'a str,
    org: &'a str,
    workspace: &'a str,
    audience: &'a str,
    resource: &'a str,
    scopes: &'a [String],
}

impl<'a> Layer<'a> {
    fn of_profile(name: &'a str, profile: &'a Profile) -> Self {
        let Profile {
            provider,
            org,
            workspace,
            audience,
            resource,
            scopes,
            ..
        } = profile;
        Self {
            profile: name,
            provider,
            org,
            workspace,
            audience,
            resource,
            scopes,
        }
    }

    /// Fills what is unset from a weaker layer. One that names another provider has nothing to say, and
    /// the workspace of another org is not carried over.
    fn or(self, weaker: Self) -> Self {
        let differs = |a: &str, b: &str| !a.is_empty() && !b.is_empty() && a != b;
        let first = |a: &'a str, b: &'a str| if a.is_empty() { b } else { a };
        if differs(self.provider, weaker.provider) {
            return self;
        }
        Self {
            profile: first(self.profile, weaker.profile),
            provider: first(self.provider, weaker.provider),
            org: first(self.org, weaker.org),
            workspace: first(
                self.workspace,
                if differs(self.org, weaker.org) {
                    ""
                } else {
                    weaker.workspace
                },
            ),
            audience: first(self.audience, weaker.audience),
            resource: first(self.resource, weaker.resource),
            scopes: if self.scopes.is_empty() {
                weaker.scopes
            } else {
                self.scopes
            },
        }
    }
}

impl Config {
    /// Resolves a selection, with the directory's profile or else the default as its weakest layer.
    pub(crate) fn select(&self, selection: &Selection) -> Result<Selected> {
        let implied = self
            .directory_profile(selection)
            .or(self.default.profile.as_deref());
        self.select_over(selection, implied)
    }

    /// Resolves a selection, with `implied` standing in if it names no profile.
    pub(crate) fn select_over(
        &self,
        selection: &Selection,
        implied: Option<&str>,
    ) -> Result<Selected> {
        let unset = Ambient::default();
        let ambient = selection.ambient.as_ref().unwrap_or(&unset);
        let flags = Layer {
            profile: "",
            provider: selection.provider.trim(),
            org: selection.org.trim(),
            workspace: selection.workspace.trim(),
            audience: selection.audience.trim(),
            resource: selection.resource.trim(),
            scopes: &selection.scopes,
        };
        let Ambient {
            provider,
            org,
            workspace,
            audience,
            ..
        } = ambient;
        let environment = Layer {
            provider,
            org,
            workspace,
            audience,
            ..Layer::default()
        };

        let layer = if selection.profile.is_empty() {
            let name = Some(ambient.profile.as_str())
                .filter(|name| !name.is_empty())
                .or(implied);
            let profile = name.map(|name| self.profile(name).map(|p| Layer::of_profile(name, p)));
            flags
                .or(environment)
                .or(profile.transpose()?.unwrap_or_default())
        } else {
            let profile = Layer::of_profile(&selection.profile, self.profile(&selection.profile)?);
            if !flags.provider.is_empty() && flags.provider != profile.provider {
                let message = format!(
                    "profile `{}` is not for provider `{}`",
                    profile.profile, flags.provider
                );
                return Err(Error::new(Reason::Usage, message).with_remedy("name only one of them"));
            }
            flags.or(profile).or(environment)
        };
        self.finish(&layer)
    }

    /// The profile with the deepest directory that holds the caller's.
    pub(crate) fn directory_profile(&self, selection: &Selection) -> Option<&str> {
        let here = Path::new(&selection.ambient.as_ref()?.directory);
        self.profiles
            .iter()
            .flat_map(|(name, profile)| profile.directories.0.iter().map(move |dir| (name, dir)))
            .filter(|(_, dir)| here.starts_with(dir))
            .max_by_key(|(_, dir)| dir.as_os_str().len())
            .map(|(name, _)| name.as_str())
    }

    fn finish(&self, layer: &Layer<'_>) -> Result<Selected> {
        let values = [layer.org, layer.workspace, layer.audience, layer.resource];
        let values = values
            .into_iter()
            .chain(layer.scopes.iter().map(String::as_str));
        if values.clone().map(|value| value.len() + 1).sum::<usize>() > MAX_SELECTION_BYTES {
            let message =
                format!("the selection is longer than the limit of {MAX_SELECTION_BYTES} bytes");
            return Err(
                Error::new(Reason::LimitExceeded, message).with_remedy("ask for fewer scopes")
            );
        }
        if values.clone().any(|value| value.contains(char::is_control)) {
            return Err(
                Error::new(Reason::Usage, "the selection holds a control character")
                    .with_remedy("check the flags and the AUTHD_* variables"),
            );
        }
        let mut scopes = Words::split(layer.scopes).to_vec();
        scopes.sort();
        scopes.dedup();
        let (org, audience, resource) = (
            layer.org.into(),
            layer.audience.into(),
            layer.resource.into(),
        );
        Ok(Selected {
            provider: self.provider_or_default(layer.provider)?.clone(),
            profile: layer.profile.to_owned(),
            target: Target {
                org,
                audience,
                resource,
                scopes,
            },
            workspace: layer.workspace.to_owned(),
        })
    }

    fn provider_or_default(&self, name: &str) -> Result<&Arc<Provider>> {
        if let Some(name) = Some(name)
            .filter(|name| !name.is_empty())
            .or(self.default.provider.as_deref())
        {
            return self.provider(name);
        }
        let mut providers = self.providers.values();
        match (providers.next(), providers.next()) {
            (Some(only), None) => Ok(only),
            (None, _) => Err(Error::new(Reason::Config, "no provider is configured")
                .with_remedy("run `auth-client provider add NAME URL`")),
            _ => {
                let names = self
                    .providers
                    .keys()
                    .cloned()
                    .collect::<Vec<_>>()
                    .join(", ");
                Err(Error::new(
                    Reason::Usage,
                    format!("there are several providers: {names}"),
                )
                .with_remedy("name a provider or a profile, or run `auth-client profile use NAME`"))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CONFIG: &str = "
        default.profile = 'prod'
        provider.corp = { issuer = 'https://a.test', client_id = 'c' }
        provider.other = { issuer = 'https://b.test', client_id = 'c' }
        profile.prod = { provider = 'corp', org = 'acme', workspace = 'live', audience = 'api' }
        profile.src = { provider = 'corp', org = 'src', directories = '/no-such/src' }
        profile.deep = { provider = 'corp', org = 'deep', directories = '/no-such/src/deep' }";

    fn select(settings: &str) -> Result<String> {
        let (mut flags, mut ambient) = (Selection::default(), Ambient::default());
        for (name, value) in settings
            .split_whitespace()
            .filter_map(|setting| setting.split_once('='))
        {
            *match name {
                "--profile" => &mut flags.profile,
                "--provider" => &mut flags.provider,
                "--org" => &mut flags.org,
                "PROFILE" => &mut ambient.profile,
                "PROVIDER" => &mut ambient.provider,
                "ORG" => &mut ambient.org,
                "AUDIENCE" => &mut ambient.audience,
                _ => &mut ambient.directory,
            } = value.to_owned();
        }
        flags.ambient = Some(ambient);
        let it = crate::config::parse(CONFIG).unwrap().select(&flags)?;
        Ok(format!(
            "{}/{}/{}/{}",
            it.provider.name, it.target.org, it.workspace, it.target.audience
        ))
    }

    #[test]
    #[cfg(unix)]
    fn the_strongest_source_wins() {
        for (settings, expected) in [
            ("", "corp/acme/live/api"),
            ("cwd=/no-such/src/a", "corp/src//"),
            ("cwd=/no-such/src/deep/a", "corp/deep//"),
            ("cwd=/no-such/src-other", "corp/acme/live/api"),
            ("cwd=/no-such/src PROFILE=deep", "corp/deep//"),
            ("PROFILE=deep ORG=env", "corp/env//"),
            ("ORG=env --org=flag", "corp/flag//api"),
            ("ORG=env AUDIENCE=x --profile=src", "corp/src//x"),
            ("--provider=other", "other///"),
            (
                "PROVIDER=other ORG=env --profile=prod",
                "corp/acme/live/api",
            ),
        ] {
            assert_eq!(select(settings).unwrap(), expected, "{settings}");
        }
    }

    #[test]
    fn contradictions_and_unknown_names_are_errors() {
        assert_eq!(
            select("--profile=prod --provider=other")
                .unwrap_err()
                .reason(),
            Reason::Usage
        );
        assert_eq!(select("PROFILE=nope").unwrap_err().reason(), Reason::Config);
        assert_eq!(select("--org=a\x1b").unwrap_err().reason(), Reason::Usage);
        assert_eq!(
            select(&format!("--org={}", "a".repeat(5000)))
                .unwrap_err()
                .reason(),
            Reason::LimitExceeded
        );
    }
}
