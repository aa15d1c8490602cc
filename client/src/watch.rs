//! A token followed through renewals and daemon restarts.

use std::time::Duration;

use authd_proto::{Error, Reason, Result, v1};
use tonic::Streaming;

use crate::{Client, Token};

/// The pause before reconnecting doubles from the first of these to the second.
const FIRST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// The renewals of one token, from [`Client::watch`].
#[derive(Debug)]
pub struct TokenWatch {
    client: Client,
    request: v1::GetTokenRequest,
    stream: Option<Streaming<v1::Token>>,
    has_delivered: bool,
}

impl TokenWatch {
    pub(crate) fn new(client: Client, request: v1::GetTokenRequest) -> Self {
        Self {
            client,
            request,
            stream: None,
            has_delivered: false,
        }
    }

    /// Gives the current token at first, and then waits for each renewal. It is cancel-safe.
    ///
    /// After the first token it rides out a missing daemon, provider or keyring, and may then repeat a
    /// token. It fails when the person has to act: at logout, at lock, or on a refusal.
    pub async fn next(&mut self) -> Result<Token> {
        let mut pause = FIRST_PAUSE;
        loop {
            match self.receive().await {
                Ok(token) => {
                    self.has_delivered = true;
                    self.request.force_refresh = false;
                    return Ok(token);
                }
                Err(error) => {
                    self.stream = None;
                    if !self.has_delivered || !may_pass(error.reason()) {
                        return Err(error);
                    }
                }
            }
            self.client.disconnect();
            tokio::time::sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }

    async fn receive(&mut self) -> Result<Token> {
        if let Some(token) = self.client.token_from_environment(&self.request)? {
            return if self.has_delivered {
                std::future::pending().await
            } else {
                Ok(token)
            };
        }
        let stream = if let Some(stream) = &mut self.stream {
            stream
        } else {
            let call = |mut rpc: crate::Rpc, request| async move { rpc.watch_token(request).await };
            self.stream
                .insert(self.client.retrying(self.request.clone(), call).await?)
        };
        let ended =
            || Error::new(Reason::DaemonUnreachable, "the daemon stopped").with_remedy("try again");
        stream.message().await?.ok_or_else(ended)?.try_into()
    }
}

fn may_pass(reason: Reason) -> bool {
    matches!(
        reason,
        Reason::DaemonUnreachable
            | Reason::ProviderUnavailable
            | Reason::RefreshOutcomeUnknown
            | Reason::KeyringLocked
            | Reason::StoreUnavailable
    )
}
