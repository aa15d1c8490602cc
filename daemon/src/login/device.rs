//! The device flow (RFC 8628).

use std::time::Duration;

use authd_proto::Result;
use authd_proto::v1::login_event::Event as Prompt;
use authd_proto::v1::{DeviceCode, LoginStatus};
use secrecy::SecretString;
use tokio::time::Instant;

use super::attempt::Attempt;
use super::authorization::Authorization;
use super::outcome::Outcome;
use super::pkce::Pkce;
use crate::upstream::{DeviceGrant, Endpoint, Failure, Request, TokenResponse, required};

pub(super) const DEVICE_CODE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

const SLOW_DOWN_STEP: Duration = Duration::from_secs(5);

/// Polls that may fail in a row before the login does.
const MAX_FAILED_POLLS: u32 = 5;

/// A device login that has its code.
pub(super) struct DeviceLogin<'a> {
    attempt: &'a Attempt<'a>,
    asked: Authorization,
    grant: DeviceGrant,
    /// Some providers want PKCE here too. The others ignore it.
    verifier: SecretString,
}

impl<'a> DeviceLogin<'a> {
    /// Gets a code, for as much of `asked` as the provider allows.
    pub(super) async fn start(
        attempt: &'a Attempt<'a>,
        mut asked: Authorization,
    ) -> Result<Self, Failure> {
        let published = attempt.metadata.device_authorization.as_ref();
        let endpoint = required(&attempt.provider, "device_authorization", published)?;
        let pkce = Pkce::new();

        loop {
            let started = attempt.begin_as_client(|| {
                Request::form(endpoint.clone())
                    .field("scope", &asked.scopes().join(" "))
                    .fields(&asked.params())
                    .fields(&pkce.params())
            });

            match started.await {
                Ok(reply) => {
                    return Ok(Self {
                        attempt,
                        asked,
                        grant: DeviceGrant::new(&reply)?,
                        verifier: pkce.verifier,
                    });
                }
                Err(failure) => asked = smaller_request(&asked, &failure).ok_or(failure)?,
            }
        }
    }

    /// Waits for the person, and saves the login.
    pub(super) async fn finish(mut self) -> Result<LoginStatus> {
        let mut outcome = self.wait_until_granted("").await?;

        // Each round costs the person a code, so the offline login that suits most comes first.
        if self.asked.depends_on_orgs() && outcome.orgs > 1 {
            match self.go_round_online().await {
                Ok(online) => outcome = online,
                Err(cause) => outcome
                    .warnings
                    .push(format!("the second code failed: {cause}")),
            }
        }
        self.attempt.save(outcome).await
    }

    async fn go_round_online(&mut self) -> Result<Outcome> {
        self.restart(self.asked.online()).await?;
        self.wait_until_granted(
            "you are in several orgs, and a login for them all takes a second code",
        )
        .await
    }

    /// Waits for approval, with a new code whenever a refusal suggests a smaller request.
    async fn wait_until_granted(&mut self, mut note: &str) -> Result<Outcome> {
        loop {
            self.show_code(note);
            let failure = match self.poll().await {
                Ok(reply) => return self.attempt.check(reply, Some(&self.asked), None).await,
                Err(failure) => failure,
            };

            let Some(smaller) = smaller_request(&self.asked, &failure) else {
                return Err(self.attempt.explain_grant(&failure));
            };
            self.restart(smaller).await?;
            note =
                "the provider refused a scope that the login can do without, so here is a new code";
        }
    }

    async fn restart(&mut self, asked: Authorization) -> Result<()> {
        let started = Self::start(self.attempt, asked).await;
        *self = started.map_err(|failure| self.attempt.explain(&failure))?;
        Ok(())
    }

    fn show_code(&self, note: &str) {
        let flow = self.attempt.flow;
        let grant = &self.grant;
        let uri_complete = grant.uri_complete.as_ref().map(ToString::to_string);

        flow.prompt(Prompt::DeviceCode(DeviceCode {
            provider: flow.provider.name.clone(),
            verification_uri: grant.uri.to_string(),
            verification_uri_complete: uri_complete.unwrap_or_default(),
            user_code: grant.user_code.clone(),
            expires_at: flow.now().saturating_add_unsigned(grant.lifetime.as_secs()),
            joined: false,
            note: note.to_owned(),
        }));
    }

    /// Asks for the tokens at the provider's pace, until the person has answered or the code ends.
    async fn poll(&self) -> Result<TokenResponse, Failure> {
        let deadline = Instant::now() + self.grant.lifetime;
        let mut interval = self.grant.interval;
        let mut pause = interval;
        let mut failed_polls = 0;

        loop {
            tokio::time::sleep_until(deadline.min(Instant::now() + pause)).await;
            if Instant::now() >= deadline {
                return Err(self.attempt.flow.timed_out().into());
            }

            let failure = match self.poll_once().await {
                Ok(reply) => return Ok(reply),
                Err(failure) => failure,
            };
            match failure.refusal().map(|refusal| refusal.code.as_str()) {
                Some("authorization_pending") => failed_polls = 0,
                Some("slow_down") => interval += SLOW_DOWN_STEP,
                Some("expired_token") => return Err(self.attempt.flow.timed_out().into()),
                None if failure.is_passing() && failed_polls < MAX_FAILED_POLLS => {
                    failed_polls += 1;
                }
                _ => return Err(failure),
            }
            pause = interval.max(failure.retry_after().unwrap_or_default());
        }
    }

    async fn poll_once(&self) -> Result<TokenResponse, Failure> {
        let attempt = self.attempt;
        let request = attempt
            .token_request(DEVICE_CODE_GRANT)?
            .at(Endpoint::DevicePoll)
            .secret("device_code", &self.grant.device_code)
            .secret("code_verifier", &self.verifier)
            .optional_field("resource", attempt.provider.resource.as_deref());
        attempt.grant(request).await
    }
}

fn smaller_request(asked: &Authorization, failure: &Failure) -> Option<Authorization> {
    asked.after_refusal(failure.refusal()?)
}
