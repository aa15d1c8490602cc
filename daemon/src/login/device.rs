//! The device flow (RFC 8628).

use std::time::Duration;

use authd_proto::Result;
use authd_proto::v1::login_event::Event as Prompt;
use authd_proto::v1::{DeviceCode, LoginStatus};
use secrecy::{ExposeSecret, SecretString};
use tokio::time::Instant;

use super::authorization::Authorization;
use super::flow::Flow;
use crate::json::fields;
use crate::secret;
use crate::store::Record;
use crate::upstream::{DeviceGrant, Failure, Metadata, Request, required};

const SLOW_DOWN_STEP: Duration = Duration::from_secs(5);

/// Polls that may fail in a row before the login does.
const MAX_FAILED_POLLS: u32 = 5;

pub(super) struct Started {
    grant: DeviceGrant,
    /// Keycloak wants PKCE here too if the client enforces it; others ignore it.
    verifier: SecretString,
}

impl Flow {
    pub(super) async fn start_device(
        &self,
        record: &Record,
        metadata: &Metadata,
    ) -> Result<Started, Failure> {
        let (provider, providers) = (&self.provider, &self.sign_ins.upstream);
        let endpoint = required(
            provider,
            "device_authorization",
            metadata.device_authorization.as_ref(),
        )?;
        let verifier = secret::random()?;
        let mut authorization = Authorization::new(provider, &self.request, metadata);
        loop {
            let request = Request::form(endpoint.clone())
                .fields(&authorization.params())
                .field("code_challenge", &secret::hashed(verifier.expose_secret()))
                .field("code_challenge_method", "S256");
            match providers
                .http
                .call(provider, providers.as_client(request, provider, record)?)
                .await
            {
                Err(Failure::Refused(it))
                    if it.code == "invalid_scope" && authorization.drop_offline_scope() => {}
                result => {
                    return Ok(Started {
                        grant: DeviceGrant::new(&fields(result?.0))?,
                        verifier,
                    });
                }
            }
        }
    }

    pub(super) async fn device(
        &self,
        record: Record,
        Started { grant, verifier }: Started,
    ) -> Result<LoginStatus> {
        let provider = &self.provider;
        let endpoint = required(provider, "token", record.binding.token_endpoint.as_ref())?;
        self.prompt(Prompt::DeviceCode(DeviceCode {
            provider: provider.name.clone(),
            verification_uri: grant.uri.into(),
            verification_uri_complete: grant.uri_complete.map(String::from).unwrap_or_default(),
            user_code: grant.user_code,
            expires_at: self.now().saturating_add_unsigned(grant.lifetime.as_secs()),
            joined: false,
        }));
        let deadline = Instant::now() + grant.lifetime;
        let (mut interval, mut pause, mut failed_polls) = (grant.interval, grant.interval, 0);
        loop {
            tokio::time::sleep_until(deadline.min(Instant::now() + pause)).await;
            if Instant::now() >= deadline {
                return Err(self.timed_out());
            }
            let request = Request::form(endpoint.clone())
                .at(crate::upstream::Endpoint::DevicePoll)
                .field("grant_type", "urn:ietf:params:oauth:grant-type:device_code")
                .secret("device_code", &grant.device_code)
                .secret("code_verifier", &verifier)
                .optional_field("resource", provider.resource.as_deref());
            let failure = match self
                .sign_ins
                .upstream
                .grant(provider, &record, request)
                .await
            {
                Ok(reply) => return self.conclude(record, reply, None).await,
                Err(failure) => failure,
            };
            match failure.refusal().map(|refusal| refusal.code.as_str()) {
                Some("authorization_pending") => failed_polls = 0,
                Some("slow_down") => interval += SLOW_DOWN_STEP,
                Some("expired_token") => return Err(self.timed_out()),
                None if failed_polls < MAX_FAILED_POLLS
                    && !matches!(failure, Failure::Local(_)) =>
                {
                    failed_polls += 1;
                }
                _ => return Err(self.refused(&failure)),
            }
            pause = interval.max(failure.retry_after().unwrap_or_default());
        }
    }
}
