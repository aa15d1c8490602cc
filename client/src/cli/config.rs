//! `provider` and `profile`. The daemon edits `config.toml`.

use authd_proto::{Result, v1};
use serde_json::{Value, json};

use super::args::JsonFlag;
use super::input;
use super::output::{or_null, print, print_json, say};
use super::table::table;
use crate::Client;

#[derive(clap::Subcommand)]
pub(super) enum ProviderCommand {
    /// Add a provider from its issuer, from an API that names one, or from a preset
    Add(AddProvider),
    /// List the providers
    List(JsonFlag),
    /// Sign out of a provider and remove it
    Remove {
        /// The provider
        name: String,
    },
}

#[derive(clap::Args)]
pub(super) struct AddProvider {
    /// What to call it
    name: String,
    /// The issuer, or an API that names its issuer
    url: Option<String>,
    /// keycloak, authentik, entra, google, github, gitlab, okta, auth0 or stardag
    #[arg(long)]
    preset: Option<String>,
    /// The OAuth client [default: the one the API names, else a newly registered one]
    #[arg(long, value_name = "ID")]
    client_id: Option<String>,
    /// A scope to ask for at login; may be repeated
    #[arg(long = "scope", value_name = "SCOPE")]
    scopes: Vec<String>,
    /// Read the client's secret from standard input, and keep it in the store
    #[arg(long)]
    client_secret_stdin: bool,
    /// Set another key of the provider's table, such as exchange.kind=refresh; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = parse_setting)]
    settings: Vec<(String, String)>,
}

#[derive(clap::Subcommand)]
pub(super) enum ProfileCommand {
    /// Name a provider, org and audience to use together
    Add(Box<AddProfile>),
    /// List the profiles
    List(JsonFlag),
    /// Make a profile the default
    Use {
        /// The profile
        name: String,
    },
    /// Remove a profile
    Remove {
        /// The profile
        name: String,
    },
}

#[derive(clap::Args)]
pub struct AddProfile {
    /// What to call it
    name: String,
    /// Its provider [default: the default or only one]
    #[arg(long, value_name = "NAME")]
    provider: Option<String>,
    /// The org that its tokens are for
    #[arg(long)]
    org: Option<String>,
    /// The workspace to pass on beside its tokens
    #[arg(long)]
    workspace: Option<String>,
    /// The audience that its tokens are for
    #[arg(long)]
    audience: Option<String>,
    /// The resource (RFC 8707) that its tokens are for
    #[arg(long, value_name = "URL")]
    resource: Option<String>,
    /// A scope to ask for; may be repeated
    #[arg(long = "scope", value_name = "SCOPE")]
    scopes: Vec<String>,
    /// Select it in this directory and below; may be repeated
    #[arg(long = "directory", value_name = "DIR", value_parser = parse_directory)]
    directories: Vec<String>,
    /// Ask you before a program gets one of its tokens
    #[arg(long)]
    confirm: bool,
    /// Also make it the default
    #[arg(long)]
    default: bool,
}

pub(super) async fn provider(command: ProviderCommand, client: &Client) -> Result<()> {
    match command {
        ProviderCommand::Add(args) => add_provider(args, client).await,
        ProviderCommand::List(args) => {
            let providers = client
                .rpc()
                .await?
                .list_providers(v1::Empty {})
                .await?
                .into_inner()
                .providers;
            if args.json {
                return print_json(&providers.iter().map(provider_json).collect());
            }
            let row = |it: v1::Provider| {
                [
                    it.name,
                    it.issuer,
                    it.client_id,
                    it.preset,
                    it.method,
                    it.exchange,
                ]
            };
            let headings = ["NAME", "ISSUER", "CLIENT", "PRESET", "METHOD", "EXCHANGE"];
            print(&table(headings, providers.into_iter().map(row)))
        }
        ProviderCommand::Remove { name } => {
            client
                .rpc()
                .await?
                .remove_provider(v1::Name { name: name.clone() })
                .await?;
            say(format!("removed provider {name}"));
            Ok(())
        }
    }
}

pub(super) async fn profile(command: ProfileCommand, client: &Client) -> Result<()> {
    match command {
        ProfileCommand::Add(args) => add_profile((*args).into(), client).await?,
        ProfileCommand::List(args) => {
            let profiles = client
                .rpc()
                .await?
                .list_profiles(v1::Empty {})
                .await?
                .into_inner()
                .profiles;
            if args.json {
                return print_json(&profiles.iter().map(profile_json).collect());
            }
            let headings = ["NAME", "PROVIDER", "ORG", "WORKSPACE", "AUDIENCE", "NOTES"];
            print(&table(headings, profiles.into_iter().map(profile_row)))?;
        }
        ProfileCommand::Use { name } => {
            client
                .rpc()
                .await?
                .use_profile(v1::Name { name: name.clone() })
                .await?;
            say(format!("{name} is now the default profile"));
        }
        ProfileCommand::Remove { name } => {
            client
                .rpc()
                .await?
                .remove_profile(v1::Name { name: name.clone() })
                .await?;
            say(format!("removed profile {name}"));
        }
    }
    Ok(())
}

pub(super) async fn add_profile(profile: v1::Profile, client: &Client) -> Result<()> {
    let done = format!(
        "added profile {}{}",
        profile.name,
        if profile.is_default {
            " as the default"
        } else {
            ""
        }
    );
    client
        .rpc()
        .await?
        .add_profile(v1::AddProfileRequest {
            profile: Some(profile),
        })
        .await?;
    say(done);
    Ok(())
}

async fn add_provider(args: AddProvider, client: &Client) -> Result<()> {
    let request = v1::AddProviderRequest {
        name: args.name,
        url: args.url.unwrap_or_default(),
        preset: args.preset.unwrap_or_default(),
        client_id: args.client_id.unwrap_or_default(),
        scopes: args.scopes,
        client_secret: if args.client_secret_stdin {
            input::secret("client secret").await?
        } else {
            Vec::new()
        },
        settings: args.settings.into_iter().collect(),
    };
    let added = client
        .rpc()
        .await?
        .add_provider(request)
        .await?
        .into_inner();
    added.notes.iter().for_each(say);
    let name = added.provider.unwrap_or_default().name;
    say(format!(
        "added provider {name}; next, run `auth-client login {name}`"
    ));
    Ok(())
}

impl From<AddProfile> for v1::Profile {
    fn from(args: AddProfile) -> Self {
        Self {
            name: args.name,
            provider: args.provider.unwrap_or_default(),
            org: args.org.unwrap_or_default(),
            workspace: args.workspace.unwrap_or_default(),
            audience: args.audience.unwrap_or_default(),
            resource: args.resource.unwrap_or_default(),
            scopes: args.scopes,
            directories: args.directories,
            confirm: args.confirm,
            is_default: args.default,
        }
    }
}

fn provider_json(provider: &v1::Provider) -> Value {
    json!({
        "name": provider.name,
        "issuer": or_null(&provider.issuer),
        "client_id": or_null(&provider.client_id),
        "preset": or_null(&provider.preset),
        "method": or_null(&provider.method),
        "exchange": or_null(&provider.exchange),
        "scopes": provider.scopes,
    })
}

fn profile_json(profile: &v1::Profile) -> Value {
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

fn profile_row(profile: v1::Profile) -> [String; 6] {
    let notes = [
        profile.is_default.then(|| "default".to_owned()),
        profile.confirm.then(|| "confirm".to_owned()),
        (!profile.resource.is_empty()).then(|| format!("resource {}", profile.resource)),
        (!profile.scopes.is_empty()).then(|| format!("scopes {}", profile.scopes.join(" "))),
        (!profile.directories.is_empty()).then(|| format!("in {}", profile.directories.join(" "))),
    ];
    let notes = notes.into_iter().flatten().collect::<Vec<_>>().join(", ");
    [
        profile.name,
        profile.provider,
        profile.org,
        profile.workspace,
        profile.audience,
        notes,
    ]
}

fn parse_setting(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text
        .split_once('=')
        .filter(|(key, _)| !key.trim().is_empty())
        .ok_or("use KEY=VALUE")?;
    Ok((key.trim().to_owned(), value.trim().to_owned()))
}

/// The daemon does not share our working directory, so a relative path is resolved here.
fn parse_directory(text: &str) -> std::io::Result<String> {
    if text.starts_with('~') || std::path::Path::new(text).is_absolute() {
        return Ok(text.to_owned());
    }
    let path = std::fs::canonicalize(text).or_else(|_| std::path::absolute(text))?;
    Ok(path.to_string_lossy().into_owned())
}
