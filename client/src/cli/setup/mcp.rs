//! `setup mcp`: a provider for an MCP server, its host rule, an entry in the client, and a login.

mod entry;

use std::path::PathBuf;

use authd_proto::{Error, Home, Reason, Result, v1};

use super::journal::Journal;
use super::options::{Mode, RuleArgs, Writes};
use super::places::{helper_command, path_from};
use super::tool::{Edit, Job, Kind, Name};
use super::{apply, rules};
use crate::cli::errors::usage;
use crate::cli::login;
use crate::cli::naming::owner_of;
use crate::cli::output::{print, say, warning};
use crate::{Client, Rpc};
pub(super) use entry::Entry;

/// Labels that begin many servers' names, and say nothing about whose server it is.
const COMMON_LABELS: [&str; 3] = ["api", "mcp", "www"];

#[derive(clap::Args)]
pub(super) struct Args {
    /// The MCP server, such as https://mcp.example.com/mcp
    url: String,
    /// What to call the server, and its provider and profile [default: from the host's name]
    #[arg(long, value_parser = parse_name)]
    name: Option<String>,
    /// The client to configure [default: print; with --undo, every client]
    #[arg(long, value_enum)]
    client: Option<McpClient>,
    /// Print the URL to sign in at, and open no browser
    #[arg(long)]
    no_browser: bool,
    #[command(flatten)]
    rule: RuleArgs,
    #[command(flatten)]
    pub(super) mode: Mode,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum McpClient {
    /// Claude Code, for every project
    Claude,
    /// Codex
    Codex,
    /// Print the JSON that most other clients take
    Print,
}

pub(super) async fn set_up(args: Args, mut journal: Journal, client: &Client) -> Result<()> {
    let writes = args.mode.writes();
    let found = rules::find(&args.url, client).await?;
    let name = args.name.unwrap_or_else(|| name_for(&found.url));
    let mcp_client = args.client.unwrap_or(McpClient::Print);

    let entry = Entry {
        name: Name::new(mcp_client.kind(), &name),
        command: helper_command(entry::RELAY)?,
        url: with_scheme(&args.url),
    };
    let edit = Edit::new(entry.clone(), mcp_client.config_path()?);
    apply::check(&edit)?;

    let mut rule = args.rule.rule(found.url.clone());
    let needs_provider = !names_source(&rule) && !found.rule.as_ref().is_some_and(names_source);
    if needs_provider {
        add_provider(&name, &entry.url, &found.url, &mut journal, writes, client).await?;
        rule.profile = name;
    }

    // The daemon cannot check a rule for a profile that a dry run has not added.
    let is_rule_uncheckable = needs_provider && writes == Writes::DryRun;
    if is_rule_uncheckable {
        writes.tell(&format!("add a host rule for {}, and sign in", found.url))?;
    }
    let job = Job {
        edits: vec![edit],
        rule: (!is_rule_uncheckable).then_some(rule),
    };
    apply::run(&job, &mut journal, writes, client).await?;

    if writes == Writes::DryRun {
        return Ok(());
    }
    if mcp_client == McpClient::Print {
        print(&entry.json())?;
    }

    // Other set-ups need not wait for the person.
    drop(journal);
    sign_in_if_need_be(&found.url, args.no_browser, client).await
}

/// The job that takes a server out of the clients that it was set up for.
pub(super) async fn job_to_undo(args: Args, journal: &Journal, client: &Client) -> Result<Job> {
    let found = rules::find(&args.url, client).await?;
    let rule_url = found.rule.map_or(found.url, |rule| rule.url);
    let clients = match args.client {
        Some(only) => vec![only],
        None => vec![McpClient::Claude, McpClient::Codex, McpClient::Print],
    };

    let mut edits = Vec::new();
    for record in journal.records() {
        let is_meant = record.rule.as_ref() == Some(&rule_url)
            && clients.iter().any(|it| it.kind() == record.name.kind)
            && args
                .name
                .as_ref()
                .is_none_or(|name| *name == record.name.target);
        if is_meant {
            edits.push(Edit::new(Entry::named(record.name), record.path));
        }
    }

    if edits.is_empty() {
        say(format!("no client is set up for {rule_url}"));
    }
    Ok(Job { edits, rule: None })
}

impl McpClient {
    fn kind(self) -> Kind {
        match self {
            Self::Claude => Kind::Claude,
            Self::Codex => Kind::Codex,
            Self::Print => Kind::Mcp,
        }
    }

    fn config_path(self) -> Result<PathBuf> {
        Ok(match self {
            Self::Claude => path_from("CLAUDE_CONFIG_DIR", "")?.join(".claude.json"),
            Self::Codex => path_from("CODEX_HOME", ".codex")?.join("config.toml"),
            Self::Print => Home::from_env()?.dir().join("mcp.json"),
        })
    }
}

/// Adds the server's provider, and a profile of the same name for `exec --only` to lend.
async fn add_provider(
    name: &str,
    url: &str,
    rule_url: &str,
    journal: &mut Journal,
    writes: Writes,
    client: &Client,
) -> Result<()> {
    let mut rpc = client.rpc().await?;
    let providers = rpc
        .list_providers(v1::Empty {})
        .await?
        .into_inner()
        .providers;
    let profiles = rpc.list_profiles(v1::Empty {}).await?.into_inner().profiles;
    let has_provider = providers.iter().any(|it| it.name == name);
    let has_profile = profiles.iter().any(|it| it.name == name);

    // A name alone is no reason to send this server the tokens of an existing login.
    let is_ours = journal.added_provider(rule_url) == Some(name);
    if (has_provider || has_profile) && !is_ours {
        let message = format!("there is a provider or profile called {name} already");
        let remedy =
            "choose another --name, or send the server its tokens with --provider or --profile";
        return Err(usage(message, remedy));
    }

    if writes == Writes::ForReal && !has_provider {
        discover_provider(name, url, &mut rpc).await?;
        journal.record_provider(rule_url, name);
        journal.save()?;
    }
    if writes == Writes::ForReal && !has_profile {
        let profile = Some(v1::Profile {
            name: name.to_owned(),
            provider: name.to_owned(),
            ..v1::Profile::default()
        });
        rpc.add_profile(v1::AddProfileRequest { profile }).await?;
    }
    writes.tell(&format!("add the provider and the profile {name}"))
}

/// Has the daemon find the server's issuer and register with it.
async fn discover_provider(name: &str, url: &str, rpc: &mut Rpc) -> Result<()> {
    let had_default = has_default(rpc).await;

    let request = v1::AddProviderRequest {
        name: name.to_owned(),
        url: url.to_owned(),
        ..v1::AddProviderRequest::default()
    };
    match rpc.add_provider(request).await {
        Ok(added) => added.into_inner().notes.iter().for_each(say),
        Err(status) => return Err(by_hand(status.into(), name, url)),
    }

    if had_default && !has_default(rpc).await {
        warning(
            "there are several providers now, so a plain `auth-client token` needs a default; \
             run `auth-client profile add NAME --provider PROVIDER --default`",
        );
    }
    Ok(())
}

/// Whether a request that names nothing means some provider.
async fn has_default(rpc: &mut Rpc) -> bool {
    rpc.resolve_selection(v1::Selection::default())
        .await
        .is_ok()
}

/// Says how to go on when the provider needs more than its URL. The daemon's remedy names flags of
/// `provider add`.
fn by_hand(error: Error, name: &str, url: &str) -> Error {
    if !matches!(error.reason(), Reason::Usage | Reason::Config) {
        return error;
    }

    let remedy = format!(
        "add it with `auth-client provider add {name} {url}` ({}), \
         then run this again with `--provider {name}`",
        error.remedy().unwrap_or("see its --help")
    );
    error.with_remedy(remedy)
}

async fn sign_in_if_need_be(url: &str, no_browser: bool, client: &Client) -> Result<()> {
    match client.host_credential(url).await {
        Ok(_) => return Ok(()),
        Err(error) if error.reason() == Reason::LoginRequired => {}
        Err(error) => return Err(error),
    }

    let rule = rules::find(url, client).await?.rule.unwrap_or_default();
    let selection = v1::Selection {
        provider: rule.provider,
        profile: rule.profile,
        ..v1::Selection::default()
    };
    login::as_configured(selection, no_browser, client).await
}

fn names_source(rule: &v1::Host) -> bool {
    !rule.provider.is_empty() || !rule.profile.is_empty()
}

fn with_scheme(url: &str) -> String {
    let url = url.trim();
    if url.contains("://") {
        return url.to_owned();
    }

    format!("https://{url}")
}

/// The first label of the host's name that says whose it is: `example` for `mcp.example.com`.
fn name_for(url: &str) -> String {
    owner_of(url, &COMMON_LABELS).unwrap_or_else(|| "mcp".to_owned())
}

/// Reads a name that every client takes.
fn parse_name(text: &str) -> Result<String, &'static str> {
    let is_plain = text
        .chars()
        .all(|it| it.is_ascii_alphanumeric() || it == '-' || it == '_');
    if !is_plain || text.is_empty() {
        return Err("use letters, digits, `-` and `_`");
    }

    Ok(text.to_owned())
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_server_is_named_after_its_owner() {
        for (url, name) in [
            ("https://mcp.example.com/mcp", "example"),
            ("https://notes.corp.test:8443", "notes"),
            ("http://127.0.0.1:80/a.b", "mcp"),
            ("http://[::1]", "mcp"),
        ] {
            assert_eq!(super::name_for(url), name);
        }
    }
}
