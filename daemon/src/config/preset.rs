//! Ready-made settings for well-known providers.

use toml::de::{DeTable, DeValue};

const PRESETS: &str = include_str!("presets.toml");

/// Fills in each provider's table from the preset that it names.
pub(super) fn apply(root: &mut DeTable<'_>) {
    let Some(DeValue::Table(providers)) = root.get_mut("provider").map(toml::Spanned::get_mut)
    else {
        return;
    };
    for (_, provider) in providers.iter_mut() {
        let DeValue::Table(provider) = provider.get_mut() else {
            continue;
        };
        let name = provider
            .get("preset")
            .and_then(|name| name.get_ref().as_str());
        if let Some(DeValue::Table(preset)) =
            name.and_then(|name| Some(all().remove(name)?.into_inner()))
        {
            lay_under(provider, preset);
        }
    }
}

/// The presets' names, sorted.
pub(super) fn names() -> Vec<String> {
    let mut names: Vec<String> = all()
        .keys()
        .map(|name| name.get_ref().to_string())
        .collect();
    names.sort();
    names
}

fn all() -> DeTable<'static> {
    DeTable::parse(PRESETS)
        .expect("a test parses the presets")
        .into_inner()
}

fn lay_under<'a>(table: &mut DeTable<'a>, defaults: DeTable<'a>) {
    for (key, default) in defaults {
        match table
            .get_mut(key.get_ref().as_ref())
            .map(toml::Spanned::get_mut)
        {
            None => drop(table.insert(key, default)),
            Some(DeValue::Table(inner)) => {
                if let DeValue::Table(defaults) = default.into_inner() {
                    lay_under(inner, defaults);
                }
            }
            Some(_) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::config::parse;

    #[test]
    fn every_preset_loads_and_follows_the_issuer() {
        assert_eq!(super::names().len(), 9);
        for name in super::names() {
            let urls = "issuer = 'http://127.0.0.1:1'\napi_url = 'http://127.0.0.1:2'";
            let config = parse(&format!(
                "[provider.p]\npreset = '{name}'\nclient_id = 'c'\n{urls}"
            ))
            .unwrap();
            assert!(
                !format!("{:?}", config.providers["p"]).contains("https://"),
                "{name}"
            );
        }
    }

    #[test]
    fn the_users_keys_win_one_by_one() {
        let text = "[provider.p]\npreset = 'google'\nclient_id = 'c'\nparams.prompt = 'login'";
        let params = &parse(text).unwrap().providers["p"].params;
        assert_eq!(
            (&*params["prompt"], &*params["access_type"]),
            ("login", "offline")
        );
    }
}
