//! Signing in, and the logins that are waiting for a person.

mod authorization;
mod brokered;
mod browser;
pub(crate) mod callback;
mod device;
mod direct;
mod flow;
mod page;

use std::collections::HashMap;
use std::sync::Arc;

use authd_proto::v1::login_event::Event;
use authd_proto::v1::{LoginEvent, LoginMethod, LoginRequest, LoginStatus, SignedIn};
use authd_proto::{Error, Reason, Result};
pub(crate) use authorization::scopes_for;
use callback::Arrival;
use flow::Flow;
use futures_util::Stream;
use page::Page;
use parking_lot::Mutex;
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use crate::audit::Audit;
use crate::broker::{Broker, cancelled};
use crate::caller::Caller;
use crate::config::{ConfigSource, Method, Provider, Selection};
use crate::status::StatusReporter;
use crate::store::Store;
use crate::upstream::HttpUpstream;

/// Serves the requests that sign in.
pub(crate) struct SignIns {
    pub config: Arc<ConfigSource>,
    pub store: Arc<Store>,
    pub upstream: Arc<HttpUpstream>,
    pub broker: Arc<Broker>,
    pub status: Arc<StatusReporter>,
    pub audit: Arc<Audit>,
    pub pending: Arc<PendingLogins>,
    pub stopping: CancellationToken,
}

#[derive(Default)]
pub(crate) struct PendingLogins(Mutex<HashMap<String, Pending>>);

#[derive(Clone)]
struct Pending {
    progress: watch::Sender<Progress>,
    pasted: mpsc::Sender<Arrival>,
    cancel: CancellationToken,
    can_be_joined: bool,
}

#[derive(Clone)]
enum Progress {
    Starting,
    Prompt(Event),
    Done(Result<LoginStatus>),
}

impl SignIns {
    /// Starts a login, or joins the pending one. It goes on for as long as some stream is kept.
    pub(crate) fn login(
        self: &Arc<Self>,
        caller: Arc<Caller>,
        request: LoginRequest,
    ) -> Result<impl Stream<Item = Result<LoginEvent>> + use<>> {
        let selection = Selection::parse(request.selection.as_ref())?;
        let provider = self.config.current()?.select(&selection)?.provider;

        let method = method_of(&provider, request.method());
        let is_interactive = matches!(
            method,
            Method::Auto | Method::Browser | Method::Device | Method::Brokered
        );
        let mut all = self.pending.0.lock();
        if let Some(pending) = all.get(&provider.name) {
            if is_interactive && pending.can_be_joined && !pending.progress.is_closed() {
                return Ok(events(pending.progress.subscribe(), true));
            }
            pending.cancel.cancel();
        }
        let (progress, updates) = watch::channel(Progress::Starting);
        let (pasted, pastes) = mpsc::channel(1);
        let pending = Pending {
            progress,
            pasted,
            cancel: self.stopping.child_token(),
            can_be_joined: is_interactive,
        };
        all.insert(provider.name.clone(), pending.clone());

        let flow = Flow::new(self.clone(), caller, provider, request, pending);
        tokio::spawn(async move {
            let Flow {
                sign_ins,
                provider,
                pending,
                ..
            } = &flow;
            let result = tokio::select! {
                result = flow.run(method, pastes) => result,
                () = pending.cancel.cancelled() => Err(cancelled(provider)),
                () = pending.progress.closed() => Err(cancelled(provider)),
            };
            sign_ins
                .pending
                .0
                .lock()
                .retain(|_, other| !other.progress.same_channel(&pending.progress));
            flow.record(&result);
            pending.progress.send_replace(Progress::Done(result));
        });
        Ok(events(updates, false))
    }
}

impl PendingLogins {
    /// Hands a pasted redirect URL to the provider's browser login.
    pub(crate) async fn complete(&self, provider: &str, redirect_url: &str) -> Result<()> {
        let usage =
            |message: &str, remedy: &str| Error::new(Reason::Usage, message).with_remedy(remedy);
        let none = || {
            usage(
                "no browser login is waiting for a URL",
                "run `auth-client login --no-browser`",
            )
        };
        let pasted = self.0.lock().get(provider).ok_or_else(none)?.pasted.clone();
        let (arrival, page) = Arrival::pasted(redirect_url);
        pasted.send(arrival).await.map_err(|_| none())?;
        match page.await.map_err(|_| none())? {
            Page::Stray(cause) => Err(usage(
                &cause,
                "paste the whole URL from the browser's address bar",
            )),
            _ => Ok(()),
        }
    }

    /// Cancels the provider's pending login, or with `None`, every one.
    pub(crate) fn cancel(&self, provider: Option<&str>) {
        for (_, pending) in self
            .0
            .lock()
            .extract_if(|name, _| provider.is_none_or(|provider| provider == name))
        {
            pending.cancel.cancel();
        }
    }
}

fn method_of(provider: &Provider, asked: LoginMethod) -> Method {
    match asked {
        LoginMethod::Browser if provider.method == Method::Brokered => Method::Brokered,
        LoginMethod::Unspecified => provider.method,
        LoginMethod::Browser => Method::Browser,
        LoginMethod::Device => Method::Device,
        LoginMethod::ApiKey => Method::ApiKey,
        LoginMethod::Token => Method::Token,
        LoginMethod::Password => Method::Password,
    }
}

fn events(
    mut updates: watch::Receiver<Progress>,
    joined: bool,
) -> impl Stream<Item = Result<LoginEvent>> {
    updates.mark_changed();
    futures_util::stream::unfold(Some(updates), move |updates| async move {
        let mut updates = updates?;
        loop {
            updates.changed().await.ok()?;
            let progress = updates.borrow_and_update().clone();
            match progress {
                Progress::Starting => {}
                Progress::Prompt(mut event) => {
                    match &mut event {
                        Event::OpenUrl(prompt) => prompt.joined = joined,
                        Event::DeviceCode(prompt) => prompt.joined = joined,
                        Event::SignedIn(_) => {}
                    }
                    return Some((Ok(LoginEvent { event: Some(event) }), Some(updates)));
                }
                Progress::Done(result) => {
                    let event =
                        result.map(|login| Event::SignedIn(SignedIn { login: Some(login) }));
                    return Some((event.map(|event| LoginEvent { event: Some(event) }), None));
                }
            }
        }
    })
}
