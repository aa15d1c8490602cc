//! One message on its way to the server, and what comes back for it.

use std::time::Duration;

use authd_client::{Error, Reason, Result};
use reqwest::header::{HeaderMap, HeaderValue};
use reqwest::{Method, StatusCode};
use serde_json::Value;

use crate::events::EventParser;
use crate::headers::SESSION_ID;
use crate::message::Message;
use crate::server::{Reply, Request, Server, connection_lost};
use crate::stdio::Output;

/// How long the server may be silent about a request, which may start a long job.
const REQUEST_PATIENCE: Duration = Duration::from_secs(30 * 60);

/// How long it may be silent about anything else, `initialize` included.
const SHORT_PATIENCE: Duration = Duration::from_secs(60);

/// How often in a row a broken stream is resumed without getting further.
const MAX_RESUMPTIONS: u32 = 3;

/// The pause before reconnecting, unless the server has named one, and the bounds on that.
const USUAL_PAUSE: Duration = Duration::from_secs(1);
const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// A message's exchange with the server.
///
/// Answers to its requests are kept for the caller, who may learn from them first. All else that
/// the server sends goes straight to the client.
pub(crate) struct Call<'a> {
    server: &'a Server,
    output: &'a Output,
    pub(crate) unanswered: Vec<Value>,
    pub(crate) answers: Vec<Message>,
    /// The session that the server's reply named.
    pub(crate) session_id: Option<HeaderValue>,
    events: EventParser,
}

/// What the server made of a message.
#[derive(PartialEq, Eq)]
pub(crate) enum Posted {
    Taken,
    /// It has forgotten the session, and has not acted on the message.
    SessionEnded,
}

impl<'a> Call<'a> {
    pub(crate) fn new(server: &'a Server, output: &'a Output) -> Self {
        Self {
            server,
            output,
            unanswered: Vec::new(),
            answers: Vec::new(),
            session_id: None,
            events: EventParser::default(),
        }
    }

    /// Sends a message, and reads the reply until each of its requests is answered.
    pub(crate) async fn post(&mut self, message: &Message, headers: HeaderMap) -> Result<Posted> {
        self.unanswered = message.request_ids();
        self.answers.clear();

        let may_take_long = !self.unanswered.is_empty() && message.method() != Some("initialize");
        let request = Request {
            method: Method::POST,
            headers,
            message: Some(message),
            patience: if may_take_long {
                REQUEST_PATIENCE
            } else {
                SHORT_PATIENCE
            },
        };
        let mut reply = self.server.send(&request).await?;

        if reply.status() == StatusCode::NOT_FOUND && request.headers.contains_key(SESSION_ID) {
            return Ok(Posted::SessionEnded);
        }
        self.session_id = reply.header(SESSION_ID).cloned();

        if !reply.status().is_success() {
            self.read_refusal(&mut reply).await?;
        } else if reply.is_event_stream() {
            self.read_stream(reply, request.headers).await?;
        } else {
            self.read_body(&mut reply).await?;
        }
        Ok(Posted::Taken)
    }

    /// Passes on what the server sends of its own accord, for as long as it offers such a stream.
    pub(crate) async fn listen(&mut self, headers: HeaderMap) {
        let mut backoff = Duration::ZERO;

        loop {
            match self.reconnect(headers.clone()).await {
                Ok(mut reply) if reply.is_event_stream() => {
                    backoff = Duration::ZERO;
                    self.read_to_end(&mut reply).await;
                }
                Ok(reply) if !is_temporary(reply.status()) => return,
                _ => backoff = (backoff * 2).clamp(USUAL_PAUSE, LONGEST_PAUSE),
            }

            tokio::time::sleep(self.pause().max(backoff)).await;
        }
    }

    async fn read_body(&mut self, reply: &mut Reply) -> Result<()> {
        if let Some(message) = reply.read_message().await? {
            self.take(message).await;
        }
        if self.unanswered.is_empty() {
            return Ok(());
        }

        let message = format!("the server's reply ({}) holds no answer", reply.status());
        Err(Error::new(Reason::Other, message).with_remedy("check that the URL is an MCP server's"))
    }

    /// Takes the JSON-RPC error in a refusal for the answer, since clients act on its code. A
    /// refusal of the token is worded here, with its remedy.
    async fn read_refusal(&mut self, reply: &mut Reply) -> Result<()> {
        let refusal = reply.refusal();
        if refusal.reason() == Reason::LoginRequired
            || refusal.reason() == Reason::Denied
            || self.unanswered.is_empty()
        {
            return Err(refusal);
        }

        let Ok(Some(body)) = reply.read_message().await else {
            return Err(refusal);
        };
        let error = body.value_at("/error");
        if !error["code"].is_i64() || !error["message"].is_string() {
            return Err(refusal);
        }

        // A server that refuses a request unread does not know its id.
        for id in std::mem::take(&mut self.unanswered) {
            let answer = if body.answers(&id) {
                body.clone()
            } else {
                Message::error(&id, &error)
            };
            self.answers.push(answer);
        }
        Ok(())
    }

    /// Reads events until every request is answered, and resumes a stream that breaks if the
    /// server has numbered them.
    async fn read_stream(&mut self, mut reply: Reply, mut headers: HeaderMap) -> Result<()> {
        if let Some(id) = &self.session_id {
            headers.insert(SESSION_ID, id.clone());
        }
        let mut tries_left = MAX_RESUMPTIONS;

        loop {
            let id_before = self.events.last_id().map(str::to_owned);
            let Err(error) = self.read_answers(&mut reply).await else {
                return Ok(());
            };

            if self.events.last_id() != id_before.as_deref() {
                tries_left = MAX_RESUMPTIONS;
            }
            let can_resume =
                self.events.last_id().is_some() && error.reason() != Reason::LimitExceeded;
            if !can_resume || tries_left == 0 {
                return Err(error);
            }

            tries_left -= 1;
            tokio::time::sleep(self.pause()).await;
            reply = self.reconnect(headers.clone()).await?;
            if !reply.is_event_stream() {
                return Err(error);
            }
        }
    }

    async fn read_answers(&mut self, reply: &mut Reply) -> Result<()> {
        while !self.unanswered.is_empty() {
            let is_open = self.read_piece(reply).await?;
            if !is_open {
                return Err(connection_lost("its reply ended before the answer"));
            }
        }
        Ok(())
    }

    /// Reads an event stream until it ends or breaks.
    async fn read_to_end(&mut self, reply: &mut Reply) {
        loop {
            let is_open = self.read_piece(reply).await.unwrap_or(false);
            if !is_open {
                return;
            }
        }
    }

    /// Reads the next piece of an event stream, and says whether there was one.
    async fn read_piece(&mut self, reply: &mut Reply) -> Result<bool> {
        let Some(piece) = reply.next_piece().await? else {
            return Ok(false);
        };

        for data in self.events.feed(piece.as_ref())? {
            if let Some(message) = reply.parse(&data) {
                self.take(message).await;
            }
        }
        Ok(true)
    }

    /// Keeps a message that answers one of the requests, and passes any other on.
    async fn take(&mut self, message: Message) {
        if !self.unanswered.iter().any(|id| message.answers(id)) {
            return self.output.send(&message).await;
        }

        self.unanswered.retain(|id| !message.answers(id));
        self.answers.push(message);
    }

    /// Asks for an event stream, from after the last event if there was one.
    async fn reconnect(&mut self, mut headers: HeaderMap) -> Result<Reply> {
        self.events.restart();
        if let Some(id) = self
            .events
            .last_id()
            .and_then(|id| HeaderValue::try_from(id).ok())
        {
            headers.insert("last-event-id", id);
        }

        let request = Request {
            method: Method::GET,
            headers,
            message: None,
            patience: REQUEST_PATIENCE,
        };
        self.server.send(&request).await
    }

    fn pause(&self) -> Duration {
        let wanted = self.events.retry().unwrap_or(USUAL_PAUSE);
        wanted.clamp(SHORTEST_PAUSE, LONGEST_PAUSE)
    }
}

/// Whether a later try could get another status. A conflict is with our own last connection.
fn is_temporary(status: StatusCode) -> bool {
    status.is_server_error()
        || matches!(
            status,
            StatusCode::UNAUTHORIZED | StatusCode::CONFLICT | StatusCode::TOO_MANY_REQUESTS
        )
}
