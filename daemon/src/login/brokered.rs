//! A login in which the application's API talks to the identity provider for us.

use authd_proto::Result;
use authd_proto::v1::LoginStatus;
use authd_verify::Claims;
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::mpsc;
use url::Url;

use super::authorization::hints;
use super::browser::Waiting;
use super::callback::{Arrival, Callback};
use super::flow::Flow;
use super::page::Page;
use crate::json::{fields, text};
use crate::secret;
use crate::store::Record;
use crate::upstream::{Failure, Metadata, Request, required};

impl Flow {
    pub(super) async fn brokered(
        &self,
        record: Record,
        metadata: &Metadata,
        pastes: mpsc::Receiver<Arrival>,
    ) -> Result<LoginStatus> {
        let (provider, names) = (&self.provider, &self.provider.fields);
        let callback = Callback::bind(provider.redirect_uri.as_deref()).await?;
        let (redirect_uri, verifier) = (callback.redirect_uri().to_owned(), secret::random()?);
        let mut start = required(provider, "authorization", metadata.authorization.as_ref())?;
        start
            .query_pairs_mut()
            .append_pair(&names.redirect_uri, &redirect_uri)
            .append_pair("code_challenge", &secret::hashed(verifier.expose_secret()))
            .append_pair("code_challenge_method", "S256")
            .extend_pairs(
                provider
                    .params
                    .iter()
                    .filter(|(_, value)| !value.is_empty()),
            )
            .extend_pairs(hints(provider, &self.request));
        let (url, state) = self
            .ask_where_to_go(start)
            .await
            .map_err(|failure| self.refused(&failure))?;

        let mut waiting = Waiting {
            callback,
            pastes,
            state,
        };
        self.open(&url);
        let arrival = self.await_redirect(&mut waiting).await?;
        let redeem = async {
            let request = Request::json(
                required(provider, "token", metadata.token.as_ref())?,
                Claims::new(),
            )
            .secret(&names.code, self.code_of(&arrival.redirect)?)
            .secret(&names.verifier, &verifier)
            .field(&names.redirect_uri, &redirect_uri)
            .secret(&names.state, &waiting.state);
            let reply = self
                .sign_ins
                .upstream
                .grant(provider, &record, request)
                .await;
            self.conclude(
                record,
                reply.map_err(|failure| self.refused(&failure))?,
                None,
            )
            .await
        };
        let result = redeem.await;
        arrival.answer(Page::of(&result));
        result
    }

    /// The authorization URL and its state.
    async fn ask_where_to_go(&self, start: Url) -> Result<(Url, SecretString), Failure> {
        let names = &self.provider.fields;
        let reply = fields(
            self.sign_ins
                .upstream
                .http
                .call(&self.provider, Request::get(start))
                .await?
                .0,
        );
        let missing = |name: &str| {
            Failure::unavailable(format!("the reply has no usable `{name}`; check `fields`"))
        };
        let url = text(&reply, &names.authorize_url).and_then(|url| Url::parse(&url).ok());
        let url = url
            .filter(authd_verify::http::is_secure)
            .ok_or_else(|| missing(&names.authorize_url))?;
        let in_url = || {
            url.query_pairs()
                .find(|(name, value)| name == "state" && !value.is_empty())
        };
        let state = text(&reply, &names.state).or_else(|| Some(in_url()?.1.into_owned()));
        let state = state.ok_or_else(|| missing(&names.state))?;
        Ok((url, state.into()))
    }
}
