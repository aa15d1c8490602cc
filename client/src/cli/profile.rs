//! `profile` and its commands. The daemon edits `config.toml`.

use authd_proto::{Result, v1};
use serde_json::{Value, json};

use super::errors::usage;
use super::flags::{JsonFlag, parse_non_blank, parse_scope};
use super::keys::{self, Changes, Setting, parse_path};
use super::names;
use super::output::{or_null, print_json, print_table, say};
use crate::Client;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Name a provider, org and audience to use together
    Add(Box<AddArgs>),
    /// Change a profile, with the flags of `add` or with KEY=VALUE
    Set(Box<SetArgs>),
    /// List the profiles
    List(JsonFlag),
    /// Make a profile the default
    Use {
        /// The profile
        #[arg(add = names::profiles())]
        name: String,
    },
    /// Remove a profile
    Remove {
        /// The profile
        #[arg(add = names::profiles())]
        name: String,
    },
}

#[derive(clap::Args)]
pub(super) struct AddArgs {
    /// What to call it
    name: String,
    #[command(flatten)]
    flags: ProfileFlags,
}

#[derive(clap::Args)]
pub(super) struct SetArgs {
    /// The profile
    #[arg(add = names::profiles())]
    name: String,
    #[command(flatten)]
    flags: ProfileFlags,
    #[command(flatten)]
    changes: Changes,
}

#[derive(clap::Args)]
struct ProfileFlags {
    /// Its provider; a new profile otherwise gets the default or only one
    #[arg(long, value_name = "NAME", value_parser = parse_non_blank, add = names::providers())]
    provider: Option<String>,
    /// The org that its tokens are for
    #[arg(long, value_parser = parse_non_blank)]
    org: Option<String>,
    /// The workspace to pass on beside its tokens
    #[arg(long, value_parser = parse_non_blank)]
    workspace: Option<String>,
    /// The audience that its tokens are for
    #[arg(long, value_parser = parse_non_blank)]
    audience: Option<String>,
    /// The resource (RFC 8707) that its tokens are for
    #[arg(long, value_name = "URL", value_parser = parse_non_blank)]
    resource: Option<String>,
    /// A scope to ask for; may be repeated
    #[arg(long = "scope", value_name = "SCOPE", value_parser = parse_scope)]
    scopes: Vec<String>,
    /// Select it in this directory and below; may be repeated
    #[arg(long = "directory", value_name = "DIR", value_parser = parse_path, value_hint = clap::ValueHint::DirPath)]
    directories: Vec<String>,
    /// Ask you before a program gets one of its tokens
    #[arg(long)]
    confirm: bool,
    /// Also make it the default
    #[arg(long)]
    default: bool,
}

pub(super) async fn run(command: Command, client: &Client) -> Result<()> {
    match command {
        Command::Add(args) => add(args.flags.into_profile(args.name), client).await,
        Command::Set(args) => set(*args, client).await,
        Command::List(args) => list(args, client).await,
        Command::Use { name } => make_default(name, client).await,
        Command::Remove { name } => remove(name, client).await,
    }
}

/// Adds a profile, and says so.
pub(super) async fn add(profile: v1::Profile, client: &Client) -> Result<()> {
    let done = if profile.is_default {
        format!("added profile {} as the default", profile.name)
    } else {
        format!("added profile {}", profile.name)
    };

    let request = v1::AddProfileRequest {
        profile: Some(profile),
    };
    client.rpc().await?.add_profile(request).await?;

    say(done);
    Ok(())
}

async fn set(args: SetArgs, client: &Client) -> Result<()> {
    let SetArgs {
        name,
        flags,
        mut changes,
    } = args;
    let becomes_default = flags.default;
    changes.settings.extend(flags.into_settings());

    if changes.is_empty() && !becomes_default {
        let remedy = "give a flag such as --org ORG, or KEY=VALUE, or --unset KEY";
        return Err(usage("there is nothing to set", remedy));
    }

    if !changes.is_empty() {
        let request = changes.request(&name)?;
        let reply = client.rpc().await?.set_profile(request).await?;
        keys::announce("profile", &name, reply.get_ref());
    }
    if becomes_default {
        make_default(name, client).await?;
    }
    Ok(())
}

async fn list(args: JsonFlag, client: &Client) -> Result<()> {
    let mut rpc = client.rpc().await?;
    let list = rpc.list_profiles(v1::Empty {}).await?.into_inner();

    if args.json {
        return print_json(&list.profiles.iter().map(to_json).collect());
    }

    let headings = ["NAME", "PROVIDER", "ORG", "WORKSPACE", "AUDIENCE", "NOTES"];
    print_table(headings, list.profiles.into_iter().map(to_row))
}

async fn make_default(name: String, client: &Client) -> Result<()> {
    let mut rpc = client.rpc().await?;
    rpc.use_profile(v1::Name { name: name.clone() }).await?;

    say(format!("{name} is now the default profile"));
    Ok(())
}

async fn remove(name: String, client: &Client) -> Result<()> {
    let mut rpc = client.rpc().await?;
    rpc.remove_profile(v1::Name { name: name.clone() }).await?;

    say(format!("removed profile {name}"));
    Ok(())
}

impl ProfileFlags {
    fn into_profile(self, name: String) -> v1::Profile {
        v1::Profile {
            name,
            provider: self.provider.unwrap_or_default(),
            org: self.org.unwrap_or_default(),
            workspace: self.workspace.unwrap_or_default(),
            audience: self.audience.unwrap_or_default(),
            resource: self.resource.unwrap_or_default(),
            scopes: self.scopes,
            directories: self.directories,
            confirm: self.confirm,
            is_default: self.default,
        }
    }

    /// The keys that the flags stand for. `--default` is none, since it is kept elsewhere.
    fn into_settings(self) -> Vec<Setting> {
        let list = |items: Vec<String>| {
            (!items.is_empty()).then(|| toml_edit::Array::from_iter(items).to_string())
        };

        let values = [
            ("provider", self.provider),
            ("org", self.org),
            ("workspace", self.workspace),
            ("audience", self.audience),
            ("resource", self.resource),
            ("scopes", list(self.scopes)),
            ("directories", list(self.directories)),
            ("confirm", self.confirm.then(|| "true".to_owned())),
        ];
        values
            .into_iter()
            .filter_map(|(key, value)| Some((key.to_owned(), value?)))
            .collect()
    }
}

fn to_json(profile: &v1::Profile) -> Value {
    json!({
        "name": profile.name,
        "provider": or_null(&profile.provider),
        "org": or_null(&profile.org),
        "workspace": or_null(&profile.workspace),
        "audience": or_null(&profile.audience),
        "resource": or_null(&profile.resource),
        "scopes": profile.scopes,
        "directories": profile.directories,
        "confirm": profile.confirm,
        "default": profile.is_default,
    })
}

fn to_row(profile: v1::Profile) -> [String; 6] {
    let notes = notes(&profile).join(", ");

    [
        profile.name,
        profile.provider,
        profile.org,
        profile.workspace,
        profile.audience,
        notes,
    ]
}

/// What a profile has that the table has no column for.
fn notes(profile: &v1::Profile) -> Vec<String> {
    let mut notes = Vec::new();

    if profile.is_default {
        notes.push("default".to_owned());
    }
    if profile.confirm {
        notes.push("confirm".to_owned());
    }
    if !profile.resource.is_empty() {
        notes.push(format!("resource {}", profile.resource));
    }
    if !profile.scopes.is_empty() {
        notes.push(format!("scopes {}", profile.scopes.join(" ")));
    }
    if !profile.directories.is_empty() {
        notes.push(format!("in {}", profile.directories.join(" ")));
    }

    notes
}
