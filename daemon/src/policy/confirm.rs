//! Asking the person before a token is handed out, and remembering the answer.

use std::collections::HashMap;
use std::sync::Arc;

use authd_proto::{Error, Reason, Result, printable};
use parking_lot::Mutex;
use tokio::sync::watch;

use super::prompter;
use crate::broker::{TokenKey, TokenRequest};
use crate::caller::{Caller, SocketKind};
use crate::clock::{Clock, Moment};
use crate::config::Confirm;

/// Different questions from one socket that may wait for the person at once.
const MAX_OPEN_QUESTIONS: usize = 4;

/// The answer, and until when it stands.
type Answer = Option<(Result<()>, Moment)>;

pub(crate) struct Confirmations {
    clock: Arc<dyn Clock>,
    /// By socket and question, so a yes covers exactly what the person read.
    answers: Mutex<HashMap<(String, String), watch::Receiver<Answer>>>,
    /// Held while a prompt is showing.
    screen: Arc<tokio::sync::Mutex<()>>,
}

impl Confirmations {
    pub(crate) fn new(clock: Arc<dyn Clock>) -> Self {
        Self {
            clock,
            answers: Mutex::default(),
            screen: Arc::default(),
        }
    }

    /// Succeeds only on the person's yes, now or remembered.
    pub(crate) async fn ask(
        &self,
        settings: &Confirm,
        caller: &Caller,
        demand: &TokenRequest,
    ) -> Result<()> {
        let mut answer = self.answer_to(settings, &caller.socket, question(caller, demand))?;
        let answer = answer
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|answer| answer.clone());
        answer.map_or_else(
            || Err(prompter::denied("the prompt was interrupted")),
            |(result, _)| result,
        )
    }

    pub(crate) fn forget(&self) {
        self.answers.lock().clear();
    }

    fn answer_to(
        &self,
        settings: &Confirm,
        socket: &SocketKind,
        question: String,
    ) -> Result<watch::Receiver<Answer>> {
        let (now, mut answers) = (self.clock.now().moment, self.answers.lock());
        answers.retain(|_, answer| {
            answer
                .borrow()
                .as_ref()
                .is_none_or(|(_, until)| now < *until)
        });
        let key = (socket.name().to_owned(), question.clone());
        let of_socket = || {
            answers
                .iter()
                .filter(|((socket, _), _)| *socket == key.0)
                .map(|(_, answer)| answer)
        };
        // A no stands for a whole restricted socket, or its caller could ask again under another name.
        let denial = || {
            of_socket().find(|answer| {
                *socket != SocketKind::Main && matches!(*answer.borrow(), Some((Err(_), _)))
            })
        };
        if let Some(answer) = answers.get(&key).or_else(denial) {
            return Ok(answer.clone());
        }
        if of_socket()
            .filter(|answer| answer.borrow().is_none())
            .count()
            >= MAX_OPEN_QUESTIONS
        {
            let message =
                format!("{MAX_OPEN_QUESTIONS} requests are already waiting for confirmation");
            return Err(
                Error::new(Reason::Denied, message).with_remedy("answer those, and try again")
            );
        }
        let (sender, answer) = watch::channel(None);
        answers.insert(key, answer.clone());
        let (settings, screen, clock) = (settings.clone(), self.screen.clone(), self.clock.clone());
        tokio::spawn(async move {
            let prompt = async {
                let _screen = screen.lock().await;
                prompter::ask(&settings, &question).await
            };
            let result = tokio::time::timeout(settings.timeout.0, prompt).await;
            let result =
                result.unwrap_or_else(|_| Err(prompter::denied("nobody answered in time")));
            let remember = if result.is_ok() {
                settings.remember
            } else {
                settings.remember_denial
            };
            sender.send_replace(Some((result, clock.now().moment + remember.0)));
        });
        Ok(answer)
    }
}

fn question(caller: &Caller, demand: &TokenRequest) -> String {
    let known = |program: &str| {
        if program.is_empty() {
            "an unknown program".to_owned()
        } else {
            printable(program)
        }
    };
    let parent = caller
        .pid
        .and_then(crate::platform::parent_of)
        .map(crate::platform::program_of);
    let token = if demand.key == TokenKey::Id {
        "the ID token".to_owned()
    } else {
        format!("a token for {}", demand.key.target())
    };
    format!(
        "Give {} at `{}`?\n\nProgram: {}\nStarted by: {}\nSocket: {}",
        printable(&token),
        demand.provider.name,
        known(&caller.program),
        known(&parent.unwrap_or_default()),
        caller.socket.name()
    )
}
