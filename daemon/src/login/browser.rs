//! The authorization code flow, with PKCE, state, nonce and RFC 9207's `iss`.

use std::time::Duration;

use authd_proto::v1::login_event::Event as Prompt;
use authd_proto::v1::{LoginStatus, OpenUrl};
use authd_proto::{Error, Reason, Result};
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::mpsc;
use url::Url;

use super::authorization::Authorization;
use super::callback::{Arrival, Callback, Redirect};
use super::flow::Flow;
use super::page::Page;
use crate::secret;
use crate::store::Record;
use crate::upstream::{Failure, Metadata, Refusal, Request, required};

/// How long a person has to finish in the browser.
const LOGIN_TIME: Duration = Duration::from_secs(600);

/// A login whose URL is out.
pub(super) struct Waiting {
    pub callback: Callback,
    pub pastes: mpsc::Receiver<Arrival>,
    pub state: SecretString,
}

impl Flow {
    pub(super) async fn browser(
        &self,
        mut record: Record,
        metadata: &Metadata,
        pastes: mpsc::Receiver<Arrival>,
    ) -> Result<LoginStatus> {
        let provider = &self.provider;
        let endpoint = required(provider, "authorization", metadata.authorization.as_ref())?;
        let callback = Callback::bind(provider.redirect_uri.as_deref()).await?;
        let redirect_uri = callback.redirect_uri().to_owned();
        let (state, nonce, verifier) = (secret::random()?, secret::random()?, secret::random()?);
        let mut authorization = Authorization::new(provider, &self.request, metadata);
        // Some providers refuse a nonce in a plain OAuth request.
        let nonce = Some(&nonce).filter(|_| authorization.is_openid());
        let url_for = |authorization: &Authorization<'_>| {
            let mut url = endpoint.clone();
            url.query_pairs_mut()
                .append_pair("response_type", "code")
                .append_pair("client_id", &provider.client_id)
                .append_pair("redirect_uri", &redirect_uri)
                .append_pair("state", state.expose_secret())
                .extend_pairs(nonce.map(|nonce| ("nonce", nonce.expose_secret())))
                .append_pair("code_challenge", &secret::hashed(verifier.expose_secret()))
                .append_pair("code_challenge_method", "S256")
                .extend_pairs(authorization.params());
            url
        };
        let mut waiting = Waiting {
            callback,
            pastes,
            state: state.clone(),
        };
        self.open(&url_for(&authorization));
        let mut arrival = self.await_redirect(&mut waiting).await?;
        if arrival.redirect.error.as_deref() == Some("invalid_scope")
            && authorization.drop_offline_scope()
        {
            let url = url_for(&authorization);
            if arrival.is_pasted {
                self.open(&url);
            }
            arrival.answer(Page::Forward(url));
            arrival = self.await_redirect(&mut waiting).await?;
        }

        let redeem = async {
            self.check_issuer(&arrival.redirect, metadata)?;
            let request = Request::form(required(provider, "token", metadata.token.as_ref())?)
                .field("grant_type", "authorization_code")
                .secret("code", self.code_of(&arrival.redirect)?)
                .secret("code_verifier", &verifier)
                .field("redirect_uri", &redirect_uri)
                .optional_field("resource", provider.resource.as_deref());
            record.redirect_uri = Some(redirect_uri.clone());
            let reply = self
                .sign_ins
                .upstream
                .grant(provider, &record, request)
                .await;
            self.conclude(
                record,
                reply.map_err(|failure| self.refused(&failure))?,
                nonce,
            )
            .await
        };
        let result = redeem.await;
        arrival.answer(Page::of(&result));
        result
    }

    pub(super) fn open(&self, url: &Url) {
        let expires_at = self.now().saturating_add_unsigned(LOGIN_TIME.as_secs());
        let provider = self.provider.name.clone();
        self.prompt(Prompt::OpenUrl(OpenUrl {
            provider,
            url: url.to_string(),
            expires_at,
            joined: false,
        }));
    }

    /// Waits for the redirect that has this login's state, and turns every other away.
    pub(super) async fn await_redirect(&self, waiting: &mut Waiting) -> Result<Arrival> {
        let ours = async {
            loop {
                let arrival = tokio::select! {
                    arrival = waiting.callback.next() => arrival,
                    Some(arrival) = waiting.pastes.recv() => arrival,
                };
                match arrival.redirect.fault(&waiting.state) {
                    Some(cause) => arrival.answer(Page::Stray(cause.into())),
                    None => return arrival,
                }
            }
        };
        tokio::time::timeout(LOGIN_TIME, ours)
            .await
            .map_err(|_| self.timed_out())
    }

    pub(super) fn code_of<'a>(&self, redirect: &'a Redirect) -> Result<&'a SecretString> {
        redirect
            .code
            .as_ref()
            .filter(|_| redirect.error.is_none())
            .ok_or_else(|| {
                let (code, description) = (
                    redirect.error.clone().unwrap_or_default(),
                    redirect.description.clone(),
                );
                let refusal = Refusal {
                    status: 400,
                    code,
                    description,
                };
                self.refused(&match refusal.code.as_str() {
                    "server_error" | "temporarily_unavailable" => {
                        Failure::unavailable(refusal.to_string())
                    }
                    _ => Failure::Refused(refusal),
                })
            })
    }

    /// A code that another provider issued must not be sent to this one, nor the reverse.
    fn check_issuer(&self, redirect: &Redirect, metadata: &Metadata) -> Result<()> {
        let cause = match &redirect.issuer {
            Some(issuer) if metadata.is_issuer(issuer) => return Ok(()),
            // With no metadata the exact issuer is not known, only the server that it is on.
            Some(issuer)
                if !self.provider.discovery
                    && issuer.starts_with(&format!("{}/", metadata.issuer)) =>
            {
                return Ok(());
            }
            Some(issuer) => {
                format!(
                    "the redirect's `iss` is {issuer}, and not the issuer {}",
                    metadata.issuer
                )
            }
            None if metadata.sends_iss && redirect.error.is_none() => {
                "the redirect lacks the `iss` that the issuer promises".into()
            }
            None => return Ok(()),
        };
        Err(Error::new(Reason::InvalidToken, cause)
            .with_remedy("check `issuer`, and start the login again"))
    }
}
