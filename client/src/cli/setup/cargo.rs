//! `credential-provider` for one registry in cargo's `config.toml`.

use authd_proto::{Result, env_var};
use toml_edit::{Array, DocumentMut, Item, Table, TableLike, Value};

use super::{Job, Mode, Replaced, RuleArgs, TextFile, Tool, helper_command, path_from};
use crate::cli::errors::usage;

const HELPER: &str = "cargo-credential-authd";
const PROVIDER: &str = "credential-provider";
const INDEX: &str = "index";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The registry's name in cargo's config
    registry: String,
    /// Its index, such as sparse+https://crates.example.com/index/ [default: the configured one]
    #[arg(long, value_name = "URL")]
    index: Option<String>,
    /// Send the token alone, without "Bearer " before it
    #[arg(long)]
    raw: bool,
    #[command(flatten)]
    rule: RuleArgs,
    #[command(flatten)]
    pub(super) mode: Mode,
}

struct Cargo {
    registry: String,
    /// Written only if the registry has none.
    index: Option<String>,
    provider: Vec<String>,
}

pub(super) fn job(args: Args) -> Result<Job> {
    let name = args.registry;
    if name.is_empty()
        || !name
            .chars()
            .all(|c| c.is_alphanumeric() || c == '-' || c == '_')
    {
        return Err(usage(
            format!("{name} is not a registry's name"),
            "run `auth-client setup cargo NAME --index URL`",
        ));
    }
    // Cargo prefers the old name where both exist.
    let old_name = path_from("CARGO_HOME", ".cargo")?.join("config");
    let file = TextFile::open(&if old_name.exists() {
        old_name
    } else {
        old_name.with_extension("toml")
    })?;
    let mut document = parse(file.text()).map_err(|cause| file.unusable(&cause))?;
    let configured = existing(&mut document, &name)
        .and_then(|table| Some(table.get(INDEX)?.as_str()?.to_owned()));
    if let (Some(given), Some(configured)) = (&args.index, &configured)
        && given != configured
    {
        return Err(usage(
            format!("the registry {name} already has another index"),
            "leave out --index, or use another name",
        ));
    }
    let variable = format!(
        "CARGO_REGISTRIES_{}_INDEX",
        name.to_uppercase().replace('-', "_")
    );
    let rule = match args
        .index
        .clone()
        .or_else(|| env_var(&variable))
        .or(configured)
    {
        Some(index) => Some(
            args.rule
                .rule(index.trim_start_matches("sparse+").to_owned()),
        ),
        None if args.mode.undo => None,
        None => {
            return Err(usage(
                format!("{} has no registry {name}", file.path().display()),
                "give its --index",
            ));
        }
    };
    let provider = std::iter::once(helper_command(HELPER)?)
        .chain(args.raw.then(|| "--raw".to_owned()))
        .collect();
    Ok(Job {
        tool: Box::new(Cargo {
            registry: name,
            index: args.index,
            provider,
        }),
        file,
        rule,
    })
}

impl Tool for Cargo {
    fn name(&self) -> String {
        format!("cargo {}", self.registry)
    }

    fn action(&self) -> String {
        format!(
            "set registries.{}.{PROVIDER} to {}",
            self.registry,
            Array::from_iter(&self.provider)
        )
    }

    fn apply(&self, text: &str) -> Result<(String, Option<Replaced>), String> {
        let mut document = parse(text)?;
        let registry = child(
            child(document.as_table_mut(), "registries")?,
            &self.registry,
        )?;
        let mut replaced = Replaced::new();
        if let Some(index) = self
            .index
            .as_ref()
            .filter(|_| !registry.contains_key(INDEX))
        {
            registry.insert(INDEX, toml_edit::value(index));
            replaced.insert("added-index".to_owned(), index.clone());
        }
        let earlier = registry.get(PROVIDER).and_then(Item::as_value).cloned();
        let was_ours = earlier.as_ref().is_some_and(is_ours);
        replaced.extend(
            earlier.map(|value| (PROVIDER.to_owned(), value.decorated("", "").to_string())),
        );
        set_provider(registry, Array::from_iter(&self.provider).into());
        Ok((document.to_string(), (!was_ours).then_some(replaced)))
    }

    fn revert(&self, text: &str, replaced: &Replaced) -> Result<String, String> {
        let mut document = parse(text)?;
        let registry = existing(&mut document, &self.registry);
        let Some(registry) = registry.filter(|table| {
            table
                .get(PROVIDER)
                .and_then(Item::as_value)
                .is_some_and(is_ours)
        }) else {
            return Ok(text.to_owned());
        };
        match replaced
            .get(PROVIDER)
            .and_then(|earlier| earlier.parse().ok())
        {
            Some(earlier) => set_provider(registry, earlier),
            None => drop(registry.remove(PROVIDER)),
        }
        if registry.get(INDEX).and_then(Item::as_str)
            == replaced.get("added-index").map(String::as_str)
        {
            registry.remove(INDEX);
        }
        if registry.is_empty() {
            child(document.as_table_mut(), "registries")?.remove(&self.registry);
        }
        Ok(document.to_string())
    }
}

fn parse(text: &str) -> Result<DocumentMut, String> {
    // The error's own text quotes the line, which may hold a token.
    text.parse().map_err(|cause: toml_edit::TomlError| {
        let before = cause
            .span()
            .and_then(|span| text.get(..span.start))
            .unwrap_or_default();
        format!(
            "line {}: {}",
            before.matches('\n').count() + 1,
            cause.message()
        )
    })
}

fn existing<'a>(document: &'a mut DocumentMut, registry: &str) -> Option<&'a mut dyn TableLike> {
    document
        .get_mut("registries")?
        .as_table_like_mut()?
        .get_mut(registry)?
        .as_table_like_mut()
}

/// A table that is made if it is missing, and shows no header while it has no keys of its own.
fn child<'a>(parent: &'a mut dyn TableLike, key: &str) -> Result<&'a mut dyn TableLike, String> {
    if !parent.contains_key(key) {
        let mut table = Table::new();
        table.set_implicit(true);
        parent.insert(key, Item::Table(table));
    }
    parent
        .get_mut(key)
        .and_then(Item::as_table_like_mut)
        .ok_or_else(|| format!("{key} is not a table"))
}

/// Keeps the comments around an earlier value.
fn set_provider(registry: &mut dyn TableLike, mut provider: Value) {
    match registry.get_mut(PROVIDER).and_then(Item::as_value_mut) {
        Some(earlier) => {
            *provider.decor_mut() = earlier.decor().clone();
            *earlier = provider;
        }
        None => drop(registry.insert(PROVIDER, Item::Value(provider))),
    }
}

fn is_ours(provider: &Value) -> bool {
    let program = provider
        .as_array()
        .map_or(Some(provider), |words| words.get(0));
    program
        .and_then(Value::as_str)
        .is_some_and(|program| program.contains(HELPER))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_layout_comes_back_byte_for_byte() {
        let cargo = Cargo {
            registry: "corp".into(),
            index: Some("sparse+x".into()),
            provider: vec![HELPER.into()],
        };
        for before in [
            "",
            "# only a comment\n",
            "[build] # mine\njobs = 2\n",
            "[registries.corp]\nindex = \"sparse+x\"\n\n[net]\noffline = true\n",
            "[registries.corp]\nindex = \"sparse+x\"\n# why\ncredential-provider = 'cargo:token' # old\n",
            "[registries]\nother = { index = \"y\" }\n",
            "[registries]\ncorp = { credential-provider = \"a\", index = \"sparse+x\" }\n",
            "registries.corp.index = \"sparse+x\"\n",
        ] {
            let (after, replaced) = cargo.apply(before).unwrap();
            let registry = &parse(&after).unwrap()["registries"]["corp"];
            assert_eq!(
                (registry[PROVIDER][0].as_str(), registry[INDEX].as_str()),
                (Some(HELPER), Some("sparse+x"))
            );
            assert_eq!(cargo.apply(&after).unwrap(), (after.clone(), None));
            assert_eq!(cargo.revert(&after, &replaced.unwrap()).unwrap(), before);
        }
    }
}
