//! `status`.

use std::process::ExitCode;

use anstyle::Style;
use authd_proto::v1::{self, LoginState};
use authd_proto::{Error, Reason, Result, printable};
use serde_json::{Value, json};

use super::flags::JsonFlag;
use super::output::{fields, or_null, print, print_json, say, warn, warning};
use super::style::{BAD, DOUBTFUL, GOOD, Palette, STRONG};
use super::time::moment;
use crate::{Client, environment};

pub(super) async fn run(args: JsonFlag, client: &Client) -> Result<ExitCode> {
    let status = client
        .retrying(v1::Empty {}, |mut rpc, request| async move {
            rpc.get_status(request).await
        })
        .await?;

    if args.json {
        print_json(&status_json(&status))?;
    }
    for login in &status.logins {
        if !args.json {
            print(&login_text(login))?;
        }
        for text in &login.warnings {
            warning(format!("{}: {text}", login.provider));
        }
    }

    warn("", &status.warnings);
    if let Some(credential) = environment::credential() {
        let variable = credential.variable;
        warning(format!(
            "{variable} is set, and is used in place of any login"
        ));
    }

    conclude(&status)
}

/// ` as NAME`, with the best name for whoever signed in, or nothing if there is none.
pub(super) fn as_person(login: &v1::LoginStatus) -> String {
    let name = [&login.name, &login.subject]
        .into_iter()
        .find(|name| !name.is_empty());

    name.map(|name| format!(" as {name}")).unwrap_or_default()
}

/// Says what is still to do, and gives the exit code.
fn conclude(status: &v1::Status) -> Result<ExitCode> {
    if status.locked {
        return Err(Error::new(Reason::AgentLocked, "the daemon is locked")
            .with_remedy("run `auth-client unlock`"));
    }
    if status.logins.is_empty() {
        say(
            "there is no provider yet; run `auth-client login`, or `auth-client provider add NAME URL`",
        );
    }

    let mut logins = status.logins.iter();
    if logins.any(|login| login.state() == LoginState::Unavailable) {
        return Ok(Reason::StoreUnavailable.exit_code().into());
    }
    Ok(ExitCode::SUCCESS)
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

fn state_style(state: LoginState) -> Style {
    match state {
        LoginState::SignedIn => GOOD,
        LoginState::SignedOut | LoginState::Unspecified => DOUBTFUL,
        LoginState::LoginRequired | LoginState::Unavailable => BAD,
    }
}

fn login_text(login: &v1::LoginStatus) -> String {
    let palette = Palette::of_stdout();
    let state = state_name(login.state()).replace('-', " ");

    let mut title = format!(
        "{}: {}",
        palette.paint(STRONG, &printable(&login.provider)),
        palette.paint(state_style(login.state()), &state)
    );
    if login.state() == LoginState::SignedIn {
        title += &printable(&as_person(login));
    }

    let details = fields(&[
        ("issuer", &login.issuer),
        ("subject", &login.subject),
        ("method", &login.method),
        ("store", &login.store),
        ("since", &moment(login.signed_in_at)),
        ("login ends", &moment(login.login_expires_at)),
        ("token ends", &moment(login.token_expires_at)),
    ]);
    format!("{title}\n{details}")
}

fn status_json(status: &v1::Status) -> Value {
    let logins: Value = status.logins.iter().map(login_json).collect();

    json!({ "locked": status.locked, "logins": logins, "warnings": status.warnings })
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
