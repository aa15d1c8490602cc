//! The relay's main loop: a task for each message, cancellation, and the end.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use authd_client::{Error, Reason, Result};
use serde_json::Value;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::timeout;
use url::Url;

use crate::message::{Message, too_long};
use crate::relay::Relay;
use crate::server::Server;
use crate::stdio::{self, Line, Output};

/// How many messages may be on their way at once. Each has a connection.
const MAX_IN_FLIGHT: usize = 200;

/// How long answers are waited for after the client has closed our input.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);

/// The request whose answer never comes, since its stream is the subscription.
const SUBSCRIBE: &str = "subscriptions/listen";

/// Relays until the client closes our input, or stops reading our output.
pub(crate) async fn run(url: Url) -> Result<()> {
    let output = Output::start();
    let mut lines = stdio::read_lines();
    let mut dispatcher = Dispatcher {
        relay: Relay::new(Server::new(url)?, output.clone()),
        output: output.clone(),
        tasks: JoinSet::new(),
        requests: HashMap::new(),
    };

    loop {
        let line = tokio::select! {
            line = lines.recv() => line,
            () = output.closed() => None,
        };
        let Some(line) = line else {
            break;
        };
        dispatcher.accept(line).await;
    }

    dispatcher.finish().await;
    Ok(())
}

struct Dispatcher {
    relay: Arc<Relay>,
    output: Output,
    tasks: JoinSet<()>,
    /// The single requests that are on their way, by id.
    requests: HashMap<Value, InFlight>,
}

struct InFlight {
    task: AbortHandle,
    is_subscription: bool,
}

impl Dispatcher {
    async fn accept(&mut self, line: Line) {
        let cause = match line {
            Line::Whole(bytes) if bytes.trim_ascii().is_empty() => return,
            Line::Whole(bytes) => match Message::parse(&bytes) {
                Some(message) => return self.dispatch(message).await,
                None => "the line is no JSON-RPC message".to_owned(),
            },
            Line::TooLong => too_long("the line").to_string(),
        };

        self.output.send(&Message::unreadable(&cause)).await;
    }

    async fn dispatch(&mut self, message: Message) {
        self.forget_finished();

        if message.method() == Some("notifications/cancelled") {
            self.cancel(&message.params().request_id);
            // Without a session, closing the request's stream is how it is cancelled.
            if !self.relay.has_session() {
                return;
            }
        }

        let ids = message.request_ids();
        if self.tasks.len() >= MAX_IN_FLIGHT && !ids.is_empty() {
            return self.refuse(&ids).await;
        }

        let is_subscription = message.method() == Some(SUBSCRIBE);
        let task = self.tasks.spawn(Arc::clone(&self.relay).carry(message));
        if let [id] = ids.as_slice() {
            self.requests.insert(
                id.clone(),
                InFlight {
                    task,
                    is_subscription,
                },
            );
        }
    }

    fn cancel(&mut self, id: &Value) {
        if let Some(request) = self.requests.remove(id) {
            request.task.abort();
        }
    }

    async fn refuse(&self, ids: &[Value]) {
        let message = format!("{MAX_IN_FLIGHT} messages are waiting for the server already");
        let error = Error::new(Reason::LimitExceeded, message).with_remedy("try again later");

        for id in ids {
            self.output.send(&Message::failure(id, &error)).await;
        }
    }

    fn forget_finished(&mut self) {
        while let Some(_finished) = self.tasks.try_join_next() {}
        self.requests
            .retain(|_, request| !request.task.is_finished());
    }

    /// Lets the requests in flight finish, ends the session, and writes what is left.
    async fn finish(mut self) {
        for request in self.requests.values().filter(|it| it.is_subscription) {
            request.task.abort();
        }

        let drained = async { while let Some(_finished) = self.tasks.join_next().await {} };
        let _ = timeout(DRAIN_TIMEOUT, drained).await;

        self.relay.end_session().await;
        let _ = timeout(DRAIN_TIMEOUT, self.output.flush()).await;
    }
}
