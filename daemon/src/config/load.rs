//! From the file's text to a [`Config`]: presets, defaults, and the checks that span tables.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use authd_files::{ConfigError, ConfigText};
use authd_proto::Address;
use authd_verify::Trust;
use serde::Deserialize;

use super::mistake::{Mistake, check_known, check_name, make_absolute};
use super::profile::ProfileTable;
use super::provider::ProviderTable;
use super::{
    Audit, Backend, Config, Confirm, Defaults, Hooks, HostRule, Profile, Provider, Site, Socket,
    Storage, preset,
};
use crate::caller::MAIN_SOCKET;

const MIN_AUDIT_BYTES: u64 = 4096;

/// The file as it is written.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct ConfigFile {
    default: Defaults,
    provider: BTreeMap<String, ProviderTable>,
    profile: BTreeMap<String, ProfileTable>,
    host: BTreeMap<String, HostRule>,
    socket: BTreeMap<String, Socket>,
    trust: BTreeMap<String, Trust>,
    storage: Storage,
    confirm: Confirm,
    hooks: Hooks,
    audit: Audit,
}

/// Parses and checks a config. The error names the first mistake, and its line.
pub(crate) fn load(text: &ConfigText) -> Result<Config, ConfigError> {
    let mut file: ConfigFile = text.parse_with(preset::apply)?;
    let checker = Checker {
        text,
        dir: text.path().parent().unwrap_or(Path::new("")),
        providers: file.provider.keys().cloned().collect(),
        profiles: file.profile.keys().cloned().collect(),
    };

    let providers = checker.check_providers(file.provider)?;
    checker.check_defaults(&file.default)?;
    let profiles = checker.check_profiles(file.profile, &file.default)?;
    checker.check_hosts(&mut file.host, &profiles)?;
    checker.check_sockets(&mut file.socket)?;
    checker.check_trusts(&mut file.trust)?;
    checker.check_commands(&mut file.confirm, &mut file.hooks, &mut file.storage)?;
    checker.check_storage(&file.storage)?;
    checker.check_audit(file.audit)?;

    Ok(Config {
        default: file.default,
        providers,
        profiles,
        hosts: file.host,
        sockets: file.socket,
        trust: file.trust,
        storage: file.storage,
        confirm: file.confirm,
        hooks: file.hooks,
        audit: file.audit,
    })
}

/// What the checks of one file share.
struct Checker<'a> {
    text: &'a ConfigText,
    /// The directory that relative paths are under.
    dir: &'a Path,
    /// The names of the file's providers, sorted.
    providers: Vec<String>,
    /// The names of the file's profiles, sorted.
    profiles: Vec<String>,
}

impl Checker<'_> {
    fn check_providers(
        &self,
        tables: BTreeMap<String, ProviderTable>,
    ) -> Result<BTreeMap<String, Arc<Provider>>, ConfigError> {
        let mut providers: BTreeMap<String, Arc<Provider>> = BTreeMap::new();
        for (name, table) in tables {
            let provider = check_table_name(&name)
                .and_then(|()| table.check(&name, self.dir))
                .map_err(|mistake| mistake.locate(self.text, &["provider", &name]))?;
            providers.insert(name, Arc::new(provider));
        }

        let unlinked = providers.clone();
        for (name, provider) in &mut providers {
            self.link_voucher(provider, &unlinked)
                .map_err(|mistake| mistake.locate(self.text, &["provider", name]))?;
        }
        Ok(providers)
    }

    /// Gives a provider the one that its `exchange.provider` names.
    fn link_voucher(
        &self,
        provider: &mut Arc<Provider>,
        all: &BTreeMap<String, Arc<Provider>>,
    ) -> Result<(), Mistake> {
        const KEY: &str = "exchange.provider";
        let Some(name) = &provider.exchange.provider else {
            return Ok(());
        };
        check_known(KEY, "provider", name, &self.providers)?;

        let voucher = all.get(name).filter(|it| it.exchange.provider.is_none());
        let Some(voucher) = voucher else {
            let cause =
                format!("`{name}` has no login of its own; name the provider that you sign in to");
            return Err(Mistake::at(KEY, cause));
        };

        Arc::make_mut(provider).voucher = Some(voucher.clone());
        Ok(())
    }

    fn check_defaults(&self, default: &Defaults) -> Result<(), ConfigError> {
        for (kind, name, known) in [
            ("provider", &default.provider, &self.providers),
            ("profile", &default.profile, &self.profiles),
        ] {
            if let Some(name) = name {
                check_known(kind, kind, name, known)
                    .map_err(|mistake| mistake.locate(self.text, &["default"]))?;
            }
        }
        Ok(())
    }

    fn check_profiles(
        &self,
        tables: BTreeMap<String, ProfileTable>,
        default: &Defaults,
    ) -> Result<BTreeMap<String, Profile>, ConfigError> {
        let usual_provider = match self.providers.as_slice() {
            [only] => Some(only.as_str()),
            _ => default.provider.as_deref(),
        };

        let mut profiles: BTreeMap<String, Profile> = BTreeMap::new();
        for (name, table) in tables {
            let profile = check_table_name(&name)
                .and_then(|()| table.check(&name, &self.providers, usual_provider, self.dir))
                .map_err(|mistake| mistake.locate(self.text, &["profile", &name]))?;
            profiles.insert(name, profile);
        }
        Ok(profiles)
    }

    fn check_hosts(
        &self,
        hosts: &mut BTreeMap<String, HostRule>,
        profiles: &BTreeMap<String, Profile>,
    ) -> Result<(), ConfigError> {
        let mut earlier: Vec<Site> = Vec::new();
        for (url, rule) in hosts {
            self.check_host(url, rule, profiles, &earlier)
                .map_err(|mistake| mistake.locate(self.text, &["host", url]))?;
            earlier.push(rule.site.clone());
        }
        Ok(())
    }

    fn check_host(
        &self,
        url: &str,
        rule: &mut HostRule,
        profiles: &BTreeMap<String, Profile>,
        earlier: &[Site],
    ) -> Result<(), Mistake> {
        rule.complete(url)?;
        rule.check_names(&self.providers, profiles)?;

        if earlier.contains(&rule.site) {
            let cause = format!("there are two rules for {}; remove one", rule.site);
            return Err(Mistake::in_table(cause));
        }
        Ok(())
    }

    fn check_sockets(&self, sockets: &mut BTreeMap<String, Socket>) -> Result<(), ConfigError> {
        let mut earlier: Vec<&Path> = Vec::new();
        for (name, socket) in sockets {
            self.check_socket(name, socket, &earlier)
                .map_err(|mistake| mistake.locate(self.text, &["socket", name]))?;
            earlier.push(&socket.path);
        }
        Ok(())
    }

    fn check_socket(
        &self,
        name: &str,
        socket: &mut Socket,
        earlier: &[&Path],
    ) -> Result<(), Mistake> {
        check_table_name(name)?;
        if name == MAIN_SOCKET {
            let cause = format!("`{name}` is the main socket's name; choose another");
            return Err(Mistake::in_table(cause));
        }

        for profile in socket.profiles.iter() {
            check_known("profiles", "profile", profile, &self.profiles)?;
        }

        make_absolute("path", &mut socket.path, self.dir)?;
        if let Err(cause) = Address::new(&socket.path) {
            return Err(Mistake::at("path", format!("{cause}; use a shorter one")));
        }
        if earlier.contains(&socket.path.as_path()) {
            let cause = "another socket has this path; choose another";
            return Err(Mistake::at("path", cause));
        }
        Ok(())
    }

    fn check_trusts(&self, trusts: &mut BTreeMap<String, Trust>) -> Result<(), ConfigError> {
        for (name, trust) in trusts {
            self.check_trust(trust)
                .map_err(|mistake| mistake.locate(self.text, &["trust", name]))?;
        }
        Ok(())
    }

    fn check_trust(&self, trust: &mut Trust) -> Result<(), Mistake> {
        if let Some(path) = &mut trust.ca_file {
            make_absolute("ca_file", path, self.dir)?;
        }
        Ok(trust.validate()?)
    }

    fn check_commands(
        &self,
        confirm: &mut Confirm,
        hooks: &mut Hooks,
        storage: &mut Storage,
    ) -> Result<(), ConfigError> {
        for (key, command) in [
            ("confirm.askpass", &mut confirm.askpass),
            ("confirm.pinentry", &mut confirm.pinentry),
            ("hooks.login_required", &mut hooks.login_required),
            ("storage.key_command", &mut storage.key_command),
        ] {
            let Some(command) = command else { continue };

            // A bare name is left for PATH.
            if command.program.components().count() > 1 {
                make_absolute(key, &mut command.program, self.dir)
                    .map_err(|mistake| mistake.locate(self.text, &[]))?;
            }
        }
        Ok(())
    }

    fn check_storage(&self, storage: &Storage) -> Result<(), ConfigError> {
        if storage.backend != Backend::EncryptedFile || storage.key_command.is_some() {
            return Ok(());
        }

        let cause =
            "this backend needs a `key_command`, such as [\"pass\", \"show\", \"authd/key\"]";
        Err(Mistake::at("backend", cause).locate(self.text, &["storage"]))
    }

    fn check_audit(&self, audit: Audit) -> Result<(), ConfigError> {
        if audit.max_bytes >= MIN_AUDIT_BYTES {
            return Ok(());
        }

        let cause = format!("`max_bytes` must be at least {MIN_AUDIT_BYTES}");
        Err(Mistake::at("max_bytes", cause).locate(self.text, &["audit"]))
    }
}

fn check_table_name(name: &str) -> Result<(), Mistake> {
    check_name(name).map_err(Mistake::in_table)
}

#[cfg(test)]
mod tests {
    use crate::config::parse;

    const PROVIDER: &str = "[provider.p]\nissuer = 'https://sso.test/realm/'\nclient_id = 'c'\n";

    #[test]
    fn each_mistake_names_its_line_and_cause() {
        for (rest, line, cause) in [
            ("scope = 'a'", 4, "did you mean `scopes`"),
            ("method = 'devise'", 4, "did you mean `device`"),
            ("preset = 'keycloack'", 4, "keycloak"),
            ("timeout = -1", 4, "whole seconds"),
            (
                "endpoints.token = 'http://sso.test/token'",
                4,
                "must be https",
            ),
            ("redirect_uri = 'http://example.test/cb'", 4, "loopback"),
            ("params.state = 'x'", 4, "sets `state` itself"),
            ("method = 'key'", 1, "needs `namespace`"),
            (
                "[provider.p.exchange]\nkind = 'org-endpoint'",
                4,
                "needs `exchange.url`",
            ),
            ("exchange.kind = 'id-jag'", 4, "needs `exchange.provider`"),
            ("exchange.provider = 'p'", 4, "goes with"),
            (
                "exchange = { kind = 'id-jag', provider = 'q' }",
                4,
                "no provider `q`",
            ),
            (
                "exchange = { kind = 'id-jag', provider = 'p' }",
                4,
                "no login of its own",
            ),
            ("[profile.a]\nprovider = 'q'", 5, "no provider `q`"),
            ("[default]\nprofile = 'a'", 5, "no profile `a`"),
            ("[host.'http://git.test']", 4, "https"),
            (
                "[host.'GIT.test:443']\n[host.'https://git.test/']",
                5,
                "two rules",
            ),
            (
                "[host.'git.test']\nusername = \"a\\nb\"",
                5,
                "control character",
            ),
            (
                "[socket.s]\npath = 's'\nprofiles = 'a'",
                6,
                "no profile `a`",
            ),
            ("[provider.'../x']", 4, "cannot be a name"),
        ] {
            let error = parse(&format!("{PROVIDER}{rest}")).unwrap_err();
            assert!(
                error.line == Some(line) && error.cause.contains(cause),
                "{rest}: {error}"
            );
        }
    }

    #[test]
    fn paths_go_under_the_issuer_or_the_api() {
        let rest = "endpoints.token = '/t'\nexchange = { kind = 'org-endpoint', url = 'https://api.test/v1/x' }";
        let provider = &parse(&format!("{PROVIDER}{rest}")).unwrap().providers["p"];
        assert_eq!(
            provider.endpoints.token.as_ref().map(url::Url::as_str),
            Some("https://sso.test/realm/t")
        );
        assert_eq!(
            provider.orgs.url.as_deref(),
            Some("https://api.test/me/orgs")
        );
    }

    #[test]
    fn lists_times_and_commands_can_be_strings() {
        let rest =
            "scopes = ' a, b  c'\ntimeout = '2m'\n[hooks]\nlogin_required = 'notify \"two words\"'";
        let config = parse(&format!("{PROVIDER}{rest}")).unwrap();
        assert_eq!(
            config.providers["p"].scopes.as_deref().unwrap(),
            ["a", "b", "c"]
        );
        assert_eq!(config.providers["p"].timeout.as_secs(), 120);
        assert_eq!(
            config.hooks.login_required.unwrap().arguments,
            ["two words"]
        );
    }
}
