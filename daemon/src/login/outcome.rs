//! Checking the tokens of a person's sign-in, and saving the login.

use authd_proto::v1::LoginStatus;
use authd_proto::{Error, MAX_TOKEN_BYTES, Reason, Result};
use authd_verify::Claims;
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;

use super::attempt::Attempt;
use super::authorization::Authorization;
use super::scopes::is_wildcard;
use crate::broker::token::{claims_of, expiry};
use crate::config::{Method, Strictness};
use crate::narrowing::OFFLINE;
use crate::store::{Credential, Identity, Record};
use crate::upstream::{Failure, TokenResponse, identity_of};

/// A login that has passed its checks, and is not saved yet.
pub(super) struct Outcome {
    pub record: Record,
    pub reply: TokenResponse,
    /// How many orgs its tokens name.
    pub orgs: usize,
    pub warnings: Vec<String>,
}

impl Attempt<'_> {
    /// Checks a person's tokens. A brokered login has no `asked`, as its API does the asking.
    pub(super) async fn check(
        &self,
        mut reply: TokenResponse,
        asked: Option<&Authorization>,
        nonce: Option<&SecretString>,
    ) -> Result<Outcome> {
        // With no way to renew the token, a provider that says 0 means that it states no end.
        if reply.refresh_token.is_none() && reply.expires_in == Some(0) {
            reply.expires_in = None;
        }
        let claims = claims_of(self.usable_token(&reply)?);

        let mut record = self.blank.clone();
        record.identity = self.identify(&reply, claims.as_ref(), nonce).await?;
        record.credential = self.credential(&reply, claims.as_ref())?;
        record.idle_limit = reply.refresh_expires_in;
        record.scopes = match (&reply.scopes, asked) {
            (Some(granted), _) => granted.clone(),
            (None, Some(asked)) => asked.scopes(),
            (None, None) => Vec::new(),
        };

        let orgs = self.count_orgs(&reply);
        let mut warnings = asked
            .map(|asked| asked.warnings.clone())
            .unwrap_or_default();
        if reply.refresh_token.is_none() {
            warnings.push(self.no_refresh_token(&reply, claims.as_ref(), asked));
        }
        if orgs > 1 && asked.is_some_and(Authorization::pins_org) {
            warnings.push(self.pinned_to_one_org());
        }
        warnings.extend(self.scopes_not_granted(&record.scopes));

        Ok(Outcome {
            record,
            reply,
            orgs,
            warnings,
        })
    }

    /// Saves the login, and then the scopes that the command added.
    pub(super) async fn save(&self, outcome: Outcome) -> Result<LoginStatus> {
        let mut record = outcome.record;
        let mut reply = Some(outcome.reply);

        // This token is for the API that was named. The login's own comes from the next refresh.
        let is_renewable = matches!(record.credential, Credential::RefreshToken { .. });
        if self.provider.refresh_sends_scope && is_renewable && !self.flow.needs.target.is_login() {
            reply = None;
            record.scopes = self.provider.scopes.as_deref().unwrap_or_default().to_vec();
        }

        self.save_new_client().await?;
        let mut status = self.flow.commit(&self.provider, record, reply).await?;
        status.warnings.extend(outcome.warnings);
        if let Err(cause) = self.flow.save_new_scopes(&self.metadata) {
            let warning = format!("the next login will not ask for the new scopes: {cause}");
            status.warnings.push(warning);
        }
        Ok(status)
    }

    pub(super) fn usable_token<'r>(&self, reply: &'r TokenResponse) -> Result<&'r SecretString> {
        reply
            .usable_access_token()
            .map_err(|cause| self.explain(&Failure::unavailable(cause)))
    }

    async fn identify(
        &self,
        reply: &TokenResponse,
        access_claims: Option<&Claims>,
        nonce: Option<&SecretString>,
    ) -> Result<Identity> {
        let provider = &self.provider;
        if let Some(id_token) = &reply.id_token
            && self.blank.method.is_oauth()
        {
            let upstream = self.upstream();
            return upstream
                .check_id_token(provider, &self.blank, id_token, nonce, reply.timing)
                .await;
        }
        Ok(identity_of(
            access_claims.unwrap_or(&Claims::new()),
            &provider.issuer,
        ))
    }

    /// The refresh token, or else the access token for as long as it lasts.
    fn credential(&self, reply: &TokenResponse, claims: Option<&Claims>) -> Result<Credential> {
        if let Some(token) = &reply.refresh_token {
            if token.expose_secret().len() > MAX_TOKEN_BYTES {
                let cause = format!(
                    "the refresh token is longer than the limit of {MAX_TOKEN_BYTES} bytes"
                );
                return Err(self.explain(&Failure::unavailable(cause)));
            }
            return Ok(Credential::RefreshToken {
                token: token.clone(),
            });
        }

        let now = self.upstream().now();
        let end = expiry(reply, claims, self.provider.default_lifetime);
        if end <= now.moment {
            let message = format!(
                "`{}` gave a token that has expired, and no refresh token",
                self.provider.name
            );
            return Err(Error::new(Reason::InvalidToken, message)
                .with_remedy("check the tokens' lifetime at the provider; nothing was stored"));
        }

        Ok(Credential::AccessToken {
            token: self.usable_token(reply)?.clone(),
            expires_at: Some(now.unix_at(end)),
        })
    }

    fn count_orgs(&self, reply: &TokenResponse) -> usize {
        let Some(name) = &self.provider.orgs.claim else {
            return 0;
        };

        let tokens = [&reply.access_token, &reply.id_token].into_iter().flatten();
        let counts =
            tokens
                .filter_map(claims_of)
                .map(|claims| match authd_verify::claim(&claims, name) {
                    Some(Value::Array(orgs)) => orgs.len(),
                    Some(Value::Object(orgs)) => orgs.len(),
                    Some(Value::String(_)) => 1,
                    _ => 0,
                });
        counts.max().unwrap_or(0)
    }

    fn no_refresh_token(
        &self,
        reply: &TokenResponse,
        claims: Option<&Claims>,
        asked: Option<&Authorization>,
    ) -> String {
        let name = &self.provider.name;
        let states_an_end = reply.expires_in.is_some()
            || reply.expires_at.is_some()
            || claims.is_some_and(|claims| claims.contains_key("exp"));
        let asked_offline =
            asked.is_some_and(|asked| asked.scopes().iter().any(|it| it == OFFLINE));

        let cause = if self.blank.method == Method::Brokered {
            let setter = self.provider.setter("fields.refresh_token=NAME");
            format!("if the reply has one, name its field with {setter}")
        } else if !states_an_end {
            let lifetime = humantime::format_duration(self.provider.default_lifetime);
            format!(
                "that states no end, so it is kept for {lifetime}; change that with {}",
                self.provider.setter("default_lifetime=TIME")
            )
        } else if asked_offline {
            format!(
                "most likely the provider does not allow this client `{OFFLINE}` or the refresh grant"
            )
        } else {
            format!(
                "if the provider has that scope, run `auth-client login {name} --scope {OFFLINE}`"
            )
        };
        format!("no refresh token came, so the login ends when its token does; {cause}")
    }

    fn pinned_to_one_org(&self) -> String {
        format!(
            "you are in several orgs, and this offline login will serve only the first that is asked \
             for; for them all, {}",
            self.provider.login_remedy_without(OFFLINE)
        )
    }

    /// A warning about the command's scopes that the provider left out.
    fn scopes_not_granted(&self, granted: &[String]) -> Option<String> {
        if self.provider.exchange.check_scope == Strictness::Off {
            return None;
        }

        // Providers often leave these out of the list, though they granted them.
        let added = self.flow.needs.new_scopes.iter();
        let missing: Vec<&str> = added
            .filter(|scope| !granted.contains(scope) && *scope != OFFLINE && !is_wildcard(scope))
            .map(String::as_str)
            .collect();
        (!missing.is_empty()).then(|| format!("the provider did not grant `{}`", missing.join(" ")))
    }
}
