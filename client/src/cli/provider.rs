//! `provider` and its commands. The daemon edits `config.toml`.

use authd_proto::{Result, v1};
use serde_json::{Value, json};

use super::errors::usage;
use super::flags::{JsonFlag, parse_scope};
use super::keys::{self, Changes, Setting, parse_setting};
use super::output::{or_null, print_json, print_table, say};
use super::{input, names};
use crate::Client;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Add a provider from its issuer, from an API that names one, or from a preset
    Add(AddArgs),
    /// Change a provider's settings, and stay signed in
    Set {
        /// The provider
        #[arg(add = names::providers())]
        name: String,
        #[command(flatten)]
        changes: Changes,
    },
    /// List the providers
    List(JsonFlag),
    /// Sign out of a provider and remove it
    Remove {
        /// The provider
        #[arg(add = names::providers())]
        name: String,
    },
}

#[derive(clap::Args)]
pub(super) struct AddArgs {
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
    #[arg(long = "scope", value_name = "SCOPE", value_parser = parse_scope)]
    scopes: Vec<String>,
    /// Read the client's secret from standard input, and keep it in the store
    #[arg(long)]
    client_secret_stdin: bool,
    /// Set another key of the provider's table, such as exchange.kind=refresh; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = parse_setting)]
    settings: Vec<Setting>,
}

pub(super) async fn run(command: Command, client: &Client) -> Result<()> {
    match command {
        Command::Add(args) => add(args, client).await,
        Command::Set { name, changes } => set(&name, changes, client).await,
        Command::List(args) => list(args, client).await,
        Command::Remove { name } => remove(name, client).await,
    }
}

async fn add(args: AddArgs, client: &Client) -> Result<()> {
    let client_secret = if args.client_secret_stdin {
        Some(input::secret("client secret").await?)
    } else {
        None
    };

    let request = v1::AddProviderRequest {
        name: args.name,
        url: args.url.unwrap_or_default(),
        preset: args.preset.unwrap_or_default(),
        client_id: args.client_id.unwrap_or_default(),
        scopes: args.scopes,
        client_secret: input::to_wire(client_secret.as_ref()),
        settings: args.settings.into_iter().collect(),
        can_ask_for_client: false,
    };
    let mut rpc = client.rpc().await?;
    let added = rpc.add_provider(request).await?.into_inner();

    added.notes.iter().for_each(say);
    let name = added.provider.unwrap_or_default().name;
    say(format!(
        "added provider {name}; next, run `auth-client login {name}`"
    ));
    Ok(())
}

async fn set(name: &str, changes: Changes, client: &Client) -> Result<()> {
    if changes.is_empty() {
        let remedy = "give KEY=VALUE, such as `timeout=30s`, or --unset KEY";
        return Err(usage("there is nothing to set", remedy));
    }

    let request = changes.request(name)?;
    let reply = client.rpc().await?.set_provider(request).await?;

    keys::announce("provider", name, reply.get_ref());
    Ok(())
}

async fn list(args: JsonFlag, client: &Client) -> Result<()> {
    let mut rpc = client.rpc().await?;
    let list = rpc.list_providers(v1::Empty {}).await?.into_inner();

    if args.json {
        return print_json(&list.providers.iter().map(to_json).collect());
    }

    let headings = ["NAME", "ISSUER", "CLIENT", "PRESET", "METHOD", "EXCHANGE"];
    print_table(headings, list.providers.into_iter().map(to_row))
}

async fn remove(name: String, client: &Client) -> Result<()> {
    let mut rpc = client.rpc().await?;
    rpc.remove_provider(v1::Name { name: name.clone() }).await?;

    say(format!("removed provider {name}"));
    Ok(())
}

fn to_json(provider: &v1::Provider) -> Value {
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

fn to_row(provider: v1::Provider) -> [String; 6] {
    [
        provider.name,
        provider.issuer,
        provider.client_id,
        provider.preset,
        provider.method,
        provider.exchange,
    ]
}
