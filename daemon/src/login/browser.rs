//! The authorization code flow, with PKCE, state, nonce, RFC 9207's `iss` and RFC 9126's PAR.

use authd_proto::v1::LoginStatus;
use authd_proto::{Error, Reason, Result};
use oauth2::basic::BasicClient;
use oauth2::{AuthUrl, ClientId, CsrfToken, RedirectUrl, Scope};
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::mpsc;
use url::Url;

use super::attempt::Attempt;
use super::authorization::Authorization;
use super::outcome::Outcome;
use super::pkce::Pkce;
use super::redirect::{Arrival, Redirect};
use super::tab::Tab;
use crate::json::text;
use crate::secret;
use crate::upstream::{Failure, Params, Request, required};

const STATE_BYTES: u32 = 32;

/// Signs a person in through their browser.
pub(super) async fn sign_in(
    attempt: &Attempt<'_>,
    pastes: mpsc::Receiver<Arrival>,
) -> Result<LoginStatus> {
    let provider = &attempt.provider;
    let metadata = &attempt.metadata;
    let mut login = BrowserLogin {
        attempt,
        endpoint: required(provider, "authorization", metadata.authorization.as_ref())?,
        pushes: provider.pushed_requests || metadata.requires_pushing,
        tab: Tab::open(attempt.flow, pastes).await,
    };

    let result = match login.run().await {
        Ok(outcome) => attempt.save(outcome).await,
        Err(error) => Err(error),
    };
    login.tab.close(&result).await;
    result
}

struct BrowserLogin<'a> {
    attempt: &'a Attempt<'a>,
    endpoint: Url,
    /// Whether the request goes to the provider first, and the browser gets only a reference to it.
    pushes: bool,
    tab: Tab<'a>,
}

/// The secrets that tie a redirect and its tokens to one request.
struct Proofs {
    state: SecretString,
    nonce: Option<SecretString>,
    verifier: SecretString,
}

/// A failure, by the step at which it came.
enum Setback {
    Push(Failure),
    Redirect(Failure),
    Redemption(Failure),
    Local(Error),
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self::Local(error)
    }
}

impl BrowserLogin<'_> {
    async fn run(&mut self) -> Result<Outcome> {
        let mut asked = self.attempt.authorization();
        if !asked.depends_on_orgs() {
            return self.ask_until_granted(&mut asked).await;
        }

        // Online comes first, because in this order the provider asks for the password only once.
        asked = asked.online();
        let mut online = self.ask_until_granted(&mut asked).await?;
        if online.orgs > 1 {
            return Ok(online);
        }

        let why = "one more step makes this login outlast your browser's session";
        match self.ask(&asked.then_offline(), why).await {
            Ok(offline) => Ok(offline),
            Err(setback) => {
                let cause = self.explain(setback);
                online.warnings.push(format!(
                    "this login ends with your session at the provider, since `offline_access` \
                     was not given: {cause}"
                ));
                Ok(online)
            }
        }
    }

    /// Asks, and asks again for as long as a refusal suggests another way. `asked` follows along.
    async fn ask_until_granted(&mut self, asked: &mut Authorization) -> Result<Outcome> {
        loop {
            let why = "the provider refused that request, so here is another";
            let setback = match self.ask(asked, why).await {
                Ok(outcome) => return Ok(outcome),
                Err(setback) => setback,
            };

            if self.pushing_may_help(&setback) {
                self.pushes = true;
            } else {
                *asked = smaller_request(asked, &setback).ok_or_else(|| self.explain(setback))?;
            }
        }
    }

    /// Goes round once: to the provider, back with a code, and on to tokens.
    async fn ask(&mut self, asked: &Authorization, why_again: &str) -> Result<Outcome, Setback> {
        let (mut url, proofs) = self.authorization_url(asked)?;
        if self.pushes {
            url = self.push(&url).await.map_err(Setback::Push)?;
        }

        let redirect = self.tab.visit(url, &proofs.state, why_again).await?;
        self.check_issuer(&redirect)?;
        let code = redirect.outcome().map_err(Setback::Redirect)?;

        let attempt = self.attempt;
        let request = attempt
            .token_request("authorization_code")?
            .secret("code", &code)
            .secret("code_verifier", &proofs.verifier)
            .field("redirect_uri", &self.tab.redirect_uri)
            .optional_field("resource", attempt.provider.resource.as_deref());
        let reply = attempt.grant(request).await.map_err(Setback::Redemption)?;

        let nonce = proofs.nonce.as_ref();
        let mut outcome = attempt.check(reply, Some(asked), nonce).await?;
        outcome.record.redirect_uri = Some(self.tab.redirect_uri.clone());
        Ok(outcome)
    }

    fn authorization_url(&self, asked: &Authorization) -> Result<(Url, Proofs)> {
        let redirect_uri = RedirectUrl::new(self.tab.redirect_uri.clone())
            .map_err(|cause| Error::new(Reason::Config, format!("`redirect_uri`: {cause}")))?;
        let client = BasicClient::new(ClientId::new(self.attempt.provider.client_id.clone()))
            .set_auth_uri(AuthUrl::from_url(self.endpoint.clone()))
            .set_redirect_uri(redirect_uri);

        let pkce = Pkce::new();
        // Some providers refuse a nonce in a plain OAuth request.
        let nonce = asked.is_openid().then(secret::random).transpose()?;

        let mut request = client
            .authorize_url(|| CsrfToken::new_random_len(STATE_BYTES))
            .set_pkce_challenge(pkce.challenge)
            .add_scopes(asked.scopes().into_iter().map(Scope::new));
        if let Some(nonce) = &nonce {
            request = request.add_extra_param("nonce", nonce.expose_secret());
        }
        for (name, value) in asked.params() {
            request = request.add_extra_param(name, value);
        }

        let (url, state) = request.url();
        let proofs = Proofs {
            state: state.into_secret().into(),
            nonce,
            verifier: pkce.verifier,
        };
        Ok((url, proofs))
    }

    /// Hands the query of `url` to the provider, and returns the URL that refers to it.
    async fn push(&self, url: &Url) -> Result<Url, Failure> {
        let provider = &self.attempt.provider;
        let published = self.attempt.metadata.pushed_authorization.as_ref();
        let endpoint = required(provider, "pushed_authorization", published)?;

        let own_pairs = self.endpoint.query_pairs().count();
        let mut params: Params = url.query_pairs().into_owned().skip(own_pairs).collect();
        params.retain(|(name, _)| name != "client_id");
        let reply = self
            .attempt
            .begin_as_client(|| Request::form(endpoint.clone()).fields(&params))
            .await?;

        let reference = text(&reply, "request_uri")
            .ok_or_else(|| Failure::unavailable("the reply has no `request_uri`"))?;
        let mut url = self.endpoint.clone();
        url.query_pairs_mut()
            .append_pair("client_id", &provider.client_id)
            .append_pair("request_uri", &reference);
        Ok(url)
    }

    /// A provider can require pushing of one client, and then says so only with `invalid_request`.
    fn pushing_may_help(&self, setback: &Setback) -> bool {
        let can_push = self.attempt.metadata.pushed_authorization.is_some();
        let is_invalid =
            matches!(setback, Setback::Redirect(failure) if is_invalid_request(failure));
        can_push && is_invalid && !self.pushes
    }

    /// A code that another provider issued must not be sent to this one, nor the reverse.
    fn check_issuer(&self, redirect: &Redirect) -> Result<()> {
        let metadata = &self.attempt.metadata;
        let ours = &metadata.issuer;
        // With no metadata the exact issuer is not known, only the server that it is on.
        let server = (!self.attempt.provider.discovery).then(|| format!("{ours}/"));

        let cause = match &redirect.issuer {
            Some(theirs) if metadata.is_issuer(theirs) => return Ok(()),
            Some(theirs) if server.is_some_and(|server| theirs.starts_with(&server)) => {
                return Ok(());
            }
            Some(theirs) => format!("the redirect's `iss` is {theirs}, and not the issuer {ours}"),
            None if metadata.sends_iss && redirect.error.is_none() => {
                "the redirect lacks the `iss` that the issuer promises".into()
            }
            None => return Ok(()),
        };
        let remedy = format!(
            "start the login again; if the issuer is wrong, correct it with {}",
            self.attempt.provider.setter("issuer=URL")
        );
        Err(Error::new(Reason::InvalidToken, cause).with_remedy(remedy))
    }

    fn explain(&self, setback: Setback) -> Error {
        match setback {
            Setback::Push(failure) | Setback::Redirect(failure) => self.attempt.explain(&failure),
            Setback::Redemption(failure) => self.attempt.explain_grant(&failure),
            Setback::Local(error) => error,
        }
    }
}

fn smaller_request(asked: &Authorization, setback: &Setback) -> Option<Authorization> {
    match setback {
        // This is how some providers refuse a scope in a pushed request.
        Setback::Push(failure) if is_invalid_request(failure) => asked.without_wildcards(),
        Setback::Push(failure) | Setback::Redirect(failure) | Setback::Redemption(failure) => {
            asked.after_refusal(failure.refusal()?)
        }
        Setback::Local(_) => None,
    }
}

fn is_invalid_request(failure: &Failure) -> bool {
    matches!(failure.refusal(), Some(refusal) if refusal.code == "invalid_request")
}
