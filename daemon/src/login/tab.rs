//! The person's browser tab, which a login may send to the provider more than once.

use std::time::Duration;

use authd_proto::Result;
use authd_proto::v1::login_event::Event as Prompt;
use authd_proto::v1::{LoginStatus, OpenUrl};
use secrecy::SecretString;
use tokio::sync::mpsc;
use url::Url;

use super::callback::{Callback, redirect_uri_of};
use super::flow::Flow;
use super::page::Page;
use super::redirect::{Arrival, Redirect, Route};

/// How long a person has for each visit to the provider.
const VISIT_TIME: Duration = Duration::from_secs(600);

pub(super) struct Tab<'a> {
    flow: &'a Flow,
    pub redirect_uri: String,
    /// The callback server, or why there is none and the redirect has to be pasted.
    callback: Result<Callback, String>,
    pastes: mpsc::Receiver<Arrival>,
    /// The last redirect, for as long as its sender waits for a page.
    unanswered: Option<Arrival>,
}

impl<'a> Tab<'a> {
    pub(super) async fn open(flow: &'a Flow, pastes: mpsc::Receiver<Arrival>) -> Self {
        let written = redirect_uri_of(&flow.provider);
        let callback = Callback::bind(written).await;

        let redirect_uri = match &callback {
            Ok(callback) => callback.redirect_uri.clone(),
            Err(_) => written.to_owned(),
        };
        Self {
            flow,
            redirect_uri,
            callback,
            pastes,
            unanswered: None,
        }
    }

    /// Sends the person to `url`, and waits for the redirect that has `state`.
    ///
    /// `why_again` is shown to someone who has to open a further URL by hand.
    pub(super) async fn visit(
        &mut self,
        url: Url,
        state: &SecretString,
        why_again: &str,
    ) -> Result<Redirect> {
        match self.unanswered.take() {
            Some(last) if last.route == Route::Callback => last.answer(Page::Forward(url)),
            Some(last) => {
                self.show(&url, why_again);
                last.answer(Page::Forward(url));
            }
            None => self.show(
                &url,
                self.callback.as_ref().err().map_or("", String::as_str),
            ),
        }

        let waited = tokio::time::timeout(VISIT_TIME, self.wait_for(state)).await;
        let mut arrival = waited.map_err(|_| self.flow.timed_out())?;
        let redirect = std::mem::take(&mut arrival.redirect);
        self.unanswered = Some(arrival);
        Ok(redirect)
    }

    /// Frees the port, and shows how the login ended.
    pub(super) async fn close(self, result: &Result<LoginStatus>) {
        if let Ok(callback) = self.callback {
            callback.close().await;
        }
        if let Some(arrival) = self.unanswered {
            arrival.answer(Page::of(result));
        }
    }

    fn show(&self, url: &Url, note: &str) {
        let now = self.flow.now();
        self.flow.prompt(Prompt::OpenUrl(OpenUrl {
            provider: self.flow.provider.name.clone(),
            url: url.to_string(),
            expires_at: now.saturating_add_unsigned(VISIT_TIME.as_secs()),
            joined: false,
            paste_only: self.callback.is_err(),
            note: note.to_owned(),
        }));
    }

    /// Waits for the redirect that has `state`, and turns every other away.
    async fn wait_for(&mut self, state: &SecretString) -> Arrival {
        loop {
            let called_back = async { self.callback.as_mut().ok()?.next().await };
            let arrival = tokio::select! {
                Some(arrival) = called_back => arrival,
                Some(arrival) = self.pastes.recv() => arrival,
                else => std::future::pending().await,
            };

            match arrival.redirect.fault(state) {
                Some(cause) => arrival.answer(Page::Stray(cause.into())),
                None => return arrival,
            }
        }
    }
}
