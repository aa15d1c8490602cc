//! `credential-provider` for one registry in cargo's `config.toml`.

use std::path::PathBuf;

use authd_proto::{Result, env_var};
use toml_edit::{Array, DocumentMut, Item, TableLike, Value};

use super::options::{Mode, RuleArgs};
use super::places::{helper_command, path_from};
use super::text_file::TextFile;
use super::toml::{child, parse};
use super::tool::{Applied, Edit, Job, Kind, Name, Refusal, Replaced, Tool};
use crate::cli::errors::usage;

const HELPER: &str = "cargo-credential-authd";
const REGISTRIES: &str = "registries";
const PROVIDER: &str = "credential-provider";
const INDEX: &str = "index";

/// The journal's name for an index that the set-up wrote.
const ADDED_INDEX: &str = "added-index";

#[derive(clap::Args)]
pub(super) struct Args {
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

/// One registry's table.
#[derive(Default)]
pub(super) struct Cargo {
    registry: String,
    /// Written only if the registry has none.
    index: Option<String>,
    provider: Vec<String>,
}

pub(super) fn job(args: Args) -> Result<Job> {
    check_name(&args.registry)?;
    let file = TextFile::open(&config_path()?)?;

    let rule = match find_index(&args, &file)? {
        Some(index) => Some(args.rule.rule(index)),
        None if args.mode.undo => None,
        None => {
            let message = format!(
                "{} has no registry {}",
                file.path().display(),
                args.registry
            );
            return Err(usage(message, "give its --index"));
        }
    };

    let mut provider = vec![helper_command(HELPER)?];
    if args.raw {
        provider.push("--raw".to_owned());
    }

    let cargo = Cargo {
        registry: args.registry,
        index: args.index,
        provider,
    };
    Ok(Job {
        edits: vec![Edit::new(cargo, file.path())],
        rule,
    })
}

impl Cargo {
    pub(super) fn named(registry: &str) -> Self {
        Self {
            registry: registry.to_owned(),
            ..Self::default()
        }
    }

    /// The registry's table, which is made if it is missing.
    fn table<'a>(&self, document: &'a mut DocumentMut) -> Result<&'a mut dyn TableLike, Refusal> {
        child(child(document.as_table_mut(), REGISTRIES)?, &self.registry)
    }
}

impl Tool for Cargo {
    fn name(&self) -> Name {
        Name::new(Kind::Cargo, &self.registry)
    }

    fn action(&self) -> String {
        let provider = Array::from_iter(&self.provider);
        format!(
            "set {REGISTRIES}.{}.{PROVIDER} to {provider}",
            self.registry
        )
    }

    fn lines(&self) -> String {
        self.apply("")
            .map(|applied| applied.text)
            .unwrap_or_default()
    }

    fn apply(&self, text: &str) -> Result<Applied, Refusal> {
        let was_ours = self.helper(text).is_some();
        let mut document = parse(text)?;
        let registry = self.table(&mut document)?;

        let mut replaced = Replaced::new();
        if let Some(index) = &self.index
            && !registry.contains_key(INDEX)
        {
            registry.insert(INDEX, toml_edit::value(index));
            replaced.insert(ADDED_INDEX.to_owned(), index.clone());
        }

        if let Some(earlier) = registry.get(PROVIDER).and_then(Item::as_value) {
            let bare = earlier.clone().decorated("", "");
            replaced.insert(PROVIDER.to_owned(), bare.to_string());
        }
        set_provider(registry, Array::from_iter(&self.provider).into());

        Ok(Applied {
            text: document.to_string(),
            replaced: (!was_ours).then_some(replaced),
        })
    }

    fn revert(&self, text: &str, replaced: &Replaced) -> Result<String, Refusal> {
        let mut document = parse(text)?;
        if self.helper(text).is_none() {
            return Ok(text.to_owned());
        }

        let registry = self.table(&mut document)?;
        if let Some(earlier) = replaced.get(PROVIDER).and_then(|it| it.parse().ok()) {
            set_provider(registry, earlier);
        } else {
            registry.remove(PROVIDER);
        }

        if let Some(added) = replaced.get(ADDED_INDEX)
            && registry.get(INDEX).and_then(Item::as_str) == Some(added)
        {
            registry.remove(INDEX);
        }
        if registry.is_empty() {
            child(document.as_table_mut(), REGISTRIES)?.remove(&self.registry);
        }

        Ok(document.to_string())
    }

    fn helper(&self, text: &str) -> Option<Vec<String>> {
        let document = parse(text).ok()?;
        let provider = document
            .get(REGISTRIES)?
            .get(&self.registry)?
            .get(PROVIDER)?;

        // Cargo takes a list of words, or one string that it splits.
        let words: Vec<&str> = match provider.as_array() {
            Some(words) => words.iter().filter_map(Value::as_str).collect(),
            None => provider.as_str()?.split_whitespace().collect(),
        };

        let is_ours = words.first()?.contains(HELPER);
        is_ours.then(|| words.into_iter().map(str::to_owned).collect())
    }
}

fn check_name(name: &str) -> Result<()> {
    let is_plain = name
        .chars()
        .all(|it| it.is_alphanumeric() || it == '-' || it == '_');
    if is_plain && !name.is_empty() {
        return Ok(());
    }

    let message = format!("{name} is not a registry's name");
    Err(usage(
        message,
        "run `auth-client setup cargo NAME --index URL`",
    ))
}

fn config_path() -> Result<PathBuf> {
    // Cargo prefers the old name where both exist.
    let old_name = path_from("CARGO_HOME", ".cargo")?.join("config");
    if old_name.exists() {
        return Ok(old_name);
    }

    Ok(old_name.with_extension("toml"))
}

/// The registry's index: from the flag, else from cargo's variable, else from the file.
fn find_index(args: &Args, file: &TextFile) -> Result<Option<String>> {
    let name = &args.registry;
    let document = parse(file.text()).map_err(|refusal| file.refused(refusal))?;
    let configured = configured_index(&document, name);

    if let (Some(given), Some(configured)) = (&args.index, &configured)
        && given != configured
    {
        let message = format!("the registry {name} already has another index");
        return Err(usage(message, "leave out --index, or use another name"));
    }

    let variable = format!(
        "CARGO_REGISTRIES_{}_INDEX",
        name.to_uppercase().replace('-', "_")
    );
    Ok(args.index.clone().or(env_var(&variable)).or(configured))
}

fn configured_index(document: &DocumentMut, registry: &str) -> Option<String> {
    let index = document.get(REGISTRIES)?.get(registry)?.get(INDEX)?;
    index.as_str().map(str::to_owned)
}

/// Sets the registry's provider, and keeps the comments around an earlier one.
fn set_provider(registry: &mut dyn TableLike, mut provider: Value) {
    let Some(earlier) = registry.get_mut(PROVIDER).and_then(Item::as_value_mut) else {
        registry.insert(PROVIDER, Item::Value(provider));
        return;
    };

    *provider.decor_mut() = earlier.decor().clone();
    *earlier = provider;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::setup::tool::assert_round_trip;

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
            let after = parse(&assert_round_trip(&cargo, before)).unwrap();
            assert_eq!(configured_index(&after, "corp").unwrap(), "sparse+x");
        }
    }
}
