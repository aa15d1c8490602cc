//! A token followed through renewals and daemon restarts.

use std::time::Duration;

use authd_proto::{Reason, Result, v1};
use tonic::Streaming;

use crate::channel::daemon_stopped;
use crate::client::Client;
use crate::request::TokenRequest;
use crate::token::Token;

/// The pause before reconnecting doubles from the first of these to the second.
const FIRST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// The renewals of one token, from [`Client::watch`].
#[derive(Debug)]
pub struct TokenWatch {
    client: Client,
    /// An error here waits for the first [`next`](Self::next).
    request: Result<v1::GetTokenRequest>,
    stream: Option<Streaming<v1::Token>>,
    has_delivered: bool,
}

impl Client {
    /// Follows a token through its renewals. Nothing is sent before [`TokenWatch::next`].
    pub fn watch(&self, request: TokenRequest) -> TokenWatch {
        TokenWatch {
            client: self.clone(),
            request: self.wire_request(request),
            stream: None,
            has_delivered: false,
        }
    }
}

impl TokenWatch {
    /// Gives the current token at first, and then waits for each renewal. It is cancel-safe.
    ///
    /// After the first token it rides out a missing daemon, provider or keyring, and may then
    /// repeat a token. It fails when the person has to act: at logout, at lock, or on a refusal.
    pub async fn next(&mut self) -> Result<Token> {
        let mut pause = FIRST_PAUSE;

        loop {
            let error = match self.receive().await {
                Ok(token) => {
                    self.has_delivered = true;
                    return Ok(token);
                }
                Err(error) => error,
            };

            self.stream = None;
            if !self.has_delivered || !is_temporary(error.reason()) {
                return Err(error);
            }

            self.client.disconnect();
            tokio::time::sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }

    /// Waits for the next token, on the open stream or a new one.
    async fn receive(&mut self) -> Result<Token> {
        let mut request = self.request.clone()?;
        if self.has_delivered {
            request.force_refresh = false;
        }

        if let Some(token) = self.client.token_from_environment(&request)? {
            // Nothing renews a token from the environment.
            if self.has_delivered {
                return std::future::pending().await;
            }
            return Ok(token);
        }

        let stream = if let Some(stream) = &mut self.stream {
            stream
        } else {
            let opening = self
                .client
                .retrying(request, |mut rpc, request| async move {
                    rpc.watch_token(request).await
                });
            self.stream.insert(opening.await?)
        };

        let reply = stream.message().await?.ok_or_else(daemon_stopped)?;
        reply.try_into()
    }
}

/// Whether a failure can pass without the person doing anything about this login.
fn is_temporary(reason: Reason) -> bool {
    matches!(
        reason,
        Reason::DaemonUnreachable
            | Reason::ProviderUnavailable
            | Reason::RefreshOutcomeUnknown
            | Reason::KeyringLocked
            | Reason::StoreUnavailable
    )
}
