//! What the relay does with each of the client's messages, and the session that it keeps for them.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use authd_client::{Error, Reason, Result, cli};
use reqwest::Method;
use reqwest::header::HeaderMap;
use serde_json::{Value, json};
use tokio::sync::RwLock;
use tokio::task::JoinSet;

use crate::call::{Call, Posted};
use crate::headers::{Context, SESSION_ID, Session};
use crate::message::Message;
use crate::server::{Request, Server};
use crate::stdio::{Output, PREFIX};

const INITIALIZED: &str = "notifications/initialized";

/// The error for a request whose headers do not repeat what they should.
const HEADER_MISMATCH: i64 = -32020;

/// How many pages of tools the relay reads for itself.
const MAX_TOOL_PAGES: usize = 20;

/// How long ending the session may hold up the relay's exit.
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(2);

/// What all messages share.
pub(crate) struct Relay {
    server: Server,
    output: Output,
    context: Mutex<Context>,
    /// Held for writing during a handshake, which later messages must not overtake.
    handshake: RwLock<()>,
    /// The task that reads the session's own event stream.
    listener: Mutex<JoinSet<()>>,
}

impl Relay {
    pub(crate) fn new(server: Server, output: Output) -> Arc<Self> {
        Arc::new(Self {
            server,
            output,
            context: Mutex::default(),
            handshake: RwLock::default(),
            listener: Mutex::default(),
        })
    }

    /// Takes a message to the server. Each request in it gets an answer, if only an error.
    pub(crate) async fn carry(self: Arc<Self>, message: Message) {
        let mut call = self.call();
        let outcome = self.deliver(&message, &mut call).await;

        for answer in &call.answers {
            self.output.send(answer).await;
        }
        if let Err(error) = outcome {
            cli::report(PREFIX, &error);
            for id in &call.unanswered {
                self.output.send(&Message::failure(id, &error)).await;
            }
        }
    }

    /// Whether the client has sent `initialize`.
    pub(crate) fn has_session(&self) -> bool {
        self.context().session.initialize.is_some()
    }

    /// Tells the server that the session is over.
    pub(crate) async fn end_session(&self) {
        lock(&self.listener).abort_all();

        let request = Request {
            method: Method::DELETE,
            headers: self.context().session.headers(),
            message: None,
            patience: GOODBYE_TIMEOUT,
        };
        if request.headers.contains_key(SESSION_ID) {
            let _ = tokio::time::timeout(GOODBYE_TIMEOUT, self.server.send(&request)).await;
        }
    }

    async fn deliver(self: &Arc<Self>, message: &Message, call: &mut Call<'_>) -> Result<()> {
        match message.method() {
            Some("initialize") => {
                let _handshake = self.handshake.write().await;
                self.initialize(message, call).await
            }
            Some(INITIALIZED) => {
                let _handshake = self.handshake.write().await;
                self.finish_handshake(message, call).await
            }
            // The server may be waiting for this in the middle of a handshake.
            _ if message.has_only_responses() => {
                let headers = self.context().headers_for(message);
                call.post(message, headers).await.map(drop)
            }
            _ => {
                drop(self.handshake.read().await);
                self.send_in_session(message, call).await?;
                self.follow_up(message, call).await
            }
        }
    }

    /// Starts a session, and notes what the server's answer agrees.
    async fn initialize(&self, message: &Message, call: &mut Call<'_>) -> Result<()> {
        call.post(message, HeaderMap::new()).await?;

        let agreed = call
            .answers
            .first()
            .map(|it| it.value_at("/result/protocolVersion"));
        if let Some(Value::String(revision)) = agreed {
            self.context().session = Session {
                id: call.session_id.clone(),
                revision: Some(revision),
                initialize: Some(message.clone()),
            };
        }
        Ok(())
    }

    /// Sends `notifications/initialized`, and listens to the new session in place of any other.
    async fn finish_handshake(
        self: &Arc<Self>,
        message: &Message,
        call: &mut Call<'_>,
    ) -> Result<()> {
        let headers = self.context().session.headers();
        call.post(message, headers.clone()).await?;

        let relay = Arc::clone(self);
        let mut listener = JoinSet::new();
        listener.spawn(async move { relay.call().listen(headers).await });
        *lock(&self.listener) = listener;
        Ok(())
    }

    /// Sends a message, and once more in a new session if the server has forgotten this one.
    async fn send_in_session(
        self: &Arc<Self>,
        message: &Message,
        call: &mut Call<'_>,
    ) -> Result<()> {
        let headers = self.context().headers_for(message);
        let posted = call.post(message, headers.clone()).await?;
        if posted == Posted::Taken {
            return Ok(());
        }

        self.renew_session(&headers).await?;
        let headers = self.context().headers_for(message);
        match call.post(message, headers).await? {
            Posted::Taken => Ok(()),
            Posted::SessionEnded => Err(session_lost()),
        }
    }

    /// Repeats the client's handshake, unless another message has done so since `stale` was sent.
    async fn renew_session(self: &Arc<Self>, stale: &HeaderMap) -> Result<()> {
        let _handshake = self.handshake.write().await;
        let session = self.context().session.clone();
        if session.id.as_ref() != stale.get(SESSION_ID) {
            return Ok(());
        }

        let initialize = session.initialize.ok_or_else(session_lost)?;
        self.initialize(&initialize, &mut self.call()).await?;

        let initialized = Message::of(&json!({ "jsonrpc": "2.0", "method": INITIALIZED }));
        self.finish_handshake(&initialized, &mut self.call()).await
    }

    /// Learns from a list of tools which arguments go into headers. If a call was refused for want
    /// of those, as when the client has its list from a cache, it gets a list and calls again.
    async fn follow_up(self: &Arc<Self>, message: &Message, call: &mut Call<'_>) -> Result<()> {
        let Some(answer) = call.answers.first() else {
            return Ok(());
        };

        match message.method() {
            Some("tools/list") => self.context().learn_tools(answer),
            Some("tools/call") if answer.error_code() == Some(HEADER_MISMATCH) => {
                self.list_tools(&message.params().meta).await?;
                self.send_in_session(message, call).await?;
            }
            _ => {}
        }
        Ok(())
    }

    async fn list_tools(self: &Arc<Self>, meta: &Value) -> Result<()> {
        let mut params = json!({ "_meta": meta });

        for _ in 0..MAX_TOOL_PAGES {
            let request = json!({
                "jsonrpc": "2.0",
                "id": "authd-mcp",
                "method": "tools/list",
                "params": params,
            });
            let mut call = self.call();
            self.send_in_session(&Message::of(&request), &mut call)
                .await?;

            let Some(page) = call.answers.first() else {
                break;
            };
            self.context().learn_tools(page);

            params["cursor"] = page.value_at("/result/nextCursor");
            if params["cursor"].is_null() {
                break;
            }
        }
        Ok(())
    }

    fn call(&self) -> Call<'_> {
        Call::new(&self.server, &self.output)
    }

    fn context(&self) -> MutexGuard<'_, Context> {
        lock(&self.context)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn session_lost() -> Error {
    Error::new(
        Reason::Other,
        "the server has ended the session, and keeps no new one",
    )
    .with_remedy("try again, or reconnect the client")
}
