//! `setup kubectl`: which context, file and user are meant, and whose token they get.

mod edit;
mod kubeconfig;

use authd_proto::{Error, Reason, Result, v1};
use clap::Parser;

use super::options::Mode;
use super::places::{helper_command, path_from};
use super::rules::describe_source;
use super::text_file::TextFile;
use super::tool::{Edit, Job};
use crate::cli::errors::usage;
use crate::cli::flags::{RequestArgs, SelectionArgs};
use crate::cli::output::say;
use crate::{Client, TokenRequest, environment};
pub(super) use edit::Kubectl;
use kubeconfig::{HELPER, Kubeconfig, user_name};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The context [default: the current one]
    context: Option<String>,
    /// Send the login's ID token, as a cluster that trusts the provider directly expects
    #[arg(long)]
    id_token: bool,
    /// The version of the credential API; kubectl before 1.22 needs v1beta1
    #[arg(long, value_name = "VERSION", default_value = "v1", value_parser = ["v1", "v1beta1"])]
    api_version: String,
    #[command(flatten)]
    pub(super) mode: Mode,
    #[command(flatten)]
    selection: SelectionArgs,
}

/// The helper's command line.
#[derive(Parser)]
#[command(no_binary_name = true)]
struct HelperArgs {
    #[arg(long)]
    api_version: Option<String>,
    #[command(flatten)]
    request: RequestArgs,
}

/// One of the files in `KUBECONFIG`, parsed.
struct Source<'a> {
    file: &'a TextFile,
    config: Kubeconfig<'a>,
}

pub(super) async fn job(args: Args, client: &Client) -> Result<Job> {
    let files = open_files()?;
    let sources = parse_files(&files)?;
    let context = match args.context.clone() {
        Some(context) => context,
        None => current_context(&sources)?,
    };

    let edit = if args.mode.undo {
        edit_to_undo(&sources, &context)?
    } else {
        edit_to_apply(&sources, &context, args, client).await?
    };
    Ok(Job {
        edits: vec![edit],
        rule: None,
    })
}

/// What the helper asks for when it is run with these arguments.
pub(super) fn request_of(arguments: &[String]) -> Result<TokenRequest> {
    match HelperArgs::try_parse_from(arguments) {
        Ok(args) => Ok(args.request.into()),
        Err(_) => Err(
            Error::new(Reason::Config, format!("{HELPER} refuses its `args`"))
                .with_remedy("run `auth-client setup kubectl` again"),
        ),
    }
}

async fn edit_to_apply(
    sources: &[Source<'_>],
    context: &str,
    args: Args,
    client: &Client,
) -> Result<Edit> {
    let source = source_of(sources, context).ok_or_else(|| no_context(context))?;

    let mut arguments = args.selection.to_words();
    let receiver = format!("the context {context}");
    if let Some(provider) = provider_to_pin(args.selection.into(), &receiver, client).await? {
        arguments.push(format!("--provider={provider}"));
    }
    if args.id_token {
        arguments.push("--id-token".to_owned());
    }
    // Before 1.20, kubectl does not tell the helper which version it expects.
    if args.api_version != "v1" {
        arguments.push(format!("--api-version={}", args.api_version));
    }

    let name = match source.config.setup_of(context) {
        Some(name) => name.to_owned(),
        None => free_name(sources, source, context),
    };
    let kubectl = Kubectl {
        name,
        context: Some(context.to_owned()),
        api_version: args.api_version,
        command: helper_command(HELPER)?,
        arguments,
    };
    Ok(Edit::new(kubectl, source.file.path()))
}

/// The set-up that a context uses, else the one that was made for a context of this name.
fn edit_to_undo(sources: &[Source<'_>], context: &str) -> Result<Edit> {
    let holder = source_of(sources, context);
    if let Some(source) = holder
        && let Some(name) = source.config.setup_of(context)
    {
        let mut kubectl = Kubectl::named(name);
        kubectl.context = Some(context.to_owned());
        return Ok(Edit::new(kubectl, source.file.path()));
    }

    let user = user_name(context);
    let with_user = sources.iter().find(|it| it.config.user(&user).is_some());
    let source = holder.or(with_user).ok_or_else(|| no_context(context))?;

    // While a context has this name, a set-up that has moved to another is not what is meant.
    let mut kubectl = Kubectl::named(context);
    kubectl.context = holder.map(|_| context.to_owned());
    Ok(Edit::new(kubectl, source.file.path()))
}

/// Checks the selection, and says whose token the `receiver` gets. Gives the provider, unless the
/// selection names it already: a later default must not send it another's token.
pub(super) async fn provider_to_pin(
    request: TokenRequest,
    receiver: &str,
    client: &Client,
) -> Result<Option<String>> {
    if environment::credential().is_some() {
        return Ok(None);
    }

    let is_named = request.provider.is_some() || request.profile.is_some();
    let mut rpc = client.rpc().await?;
    if !is_named {
        let providers = rpc.list_providers(v1::Empty {}).await;
        if providers.is_ok_and(|list| list.into_inner().providers.is_empty()) {
            return Ok(None);
        }
    }

    let selection = client.wire_request(request)?.selection.unwrap_or_default();
    let resolved = rpc.resolve_selection(selection).await?.into_inner();
    let source = describe_source(&resolved.provider, &resolved.profile);
    say(format!("{receiver} gets the tokens of {source}"));

    Ok((!is_named).then_some(resolved.provider))
}

/// A name for a new set-up, whose user no other context has and no other file defines.
fn free_name(sources: &[Source<'_>], own: &Source<'_>, context: &str) -> String {
    let mut name = context.to_owned();
    let mut number = 1;

    while sources
        .iter()
        .any(|source| takes_user(source, own, &name, context))
    {
        number += 1;
        name = format!("{context}-{number}");
    }
    name
}

/// Whether a file has the user of the set-up `name` in a way that `context` must not share.
fn takes_user(source: &Source<'_>, own: &Source<'_>, name: &str, context: &str) -> bool {
    let user = user_name(name);
    if source
        .config
        .contexts_of(&user)
        .iter()
        .any(|it| *it != context)
    {
        return true;
    }

    let is_own_file = source.file.path() == own.file.path();
    let is_left_over = is_own_file && source.config.helper_words(&user).is_some();
    source.config.user(&user).is_some() && !is_left_over
}

fn open_files() -> Result<Vec<TextFile>> {
    let paths = path_from("KUBECONFIG", ".kube/config")?;

    std::env::split_paths(&paths)
        .filter(|path| !path.as_os_str().is_empty())
        .map(|path| TextFile::open(&path))
        .collect()
}

fn parse_files(files: &[TextFile]) -> Result<Vec<Source<'_>>> {
    let mut sources = Vec::new();
    for file in files {
        let config = Kubeconfig::parse(file.text()).map_err(|refusal| file.refused(refusal))?;
        sources.push(Source { file, config });
    }
    Ok(sources)
}

fn current_context(sources: &[Source<'_>]) -> Result<String> {
    match sources.iter().find_map(|it| it.config.current_context()) {
        Some(context) => Ok(context.to_owned()),
        None => Err(usage(
            "there is no current context",
            "name one: `auth-client setup kubectl CONTEXT`",
        )),
    }
}

/// The file that kubectl takes a context from: the first that has it.
fn source_of<'a, 'b>(sources: &'a [Source<'b>], context: &str) -> Option<&'a Source<'b>> {
    sources
        .iter()
        .find(|it| it.config.context(context).is_some())
}

fn no_context(context: &str) -> Error {
    let message = format!("the kubeconfig has no context {context}");
    usage(message, "see `kubectl config get-contexts`")
}
