//! `doctor`'s check of each set-up: the tool's config still names the helper, the helper can be
//! found, and there is a token for it to give.

use std::path::Path;

use authd_proto::v1::{self, Check};
use authd_proto::{Error, Reason, Result};

use super::journal::{Journal, Record};
use super::options::Writes;
use super::text_file::TextFile;
use super::tool::Kind;
use super::{aws, kubectl, podman, python, recorded, rules};
use crate::cli::check;
use crate::{Client, TokenRequest, programs};

/// One check for each set-up.
pub(in crate::cli) async fn checks(client: &Client) -> Vec<Check> {
    let journal = match Journal::open(Writes::DryRun).await {
        Ok(journal) => journal,
        Err(error) => return vec![check::failed("setup", &error)],
    };

    let mut checks = Vec::new();
    for record in journal.records() {
        // Such a file may end with the session, and podman then reads docker's.
        if record.name.kind == Kind::Podman && !record.path.exists() {
            continue;
        }

        let name = format!("setup {}", record.name);
        match examine(&record, client).await {
            Ok(detail) => checks.push(check::passed(&name, detail)),
            Err(error) => checks.push(check::failed(&name, &error)),
        }
    }
    checks
}

/// Follows the way that the tool takes to its token, and says what it gets.
async fn examine(record: &Record, client: &Client) -> Result<String> {
    let file = TextFile::open(&record.path)?;
    let words = recorded::edit(record).tool.helper(file.text());
    let Some((program, arguments)) = words.as_deref().and_then(<[_]>::split_first) else {
        let cause = format!("{} no longer leads to our helper", record.path.display());
        return Err(to_redo(record, &cause));
    };

    match record.name.kind {
        Kind::Pip | Kind::Uv => python::check_backend().await?,
        _ => check_program(program)?,
    }
    if record.name.kind == Kind::Docker
        && let Some(path) = podman::files_in_the_way(&record.name.target).first()
    {
        let cause = format!("podman and skopeo read {} first", path.display());
        return Err(to_redo(record, &cause));
    }

    match &record.rule {
        Some(url) => try_rule(record, url, client).await,
        None if record.name.kind == Kind::Aws => {
            try_role(aws::request_of(arguments)?, client).await
        }
        None => try_request(kubectl::request_of(arguments)?, client).await,
    }
}

fn check_program(program: &str) -> Result<()> {
    if Path::new(program).is_absolute() {
        if Path::new(program).is_file() {
            return Ok(());
        }
        return Err(Error::new(Reason::Config, format!("{program} is missing"))
            .with_remedy("run its `auth-client setup` again"));
    }

    if programs::on_path(program).is_none() {
        return Err(
            Error::new(Reason::Config, format!("{program} is not on PATH"))
                .with_remedy("put the directory that holds it on PATH"),
        );
    }
    Ok(())
}

async fn try_rule(record: &Record, url: &str, client: &Client) -> Result<String> {
    let no_rule = to_redo(record, &format!("there is no host rule for {url}"));
    let Some(rule) = rules::find(url, client).await?.rule else {
        return Err(no_rule);
    };
    if let Some(detail) = needs_confirmation(&rule.profile, client).await? {
        return Ok(detail);
    }

    let credential = client.host_credential(url).await?.ok_or(no_rule)?;
    Ok(gets(credential.token.provider))
}

async fn try_request(request: TokenRequest, client: &Client) -> Result<String> {
    let profile = request.profile.clone().unwrap_or_default();
    if let Some(detail) = needs_confirmation(&profile, client).await? {
        return Ok(detail);
    }

    Ok(gets(client.token(request).await?.provider))
}

async fn try_role(request: crate::cli::aws::Args, client: &Client) -> Result<String> {
    if let Some(detail) = needs_confirmation(request.profile().unwrap_or_default(), client).await? {
        return Ok(detail);
    }

    crate::cli::aws::fetch(request, client).await?;
    Ok("gets the role's credentials".to_owned())
}

/// The detail for a profile whose token is not tried, since that would put a prompt on the screen.
async fn needs_confirmation(profile: &str, client: &Client) -> Result<Option<String>> {
    let mut rpc = client.rpc().await?;
    let profiles = rpc.list_profiles(v1::Empty {}).await?.into_inner().profiles;

    let asks = profiles.iter().any(|it| it.name == profile && it.confirm);
    Ok(asks.then(|| format!("in place; profile {profile} asks you first, so no token was tried")))
}

fn gets(provider: Option<String>) -> String {
    match provider {
        Some(provider) => format!("gets a token of {provider}"),
        None => "gets the credential in the environment".to_owned(),
    }
}

/// The error for a set-up that running `setup` again would mend.
fn to_redo(record: &Record, cause: &str) -> Error {
    let target = &record.name.target;
    let url = record.rule.as_deref().unwrap_or_default();

    let arguments = match record.name.kind {
        Kind::Aws => format!("aws {target} --role-arn ARN"),
        Kind::Podman => format!("docker {target}"),
        Kind::Mcp => format!("mcp {url} --name {target}"),
        kind @ (Kind::Claude | Kind::Codex) => format!("mcp {url} --name {target} --client {kind}"),
        kind => format!("{kind} {target}"),
    };
    let remedy = format!("run `auth-client setup {arguments}` again, or with --undo to forget it");

    Error::new(Reason::Config, cause).with_remedy(remedy)
}
