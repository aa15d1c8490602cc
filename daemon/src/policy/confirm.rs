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
use crate::desktop::Desktop;
use crate::platform;

/// Different questions from one socket that may wait for the person at once.
const MAX_OPEN_QUESTIONS: usize = 4;

pub(crate) struct Confirmations {
    clock: Arc<dyn Clock>,
    desktop: Arc<Desktop>,
    /// By the socket's name.
    sockets: Mutex<HashMap<String, Questions>>,
    /// Held while a prompt is showing.
    screen: tokio::sync::Mutex<()>,
}

/// One socket's questions, by their text, so that a yes covers exactly what the person read.
#[derive(Default)]
struct Questions {
    open: HashMap<String, watch::Sender<Option<Verdict>>>,
    answered: HashMap<String, Answer>,
    /// A no on a restricted socket. It stands for every question, or a caller could ask again under
    /// another name.
    refusal: Option<Answer>,
}

#[derive(Clone)]
enum Verdict {
    Yes,
    /// The person declined, did not answer, or could not be asked.
    No(Error),
}

#[derive(Clone)]
struct Answer {
    verdict: Verdict,
    stands_until: Moment,
}

/// Where a question stands.
enum Standing {
    Answered(Verdict),
    Open(Pending),
    /// It has just been opened, and its prompt is still to be shown.
    New(Pending),
}

/// The verdict of an open question, once there is one.
#[derive(Clone)]
struct Pending(watch::Receiver<Option<Verdict>>);

/// A question on its way to the screen.
struct Prompt {
    settings: Confirm,
    socket: SocketKind,
    text: String,
}

impl Confirmations {
    pub(crate) fn new(clock: Arc<dyn Clock>, desktop: Arc<Desktop>) -> Self {
        Self {
            clock,
            desktop,
            sockets: Mutex::default(),
            screen: tokio::sync::Mutex::default(),
        }
    }

    /// Succeeds only on the person's yes, now or remembered.
    pub(crate) async fn ask(
        self: &Arc<Self>,
        settings: &Confirm,
        caller: &Caller,
        request: &TokenRequest,
    ) -> Result<()> {
        let text = question(caller, request);

        let verdict = match self.look_up(&caller.socket, &text)? {
            Standing::Answered(verdict) => verdict,
            Standing::Open(pending) => pending.verdict().await,
            Standing::New(pending) => {
                let prompt = Prompt {
                    settings: settings.clone(),
                    socket: caller.socket.clone(),
                    text,
                };
                // A task of its own, since other callers may wait for it after this one has left.
                tokio::spawn(self.clone().show_unless_settled(prompt, pending.clone()));
                pending.verdict().await
            }
        };

        match verdict {
            Verdict::Yes => Ok(()),
            Verdict::No(error) => Err(error),
        }
    }

    /// Forgets every answer. Open questions stay open.
    pub(crate) fn forget(&self) {
        for questions in self.sockets.lock().values_mut() {
            questions.answered.clear();
            questions.refusal = None;
        }
    }

    fn look_up(&self, socket: &SocketKind, text: &str) -> Result<Standing> {
        let now = self.clock.moment();
        let mut sockets = self.sockets.lock();
        for questions in sockets.values_mut() {
            questions.expire(now);
        }
        sockets.retain(|_, questions| !questions.is_empty());

        let questions = sockets.entry(socket.name().to_owned()).or_default();
        questions.look_up(text)
    }

    /// Shows a prompt, and withdraws it if a no to another question settles this one too.
    async fn show_unless_settled(self: Arc<Self>, prompt: Prompt, pending: Pending) {
        tokio::select! {
            biased;
            _ = pending.verdict() => {}
            () = tokio::time::sleep(prompt.settings.timeout.0) => {
                self.settle(&prompt, Verdict::No(prompter::denied("nobody answered in time")));
            }
            () = self.show(&prompt) => {}
        }
    }

    async fn show(&self, prompt: &Prompt) {
        // The verdict is in before the screen is free, so no prompt that it settles can appear.
        let _screen = self.screen.lock().await;
        let display = self.desktop.display().await;

        let asked = prompter::ask(&prompt.settings, display.as_ref(), &prompt.text).await;
        self.settle(prompt, asked.map_or_else(Verdict::No, |()| Verdict::Yes));
    }

    fn settle(&self, prompt: &Prompt, verdict: Verdict) {
        let is_no = matches!(verdict, Verdict::No(_));
        let settings = &prompt.settings;
        let memory = if is_no {
            settings.remember_denial
        } else {
            settings.remember
        };
        let answer = Answer {
            verdict,
            stands_until: self.clock.moment() + memory.0,
        };

        let mut sockets = self.sockets.lock();
        let questions = sockets.entry(prompt.socket.name().to_owned()).or_default();
        if is_no && prompt.socket.is_restricted() {
            questions.refuse_all(answer);
        } else {
            questions.answer(&prompt.text, answer);
        }
    }
}

impl Questions {
    fn look_up(&mut self, text: &str) -> Result<Standing> {
        if let Some(answer) = self.refusal.as_ref().or(self.answered.get(text)) {
            return Ok(Standing::Answered(answer.verdict.clone()));
        }
        if let Some(open) = self.open.get(text) {
            return Ok(Standing::Open(Pending(open.subscribe())));
        }
        if self.open.len() >= MAX_OPEN_QUESTIONS {
            let message =
                format!("{MAX_OPEN_QUESTIONS} requests are already waiting for confirmation");
            return Err(
                Error::new(Reason::Denied, message).with_remedy("answer those, and try again")
            );
        }

        let (open, pending) = watch::channel(None);
        self.open.insert(text.to_owned(), open);
        Ok(Standing::New(Pending(pending)))
    }

    fn answer(&mut self, text: &str, answer: Answer) {
        if let Some(open) = self.open.remove(text) {
            open.send_replace(Some(answer.verdict.clone()));
            self.answered.insert(text.to_owned(), answer);
        }
    }

    /// Answers every open question with a no, and takes back every yes.
    fn refuse_all(&mut self, refusal: Answer) {
        for (_, open) in self.open.drain() {
            open.send_replace(Some(refusal.verdict.clone()));
        }
        self.answered.clear();
        self.refusal = Some(refusal);
    }

    fn expire(&mut self, now: Moment) {
        self.answered.retain(|_, answer| now < answer.stands_until);
        self.refusal.take_if(|refusal| now >= refusal.stands_until);
    }

    fn is_empty(&self) -> bool {
        self.open.is_empty() && self.answered.is_empty() && self.refusal.is_none()
    }
}

impl Pending {
    async fn verdict(mut self) -> Verdict {
        let settled = self.0.wait_for(Option::is_some).await;
        let verdict = settled.ok().and_then(|verdict| verdict.clone());
        verdict.unwrap_or_else(|| Verdict::No(prompter::denied("the prompt was interrupted")))
    }
}

fn question(caller: &Caller, request: &TokenRequest) -> String {
    let token = if request.key == TokenKey::Id {
        "the ID token".to_owned()
    } else {
        format!("a token for {}", request.key.target())
    };
    let parent = caller
        .pid
        .and_then(platform::parent_of)
        .map(platform::program_of);

    format!(
        "Give {} at `{}`?\n\nProgram: {}\nStarted by: {}\nSocket: {}",
        printable(&token),
        request.provider.name,
        shown_program(&caller.program),
        shown_program(&parent.unwrap_or_default()),
        caller.socket.name()
    )
}

fn shown_program(program: &str) -> String {
    if program.is_empty() {
        "an unknown program".to_owned()
    } else {
        printable(program)
    }
}
