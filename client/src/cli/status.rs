//! `status`, `info` and `logout`.

use std::process::ExitCode;

use authd_proto::v1::{self, LoginState, Revocation};
use authd_proto::{Error, Reason, Result, printable};
use serde_json::{Value, json};

use super::args::{JsonFlag, SelectionArgs};
use super::login::Target;
use super::output::{escape_json, moment, or_null, print, print_json, say, warn};
use super::table::fields;
use crate::{Client, TokenRequest, environment};

#[derive(clap::Args)]
pub(super) struct InfoArgs {
    /// Show the login's ID token
    #[arg(long)]
    id_token: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    selection: SelectionArgs,
}

#[derive(clap::Args)]
pub(super) struct LogoutArgs {
    #[command(flatten)]
    target: Target,
    /// Sign out of every provider
    #[arg(long, conflicts_with_all = ["provider", "profile"])]
    all: bool,
}

pub(super) async fn status(args: JsonFlag, client: &Client) -> Result<ExitCode> {
    let call = |mut rpc: crate::Rpc, request| async move { rpc.get_status(request).await };
    let status = client.retrying(v1::Empty {}, call).await?;
    if args.json {
        let logins: Vec<Value> = status.logins.iter().map(login_json).collect();
        print_json(
            &json!({ "locked": status.locked, "logins": logins, "warnings": status.warnings }),
        )?;
    }
    for login in &status.logins {
        if !args.json {
            print(&login_text(login))?;
        }
        login
            .warnings
            .iter()
            .for_each(|warning| say(format!("warning: {}: {warning}", login.provider)));
    }
    warn("", &status.warnings);
    if let Some((name, _)) = environment::credential() {
        say(format!(
            "warning: {name} is set, and is used in place of any login"
        ));
    }
    if status.locked {
        return Err(Error::new(Reason::AgentLocked, "the agent is locked")
            .with_remedy("run `auth-client unlock`"));
    }
    if status.logins.is_empty() {
        say("there is no provider yet; run `auth-client provider add NAME URL`");
    }
    let is_unavailable = status
        .logins
        .iter()
        .any(|login| login.state() == LoginState::Unavailable);
    Ok(if is_unavailable {
        Reason::StoreUnavailable.exit_code().into()
    } else {
        ExitCode::SUCCESS
    })
}

pub(super) async fn info(args: InfoArgs, client: &Client) -> Result<()> {
    let request = TokenRequest {
        selection: args.selection.into(),
        ..TokenRequest::new()
    };
    let call = |mut rpc: crate::Rpc, request| async move { rpc.get_claims(request).await };
    let reply = client
        .retrying(client.complete(request.id_token(args.id_token)), call)
        .await?;
    let [header, claims] = [&reply.header_json, &reply.claims_json]
        .map(|json| serde_json::from_str(json).unwrap_or(Value::Null));
    if args.json {
        return print_json(&json!({
            "token": reply.token,
            "provider": reply.provider,
            "verified": false,
            "expires_at": or_null(&reply.expires_at),
            "header": header,
            "claims": claims,
        }));
    }
    let title = printable(&format!("{} token from {}", reply.token, reply.provider));
    let body = match claims {
        Value::Null => "the token is opaque, so it has no claims to show".to_owned(),
        claims => format!("header (unverified): {header}\nclaims (unverified): {claims:#}"),
    };
    print(&format!(
        "{title}\n{}{}\n",
        fields(&[("expires", &moment(reply.expires_at))]),
        escape_json(&body)
    ))
}

pub(super) async fn logout(args: LogoutArgs, client: &Client) -> Result<()> {
    let request = v1::LogoutRequest {
        selection: Some(args.target.selection(client)),
        all: args.all,
    };
    let logins = client
        .rpc()
        .await?
        .logout(request)
        .await?
        .into_inner()
        .logins;
    if logins.is_empty() {
        say("not signed in anywhere");
    }
    for login in logins {
        let provider = &login.provider;
        say(match login.revocation() {
            Revocation::Revoked => format!("signed out of {provider}; its tokens were revoked"),
            Revocation::Unsupported => format!(
                "signed out of {provider}; it has no revocation endpoint, so its tokens last until they expire"
            ),
            Revocation::Failed => {
                format!(
                    "signed out of {provider}, but revocation failed: {}",
                    login.revocation_error
                )
            }
            Revocation::Unspecified if login.was_signed_in => format!("signed out of {provider}"),
            Revocation::Unspecified => format!("not signed in to {provider}"),
        });
        warn("", &login.warnings);
    }
    Ok(())
}

/// The best name for whoever is signed in.
pub(super) fn person(login: &v1::LoginStatus) -> Option<&str> {
    [&login.name, &login.subject]
        .into_iter()
        .map(String::as_str)
        .find(|name| !name.is_empty())
}

fn state_name(state: LoginState) -> &'static str {
    match state {
        LoginState::SignedIn => "signed-in",
        LoginState::SignedOut => "signed-out",
        LoginState::LoginRequired => "login-required",
        LoginState::Unavailable => "unavailable",
        LoginState::Unspecified => "unknown",
    }
}

fn login_text(login: &v1::LoginStatus) -> String {
    let person = person(login).filter(|_| login.state() == LoginState::SignedIn);
    let person = person
        .map(|person| format!(" as {person}"))
        .unwrap_or_default();
    let title = format!(
        "{}: {}{person}",
        login.provider,
        state_name(login.state()).replace('-', " ")
    );
    let details = fields(&[
        ("issuer", &login.issuer),
        ("subject", &login.subject),
        ("method", &login.method),
        ("store", &login.store),
        ("since", &moment(login.signed_in_at)),
        ("login ends", &moment(login.login_expires_at)),
        ("token ends", &moment(login.token_expires_at)),
    ]);
    format!("{}\n{details}", printable(&title))
}

fn login_json(login: &v1::LoginStatus) -> Value {
    json!({
        "provider": login.provider,
        "state": state_name(login.state()),
        "issuer": or_null(&login.issuer),
        "subject": or_null(&login.subject),
        "name": or_null(&login.name),
        "method": or_null(&login.method),
        "store": or_null(&login.store),
        "signed_in_at": or_null(&login.signed_in_at),
        "login_expires_at": or_null(&login.login_expires_at),
        "token_expires_at": or_null(&login.token_expires_at),
        "warnings": login.warnings,
    })
}
