//! Tokens that another party issues on the strength of this login: a server that takes an identity
//! assertion, or a cloud's security token service.
//!
//! They are cached with the login, so a logout or a lock drops them too. Such a party's failure
//! holds back nothing but its own token.

use std::sync::Arc;
use std::time::Duration;

use authd_proto::{Error, Reason};

use super::exchange::Shown;
use super::retry::{Failed, Lane, Setback};
use super::session::Session;
use super::token::{Validity, expiry};
use super::{Token, TokenKey, TokenRequest};
use crate::config::{ExchangeKind, Method, Provider, Target};
use crate::narrowing::{self, Baseline, Question};
use crate::upstream::{Failure, Refusal, Role, RoleCredentials, TokenResponse};

/// AWS's libraries ask again at every use once credentials have 15 minutes left, so they are
/// renewed before that.
const ROLE_MARGIN: Duration = Duration::from_secs(20 * 60);

impl Session {
    /// Gets a token from a `server` that takes this provider's word for who the person is.
    pub(super) async fn fetch_asserted(
        self: &Arc<Self>,
        request: &TokenRequest,
        server: &Provider,
        target: &Target,
    ) -> Result<Token, Setback> {
        let voucher = &request.provider;
        let ports = &self.shared.ports;
        let record = self.login()?.record;
        let plan = narrowing::plan(server, &record, ExchangeKind::IdJag, target)?;
        let client_secret = ports.store.load_client_secret(server).await?;

        // A pasted token is the whole login, and here has to be an ID token.
        let key = if record.method == Method::Token {
            TokenKey::Login
        } else {
            TokenKey::Id
        };
        let mut params = plan.params.clone();
        params.push(("audience".to_owned(), server.issuer.clone()));

        let subject = request.sibling(key);
        let shown = self.show(&subject, Some(&Lane::Exchanges), |id_token| {
            let (record, params) = (&record, &params);
            async move {
                ports
                    .upstream
                    .request_assertion(voucher, record, &id_token.secret, params)
                    .await
            }
        });
        let assertion = shown.await?.result.map_err(|failure| {
            let error = failure.explain(
                voucher,
                format_args!("the identity assertion for `{}`", server.name),
            );
            self.record_exchange(request, Err(&error));
            Failed::new(voucher, Lane::Exchanges, &failure, error).into_setback(&failure)
        })?;

        let redeemed = ports
            .upstream
            .redeem_assertion(server, client_secret, &assertion, &plan.params)
            .await;
        let response = redeemed.map_err(|failure| {
            self.third_party_failed(
                request,
                &failure,
                failure.explain(server, "the identity assertion"),
            )
        })?;

        let question = Question {
            provider: server,
            record: &record,
            target,
            plan: Some(&plan),
        };
        let result = self
            .token_in(server, &response, server.renew_before)
            .and_then(|token| {
                let confirmed = narrowing::judge(&question, &token.contents, Baseline::default())?;
                Ok(Token { confirmed, ..token })
            });
        self.record_exchange(request, result.as_ref());
        result.map_err(Setback::lasting)
    }

    /// Gets a role's credentials for the token under the key `shown`.
    pub(super) async fn fetch_role(
        self: &Arc<Self>,
        request: &TokenRequest,
        shown: &TokenKey,
        role: &Role,
    ) -> Result<Token, Setback> {
        let subject = request.sibling(shown.clone());
        let mut shown = self.show_to_sts(&subject, role).await?;

        // The service may have refused a token that was revoked, or that has run out by its clock.
        let refusal = shown.result.as_ref().err().and_then(Failure::refusal);
        if refusal.is_some_and(Refusal::blames_subject)
            && self.drop_refused_token(&subject.key, &shown.token)
        {
            shown = self.show_to_sts(&subject, role).await?;
        }

        let credentials = shown.result.map_err(|failure| {
            self.third_party_failed(request, &failure, explain_role_failure(role, &failure))
        })?;

        let stated = TokenResponse {
            expires_at: Some(credentials.expires_at),
            timing: credentials.timing,
            ..TokenResponse::default()
        };
        let end = expiry(&stated, None, Duration::ZERO);
        let validity = Validity::new(credentials.timing.sent.moment, end, ROLE_MARGIN);

        let token = Token {
            // The policy judges the credentials by the token that they were traded for.
            contents: shown.token.contents.clone(),
            role: Some(Arc::new(credentials.clone())),
            ..Token::new(
                credentials.session_token,
                self.identity.clone(),
                Some(validity),
            )
        };
        self.record_exchange(request, Ok(&token));
        Ok(token)
    }

    /// Shows the service the very token that a caller would get for `subject`.
    async fn show_to_sts(
        self: &Arc<Self>,
        subject: &TokenRequest,
        role: &Role,
    ) -> Result<Shown<RoleCredentials>, Error> {
        let provider = &subject.provider;
        let token = self.token(&self.login()?.record, subject).await?;
        if token.is_api_key {
            return Err(api_key_has_no_role(provider));
        }

        // Getting the token may have taken a while.
        self.login()?;
        let upstream = &self.shared.ports.upstream;
        let result = upstream.assume_role(provider, role, &token.secret).await;
        Ok(Shown { token, result })
    }

    fn third_party_failed(
        &self,
        request: &TokenRequest,
        failure: &Failure,
        error: Error,
    ) -> Setback {
        self.record_exchange(request, Err(&error));
        Failed::alone(failure, error).into_setback(failure)
    }
}

fn explain_role_failure(role: &Role, failure: &Failure) -> Error {
    let service = Provider::named(role.endpoint.authority());
    let error = failure.explain(
        &service,
        format_args!("the request for the role {}", role.arn),
    );

    match error.reason() {
        Reason::Denied => error.with_remedy(
            "check that the role's trust policy names your provider, and the audience of the token that is shown",
        ),
        _ => error,
    }
}

fn api_key_has_no_role(provider: &Provider) -> Error {
    let message = format!(
        "the API key for `{}` cannot be traded for a role",
        provider.name
    );
    Error::new(Reason::Usage, message).with_remedy("sign in another way")
}
