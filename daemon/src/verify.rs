//! `verify`: checking someone's token against the `[trust]` tables.

use std::sync::Arc;

use authd_proto::{Error, Reason, Result, v1};
use authd_verify::{Identity, Rejection, Verifier};
use parking_lot::Mutex;
use secrecy::ExposeSecret;
use zeroize::Zeroizing;

use crate::config::{Config, ConfigSource};

pub(crate) struct Verification {
    config: Arc<ConfigSource>,
    current: Mutex<Current>,
}

/// The verifier, and the config that it was made for.
#[derive(Default)]
struct Current {
    config: Arc<Config>,
    verifier: Verifier,
}

impl Verification {
    pub(crate) fn new(config: Arc<ConfigSource>) -> Self {
        Self {
            config,
            current: Mutex::default(),
        }
    }

    pub(crate) async fn verify(&self, request: v1::VerifyRequest) -> Result<v1::Verified> {
        let token = authd_files::decode_secret(&Zeroizing::new(request.token))
            .map_err(|cause| invalid(&cause))?;
        let audience = crate::config::parse_value("the audience", &request.audience)?;
        let org = crate::config::parse_value("the org", &request.org)?;

        let verifier = self.verifier()?;
        let verdict = verifier
            .verify(token.expose_secret(), audience.as_deref())
            .await;
        let identity = verdict.map_err(|rejection| explain(&rejection))?;

        if let Some(org) = org
            && !identity.orgs.iter().any(|member_of| *member_of == *org)
        {
            return Err(invalid(&format_args!("the token is not for org `{org}`")));
        }
        Ok(describe(identity))
    }

    fn verifier(&self) -> Result<Verifier> {
        let config = self.config.current()?;
        if config.trust.is_empty() {
            return Err(Error::new(Reason::Config, "no issuer is trusted")
                .with_remedy("add a [trust.NAME] table with `auth-client config edit`"));
        }

        let mut current = self.current.lock();
        if !Arc::ptr_eq(&current.config, &config) {
            current.verifier = current.verifier.reconfigured(config.trust.clone());
            current.config = config;
        }
        Ok(current.verifier.clone())
    }
}

fn describe(identity: Identity) -> v1::Verified {
    v1::Verified {
        trust: identity.trust,
        issuer: identity.issuer,
        subject: identity.subject,
        orgs: identity.orgs,
        groups: identity.groups,
        admin: identity.admin,
        jti: identity.jti.unwrap_or_default(),
        expires_at: identity.expires_at,
        profile: identity.profile.into_iter().collect(),
    }
}

fn explain(rejection: &Rejection) -> Error {
    if rejection.is_temporary() {
        return Error::new(Reason::ProviderUnavailable, rejection.to_string())
            .with_remedy("try again");
    }
    invalid(rejection)
}

fn invalid(cause: &dyn std::fmt::Display) -> Error {
    Error::new(Reason::InvalidToken, cause.to_string())
}
