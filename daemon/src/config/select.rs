//! Which provider, org, audience and workspace a selection means under this config.

use std::sync::Arc;

use authd_proto::{Error, Reason, Result};

use super::selection::{Choices, Selection, conflict};
use super::target::{NonBlank, Target};
use super::{Config, Provider};

/// The most that an org, workspace, audience, resource and scopes may add up to.
const MAX_SELECTION_BYTES: usize = 4096;

/// A selection, resolved.
#[derive(Clone, Debug)]
pub(crate) struct Selected {
    pub provider: Arc<Provider>,
    /// The profile that took part, if one did.
    pub profile: Option<NonBlank>,
    pub target: Target,
    pub workspace: Option<NonBlank>,
}

impl Config {
    /// Resolves a selection. If it names no profile, the directory's or the default stands in.
    pub(crate) fn select(&self, selection: &Selection) -> Result<Selected> {
        let implied = self
            .directory_profile(selection)
            .or(self.default.profile.as_deref())
            .filter(|_| !selection.ignores_default);
        self.select_over(selection, implied)
    }

    /// Resolves a selection. If it names no profile, `implied` stands in.
    pub(crate) fn select_over(
        &self,
        selection: &Selection,
        implied: Option<&str>,
    ) -> Result<Selected> {
        let flags = selection.flags.clone();
        let mut environment = selection.environment.clone();
        let profile_variable = environment.profile.take();

        // A profile that a flag names outranks the environment. Any other is the weakest source.
        if let Some(name) = &selection.flags.profile {
            let profile = self.choices_of(name)?;
            check_same_provider(name, &profile, &flags)?;
            return self.resolve(flags.or(profile).or(environment));
        }

        let profile = match profile_variable.as_deref().or(implied) {
            Some(name) => self.choices_of(name)?,
            None => Choices::default(),
        };
        self.resolve(flags.or(environment).or(profile))
    }

    /// The profile with the deepest directory that holds the caller's.
    pub(crate) fn directory_profile(&self, selection: &Selection) -> Option<&str> {
        let here = selection.directory.as_ref()?;

        self.profiles
            .iter()
            .flat_map(|(name, profile)| profile.directories.iter().map(move |dir| (name, dir)))
            .filter(|(_, dir)| here.starts_with(dir))
            .max_by_key(|(_, dir)| dir.as_os_str().len())
            .map(|(name, _)| name.as_str())
    }

    fn choices_of(&self, name: &str) -> Result<Choices> {
        let profile = self.profile(name)?;
        profile.check_usable(name)?;

        Ok(Choices {
            profile: NonBlank::new(name).ok(),
            provider: Some(profile.provider.clone()),
            workspace: profile.workspace.clone(),
            target: profile.target.clone(),
        })
    }

    fn resolve(&self, choices: Choices) -> Result<Selected> {
        check_size(&choices)?;
        let provider = self.provider_or_default(choices.provider.as_deref())?;

        Ok(Selected {
            provider: provider.clone(),
            profile: choices.profile,
            target: choices.target,
            workspace: choices.workspace,
        })
    }

    fn provider_or_default(&self, name: Option<&str>) -> Result<&Arc<Provider>> {
        if let Some(name) = name.or(self.default.provider.as_deref()) {
            return self.provider(name);
        }

        let mut providers = self.providers.values();
        let Some(first) = providers.next() else {
            return Err(
                Error::new(Reason::Config, "no provider is configured").with_remedy(
                    "run `auth-client login` at a terminal, or `auth-client provider add NAME URL`",
                ),
            );
        };
        if providers.next().is_none() {
            return Ok(first);
        }

        let names: Vec<&str> = self.providers.keys().map(String::as_str).collect();
        let message = format!("there are several providers: {}", names.join(", "));
        Err(Error::new(Reason::Usage, message)
            .with_remedy("name a provider or a profile, or run `auth-client profile use NAME`"))
    }
}

fn check_same_provider(name: &str, profile: &Choices, flags: &Choices) -> Result<()> {
    if !conflict(flags.provider.as_ref(), profile.provider.as_ref()) {
        return Ok(());
    }

    let provider = NonBlank::to_wire(flags.provider.as_ref());
    let message = format!("profile `{name}` is not for provider `{provider}`");
    Err(Error::new(Reason::Usage, message).with_remedy("name only one of them"))
}

fn check_size(choices: &Choices) -> Result<()> {
    let target = &choices.target;
    let names = target.apis().chain(&target.org).chain(&choices.workspace);
    let name_bytes: usize = names.map(|name| name.len() + 1).sum();
    let scope_bytes: usize = target.scopes.iter().map(|scope| scope.len() + 1).sum();
    if name_bytes + scope_bytes <= MAX_SELECTION_BYTES {
        return Ok(());
    }

    let message = format!("the selection is longer than the limit of {MAX_SELECTION_BYTES} bytes");
    Err(Error::new(Reason::LimitExceeded, message).with_remedy("ask for fewer scopes"))
}

#[cfg(test)]
mod tests {
    use authd_proto::v1::{self, Ambient};

    use super::*;

    const CONFIG: &str = "
        default.profile = 'prod'
        provider.corp = { issuer = 'https://a.test', client_id = 'c' }
        provider.other = { issuer = 'https://b.test', client_id = 'c' }
        profile.prod = { provider = 'corp', org = 'acme', workspace = 'live', audience = 'api' }
        profile.blank = { provider = 'corp', org = ' ' }
        profile.src = { provider = 'corp', org = 'src', directories = '/no-such/src' }
        profile.deep = { provider = 'corp', org = 'deep', directories = '/no-such/src/deep' }";

    fn select(settings: &str) -> Result<String> {
        let (mut flags, mut ambient) = (v1::Selection::default(), Ambient::default());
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

        let config = crate::config::parse(CONFIG).unwrap();
        let selected = config.select(&Selection::parse(Some(&flags))?)?;
        let values = [
            selected.target.org,
            selected.workspace,
            selected.target.audience,
        ];
        let values = values.map(|value| NonBlank::to_wire(value.as_ref()));
        Ok(format!("{}/{}", selected.provider.name, values.join("/")))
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

    #[test]
    fn a_blank_value_in_a_profile_fails_that_profile_alone() {
        let error = select("--profile=blank").unwrap_err();
        assert_eq!(error.to_string(), "`org` of profile `blank` is blank");
        assert!(select("--profile=prod").is_ok());
    }
}
