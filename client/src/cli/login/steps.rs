//! What the person sees and does while a login is pending.

use std::convert::Infallible;
use std::future::pending;
use std::time::Duration;

use authd_proto::v1::login_event::Event;
use authd_proto::{Error, Reason, Result, v1};
use indicatif::{ProgressBar, ProgressFinish};

use crate::cli::browser;
use crate::cli::input::{self, Lines, Secret};
use crate::cli::output::{say, warning, warning_again};
use crate::cli::time::time_left;
use crate::{Client, Rpc};

const NO_BROWSER: &str = "no browser could be opened; open the URL yourself, or set BROWSER";

const SPINNER_TICK: Duration = Duration::from_millis(120);

/// Starts a login, and shows each of its steps to the person until it ends.
pub(super) async fn follow(
    request: &v1::LoginRequest,
    secret: Option<Secret>,
    client: &Client,
    lines: &mut Lines,
) -> Result<v1::LoginStatus> {
    let mut guide = Guide {
        rpc: client.rpc().await?,
        has_display: request.has_display,
        lines,
    };
    let request = v1::LoginRequest {
        secret: input::to_wire(secret.as_ref()),
        ..request.clone()
    };
    drop(secret);

    let mut events = guide.rpc.login(request).await?.into_inner();
    let mut next = events.message().await?;

    while let Some(v1::LoginEvent { event }) = next {
        if let Some(Event::SignedIn(signed_in)) = event {
            return Ok(signed_in.login.unwrap_or_default());
        }

        next = tokio::select! {
            biased;
            never = guide.attend(event) => match never {},
            next = events.message() => next?,
        };
    }

    let message = "the daemon stopped during the login";
    Err(Error::new(Reason::DaemonUnreachable, message).with_remedy("run `auth-client login` again"))
}

/// What it takes to lead the person through a step.
struct Guide<'a> {
    rpc: Rpc,
    has_display: bool,
    lines: &'a mut Lines,
}

impl Guide<'_> {
    /// Attends to a step until this is dropped, when the next one arrives.
    async fn attend(&mut self, step: Option<Event>) -> Infallible {
        match step {
            Some(Event::OpenUrl(step)) => self.attend_browser(&step).await,
            Some(Event::DeviceCode(step)) => attend_device(&step).await,
            Some(Event::SignedIn(_)) | None => {}
        }

        pending().await
    }

    async fn attend_browser(&mut self, step: &v1::OpenUrl) {
        let provider = &step.provider;
        if step.joined {
            announce_joining(provider);
        }

        if !step.note.is_empty() {
            say(&step.note);
        }

        let opens_browser = self.has_display && !step.joined;
        if opens_browser {
            say(format!(
                "opening your browser to sign in to {provider}; if it does not open, visit:"
            ));
        } else {
            say(format!(
                "to sign in to {provider}, open this URL in a browser:"
            ));
        }
        show_url(&step.url);

        if step.paste_only {
            say("when you have signed in, paste here the address on which the browser ends");
            tokio::join!(
                open_or_warn(&step.url, opens_browser),
                self.accept_pasted_redirect(provider)
            );
            return;
        }

        if self.has_display {
            tokio::select! {
                () = open_or_fail(&step.url), if opens_browser => {}
                () = spin("waiting for the browser", step.expires_at) => {}
            }
            warning(NO_BROWSER);
        }

        say("if the browser ends on a page that does not load, paste that page's address here");
        self.accept_pasted_redirect(provider).await;
    }

    /// Hands each pasted address to the daemon, until it takes one for this login's.
    async fn accept_pasted_redirect(&mut self, provider: &str) {
        while let Some(redirect_url) = self.lines.next().await {
            if redirect_url.is_empty() {
                continue;
            }

            let request = v1::CompleteLoginRequest {
                provider: provider.to_owned(),
                redirect_url,
            };
            match self.rpc.complete_login(request).await.map_err(Error::from) {
                Err(error) if error.reason() == Reason::Usage => {
                    warning_again(&error.with_remedy_inline());
                }
                // The login's own stream tells how it ended.
                _ => return,
            }
        }
    }
}

/// Opens a browser, and returns only if none could be opened.
async fn open_or_fail(url: &str) {
    let has_opened = browser::open(url).await;
    if has_opened {
        pending::<()>().await;
    }
}

async fn open_or_warn(url: &str, is_wanted: bool) {
    if is_wanted {
        open_or_fail(url).await;
        warning(NO_BROWSER);
    }
}

async fn attend_device(step: &v1::DeviceCode) {
    let provider = &step.provider;
    if step.joined {
        announce_joining(provider);
    }

    if !step.note.is_empty() {
        say(&step.note);
    }

    let code = &step.user_code;
    say(format!(
        "to sign in to {provider}, open this URL on any device:"
    ));
    if step.verification_uri_complete.is_empty() {
        show_url(&step.verification_uri);
        say(format!("and enter the code: {code}"));
    } else {
        show_url(&step.verification_uri_complete);
        say(format!("and check that it shows the code: {code}"));
    }

    spin("waiting for approval", step.expires_at).await;
}

fn announce_joining(provider: &str) {
    say(format!(
        "joining the login to {provider} that is already pending"
    ));
}

fn show_url(url: &str) {
    for line in ["", url, ""] {
        say(line);
    }
}

/// Shows a spinner with the time left, on a terminal, until it is dropped.
async fn spin(doing: &str, expires_at: i64) {
    let spinner = ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear);
    if spinner.is_hidden() {
        return pending().await;
    }

    loop {
        let countdown = match time_left(expires_at).map(|left| left.as_secs()) {
            Some(seconds) => format!(", {}:{:02} left", seconds / 60, seconds % 60),
            None => String::new(),
        };
        spinner.set_message(format!("{doing}{countdown} (Ctrl-C cancels)"));
        spinner.tick();

        tokio::time::sleep(SPINNER_TICK).await;
    }
}
