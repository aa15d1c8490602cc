//! Ready-made settings for well-known providers. `presets.toml` holds them, and explains its form.

mod setup;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

pub(crate) use setup::Setup;

const PRESETS: &str = include_str!("../presets.toml");

/// The table that is laid under every provider.
const ALL: &str = "all";

/// The methods that have no person, as the config writes them.
const MACHINE_METHODS: [&str; 4] = ["client-credentials", "jwt-bearer", "token-exchange", "key"];

/// A preset's keys about a person's scopes and refresh token, of which a machine has neither.
const FOR_PEOPLE: [&str; 5] = [
    "scopes",
    "optional_scopes",
    "keep_alive",
    "refresh_kills_access_token",
    "refresh_narrows_login",
];

/// Fills in each provider's table from the preset that it names, and then from [`ALL`].
pub(super) fn apply(root: &mut DeTable<'_>) {
    let Some(DeValue::Table(providers)) = root.get_mut("provider").map(Spanned::get_mut) else {
        return;
    };

    let presets = parse();
    for (_, provider) in providers.iter_mut() {
        let DeValue::Table(provider) = provider.get_mut() else {
            continue;
        };

        let named = text_at(provider, "preset").unwrap_or_default().to_owned();
        for name in [&named, ALL] {
            if let Some(preset) = presets.get(name).and_then(|it| it.get_ref().as_table()) {
                let defaults = defaults_for(provider, preset.clone());
                lay_under(provider, defaults);
            }
        }
    }
}

/// The presets' names, sorted.
pub(super) fn names() -> Vec<String> {
    Setup::all().map(|(name, _)| name.to_owned()).collect()
}

fn parse() -> DeTable<'static> {
    let presets = DeTable::parse(PRESETS).expect("a test parses the presets");
    presets.into_inner()
}

/// The keys of a preset that suit this provider.
fn defaults_for<'a>(provider: &DeTable<'_>, mut preset: DeTable<'a>) -> DeTable<'a> {
    preset.remove("setup");
    let variants = preset.remove("variant");
    remove_other_exchange(provider, &mut preset);

    let mut defaults = DeTable::new();
    let variants = variants.as_ref().and_then(|it| it.get_ref().as_array());
    for variant in variants.into_iter().flatten() {
        let mut variant = variant.get_ref().as_table().cloned().unwrap_or_default();
        let when = variant.remove("when");
        if when.is_some_and(|when| is_met(when.get_ref(), provider)) {
            lay_under(&mut defaults, variant);
        }
    }
    lay_under(&mut defaults, preset);

    // The provider's own `scopes` are all that it asks for.
    if provider.contains_key("scopes") {
        defaults.remove("optional_scopes");
    }

    let method = text_at(provider, "method").unwrap_or_default();
    if MACHINE_METHODS.contains(&method) {
        for key in FOR_PEOPLE {
            defaults.remove(key);
        }
    }
    defaults
}

/// Removes what the preset says of its own kind of exchange, if the provider names another.
fn remove_other_exchange(provider: &DeTable<'_>, preset: &mut DeTable<'_>) {
    let Some(kind) = text_at(provider, "exchange.kind") else {
        return;
    };
    if text_at(preset, "exchange.kind") == Some(kind) {
        return;
    }

    preset.remove("exchange");
    // Such a service lists its orgs itself.
    if kind == "org-endpoint" {
        preset.remove("orgs");
    }
}

/// Whether the provider's table matches each pattern of a variant's `when`.
fn is_met(when: &DeValue<'_>, provider: &DeTable<'_>) -> bool {
    when.as_table()
        .into_iter()
        .flatten()
        .all(|(path, pattern)| {
            let value = text_at(provider, path.get_ref());
            let pattern = pattern.get_ref().as_str();
            pattern
                .zip(value)
                .is_some_and(|(pattern, value)| matches(pattern, value))
        })
}

/// The string at a dotted path.
fn text_at<'a>(table: &'a DeTable<'_>, path: &str) -> Option<&'a str> {
    match path.split_once('.') {
        Some((name, rest)) => text_at(table.get(name)?.get_ref().as_table()?, rest),
        None => table.get(path)?.get_ref().as_str(),
    }
}

/// Adds the keys that `table` lacks, at every depth.
fn lay_under<'a>(table: &mut DeTable<'a>, defaults: DeTable<'a>) {
    for (key, default) in defaults {
        // An endpoint may also be written under its name in discovery.
        let long_name = format!("{}_endpoint", key.get_ref());
        if table.contains_key(long_name.as_str()) {
            continue;
        }

        let Some(existing) = table.get_mut(key.get_ref().as_ref()) else {
            table.insert(key, default);
            continue;
        };
        if let DeValue::Table(inner) = existing.get_mut()
            && let DeValue::Table(defaults) = default.into_inner()
        {
            lay_under(inner, defaults);
        }
    }
}

/// Whether `text` matches a pattern, in which `*` stands for any text.
fn matches(pattern: &str, text: &str) -> bool {
    let Some((start, rest_of_pattern)) = pattern.split_once('*') else {
        return pattern == text;
    };
    let Some(rest) = text.strip_prefix(start) else {
        return false;
    };

    let mut tails = (0..=rest.len()).filter_map(|at| rest.get(at..));
    tails.any(|tail| matches(rest_of_pattern, tail))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use crate::config::{Parameter, Provider, parse};

    fn provider(preset: &str, keys: &str) -> Arc<Provider> {
        let urls = "issuer = 'http://127.0.0.1:1'\napi_url = 'http://127.0.0.1:2'";
        let text = format!("[provider.p]\npreset = '{preset}'\nclient_id = 'c'\n{urls}\n{keys}");
        parse(&text).unwrap().providers["p"].clone()
    }

    #[test]
    fn every_preset_loads_and_follows_the_issuer() {
        assert_eq!(super::names().len(), 12);
        for name in super::names() {
            let shown = format!("{:?}", provider(&name, ""));
            assert!(!shown.contains("https"), "{name}");
        }
    }

    #[test]
    fn the_users_keys_win_one_by_one() {
        let params = &provider("google", "params.prompt = 'login'").params;
        assert_eq!(params["prompt"], "login");
        assert_eq!(params["access_type"], "offline");

        let gitlab = provider("gitlab", "endpoints.device_authorization_endpoint = '/d'");
        let endpoint = gitlab.endpoints.device_authorization.as_ref().unwrap();
        assert_eq!(endpoint.path(), "/d");
    }

    #[test]
    fn no_preset_gives_a_machine_a_persons_scopes() {
        for name in super::names() {
            for method in super::MACHINE_METHODS {
                let keys = format!("method = '{method}'\ntoken_file = '/t'\nnamespace = 'n'");
                let machine = provider(&name, &keys);
                assert!(machine.method.is_machine());
                assert!(
                    machine.scopes.is_none() && machine.optional_scopes.is_none(),
                    "{name}"
                );
            }
        }
    }

    #[test]
    fn exchange_keys_last_only_as_long_as_the_kind() {
        let same = provider("keycloak", "exchange.kind = 'refresh'");
        assert_eq!(same.exchange.audience_param, Parameter::Unsupported);

        let by_exchange = provider("keycloak", "exchange.kind = 'token-exchange'");
        assert_eq!(by_exchange.exchange.audience_param, Parameter::Usual);
        assert_eq!(*by_exchange.exchange.scope, ["organization:{org}"]);

        let by_service = provider(
            "keycloak",
            "exchange = { kind = 'org-endpoint', url = '/x' }",
        );
        assert_eq!(by_service.exchange.org_claim, None);
        assert_eq!(by_service.orgs.claim, None);
    }
}
