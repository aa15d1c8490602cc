//! A login in which the application's API talks to the identity provider for us.

use authd_proto::Result;
use authd_proto::v1::LoginStatus;
use secrecy::SecretString;
use tokio::sync::mpsc;
use url::Url;

use super::attempt::Attempt;
use super::authorization::hints;
use super::pkce::Pkce;
use super::redirect::Arrival;
use super::tab::Tab;
use crate::config::Provider;
use crate::json::{JsonObject, fields, text};
use crate::upstream::{Failure, Request, required};

pub(super) async fn sign_in(
    attempt: &Attempt<'_>,
    pastes: mpsc::Receiver<Arrival>,
) -> Result<LoginStatus> {
    let mut tab = Tab::open(attempt.flow, pastes).await;
    let result = run(attempt, &mut tab).await;
    tab.close(&result).await;
    result
}

async fn run(attempt: &Attempt<'_>, tab: &mut Tab<'_>) -> Result<LoginStatus> {
    let provider = &attempt.provider;
    let pkce = Pkce::new();

    let started = ask_where_to_go(attempt, &tab.redirect_uri, &pkce).await;
    let (url, state) = started.map_err(|failure| attempt.explain(&failure))?;
    let redirect = tab.visit(url, &state, "").await?;
    let code = redirect
        .outcome()
        .map_err(|failure| attempt.explain(&failure))?;

    let names = &provider.fields;
    let endpoint = required(provider, "token", attempt.metadata.token.as_ref())?;
    let request = Request::json(endpoint, JsonObject::new())
        .secret(&names.code, &code)
        .secret(&names.verifier, &pkce.verifier)
        .field(&names.redirect_uri, &tab.redirect_uri)
        .secret(&names.state, &state);
    let granted = attempt.grant(request).await;
    let reply = granted.map_err(|failure| attempt.explain(&failure))?;

    let outcome = attempt.check(reply, None, None).await?;
    attempt.save(outcome).await
}

/// Asks the API for the authorization URL and its state.
async fn ask_where_to_go(
    attempt: &Attempt<'_>,
    redirect_uri: &str,
    pkce: &Pkce,
) -> Result<(Url, SecretString), Failure> {
    let provider = &attempt.provider;
    let names = &provider.fields;
    let params = provider
        .params
        .iter()
        .filter(|(_, value)| !value.is_empty());

    let mut start = required(
        provider,
        "authorization",
        attempt.metadata.authorization.as_ref(),
    )?;
    start
        .query_pairs_mut()
        .append_pair(&names.redirect_uri, redirect_uri)
        .extend_pairs(pkce.params())
        .extend_pairs(params)
        .extend_pairs(hints(provider, &attempt.flow.request));
    let (body, _) = attempt
        .upstream()
        .http
        .call(provider, Request::get(start))
        .await?;
    let reply = fields(body);

    let url = text(&reply, &names.authorize_url)
        .and_then(|url| Url::parse(&url).ok())
        .filter(authd_verify::http::is_secure)
        .ok_or_else(|| missing(provider, "authorize_url", &names.authorize_url))?;
    let state = text(&reply, &names.state)
        .or_else(|| state_in(&url))
        .ok_or_else(|| missing(provider, "state", &names.state))?;
    Ok((url, state.into()))
}

fn state_in(url: &Url) -> Option<String> {
    url.query_pairs()
        .find(|(name, value)| name == "state" && !value.is_empty())
        .map(|(_, value)| value.into_owned())
}

fn missing(provider: &Provider, key: &str, field: &str) -> Failure {
    let setter = provider.setter(&format!("fields.{key}=NAME"));
    Failure::unavailable(format!(
        "the reply has no usable `{field}`; name its field with {setter}"
    ))
}
