//! The logins that are under way, and the callers that follow them.

use std::collections::HashMap;

use authd_proto::v1::login_event::Event;
use authd_proto::v1::{LoginEvent, LoginStatus, SignedIn};
use authd_proto::{Error, Reason, Result};
use futures_util::Stream;
use parking_lot::Mutex;
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::needs::Needs;
use super::page::Page;
use super::redirect::{Arrival, Route};
use crate::config::Method;

/// The login that is under way at each provider, by its name.
#[derive(Default)]
pub(crate) struct PendingLogins(Mutex<HashMap<String, Pending>>);

/// A handle on a login that is under way.
#[derive(Clone)]
pub(super) struct Pending {
    progress: watch::Sender<Progress>,
    paste_sender: mpsc::Sender<Arrival>,
    cancellation: CancellationToken,
    /// What it asks for, if it waits for a person and so can be joined.
    shared_needs: Option<Needs>,
}

/// A caller's view of a login.
pub(super) struct Follower {
    updates: watch::Receiver<Progress>,
    has_joined: bool,
}

/// A login that its caller has to run.
pub(super) struct Started {
    pub pending: Pending,
    pub pastes: mpsc::Receiver<Arrival>,
}

#[derive(Clone)]
enum Progress {
    Starting,
    Prompt(Event),
    Done(Result<LoginStatus>),
}

impl PendingLogins {
    /// Hands a pasted redirect URL to the provider's browser login.
    pub(crate) async fn complete(&self, provider: &str, redirect_url: &str) -> Result<()> {
        let sender = self
            .0
            .lock()
            .get(provider)
            .map(|pending| pending.paste_sender.clone());
        let sender = sender.ok_or_else(nobody_waits)?;

        let (arrival, page) = Arrival::new(redirect_url, Route::Pasted);
        sender.send(arrival).await.map_err(|_| nobody_waits())?;

        match page.await.map_err(|_| nobody_waits())? {
            Page::Stray(cause) => Err(Error::new(Reason::Usage, cause)
                .with_remedy("paste the whole URL from the browser's address bar")),
            _ => Ok(()),
        }
    }

    /// Cancels the provider's pending login, or with `None`, every one.
    pub(crate) fn cancel(&self, provider: Option<&str>) {
        let mut all = self.0.lock();
        let chosen = all.extract_if(|name, _| provider.is_none_or(|provider| provider == name));
        for (_, pending) in chosen {
            pending.cancellation.cancel();
        }
    }

    /// Joins the provider's pending login if it will do, and else replaces it with a new one.
    pub(super) fn join_or_start(
        &self,
        provider: &str,
        method: Method,
        shared_needs: Option<Needs>,
        cancellation: CancellationToken,
    ) -> (Follower, Option<Started>) {
        let mut all = self.0.lock();
        if let Some(pending) = all.get(provider) {
            if shared_needs
                .as_ref()
                .is_some_and(|needs| pending.serves(needs) && pending.suits(method))
            {
                let follower = Follower {
                    updates: pending.progress.subscribe(),
                    has_joined: true,
                };
                return (follower, None);
            }
            pending.cancellation.cancel();
        }

        let (progress, updates) = watch::channel(Progress::Starting);
        let (paste_sender, pastes) = mpsc::channel(1);
        let pending = Pending {
            progress,
            paste_sender,
            cancellation,
            shared_needs,
        };
        all.insert(provider.to_owned(), pending.clone());

        let follower = Follower {
            updates,
            has_joined: false,
        };
        (follower, Some(Started { pending, pastes }))
    }

    /// Forgets a login, unless another has already taken its place.
    pub(super) fn remove(&self, ended: &Pending) {
        let mut all = self.0.lock();
        all.retain(|_, pending| !pending.progress.same_channel(&ended.progress));
    }
}

impl Pending {
    pub(super) fn prompt(&self, prompt: Event) {
        self.progress.send_replace(Progress::Prompt(prompt));
    }

    pub(super) fn finish(&self, result: Result<LoginStatus>) {
        self.progress.send_replace(Progress::Done(result));
    }

    pub(super) fn cancellation(&self) -> &CancellationToken {
        &self.cancellation
    }

    /// Waits until the login is cancelled, or its last follower has left.
    pub(super) async fn unwanted(&self) {
        tokio::select! {
            () = self.cancellation.cancelled() => {}
            () = self.progress.closed() => {}
        }
    }

    fn serves(&self, needs: &Needs) -> bool {
        let Some(own) = &self.shared_needs else {
            return false;
        };
        (own == needs || *needs == Needs::default()) && !self.progress.is_closed()
    }

    /// Someone who asks for the device flow has no use for a redirect to this machine.
    fn suits(&self, method: Method) -> bool {
        let shows_url = matches!(*self.progress.borrow(), Progress::Prompt(Event::OpenUrl(_)));
        !(shows_url && method == Method::Device)
    }
}

impl Follower {
    /// The login's present step and each later one, and then how it ended.
    pub(super) fn into_events(mut self) -> impl Stream<Item = Result<LoginEvent>> {
        self.updates.mark_changed();

        futures_util::stream::unfold(Some(self), async |follower| {
            let mut follower = follower?;
            let event = follower.next().await?;

            let is_last = matches!(event, Err(_) | Ok(Event::SignedIn(_)));
            let item = event.map(|event| LoginEvent { event: Some(event) });
            Some((item, (!is_last).then_some(follower)))
        })
    }

    async fn next(&mut self) -> Option<Result<Event>> {
        loop {
            self.updates.changed().await.ok()?;
            let progress = self.updates.borrow_and_update().clone();

            match progress {
                Progress::Starting => {}
                Progress::Prompt(prompt) => return Some(Ok(self.mark_joined(prompt))),
                Progress::Done(result) => {
                    return Some(
                        result.map(|login| Event::SignedIn(SignedIn { login: Some(login) })),
                    );
                }
            }
        }
    }

    fn mark_joined(&self, mut prompt: Event) -> Event {
        match &mut prompt {
            Event::OpenUrl(step) => step.joined = self.has_joined,
            Event::DeviceCode(step) => step.joined = self.has_joined,
            Event::SignedIn(_) => {}
        }
        prompt
    }
}

fn nobody_waits() -> Error {
    Error::new(Reason::Usage, "no browser login is waiting for a URL")
        .with_remedy("run `auth-client login --no-browser`")
}
