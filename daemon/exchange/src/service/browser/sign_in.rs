//! The authorization code flow with PKCE, at the provider.

use std::time::Duration;

use authd_verify::http::{describe, read_body};
use authd_verify::{Identity, SignIn, SignInEndpoints, SignInReply, Verifier, unix_now};
use cookie::Cookie;
use http::{HeaderMap, StatusCode};
use oauth2::basic::BasicClient;
use oauth2::{
    AuthUrl, ClientId, CsrfToken, PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, Scope,
};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use url::{Url, form_urlencoded};

use super::cookies;
use super::site::Site;
use crate::error::Error;
use crate::service::refusal::Refusal;

/// An attempt's cookie is named by this and its `state`, so that several tabs can sign in at once.
const COOKIE_PREFIX: &str = "__Host-authd_login_";
/// Seconds that a person has for the provider's pages.
const ATTEMPT_LIFETIME: i64 = 15 * 60;
/// A browser keeps this many unfinished attempts. Starting another drops the oldest.
const MAX_ATTEMPTS: usize = 5;

const TOKEN_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_REPLY_BYTES: usize = 256 * 1024;
/// The most of a provider's own words that is shown.
const MAX_QUOTED_CHARS: usize = 300;

/// A sign-in that is under way. The browser keeps it, so any replica can finish it.
#[derive(Deserialize, Serialize)]
pub(super) struct Attempt {
    pub return_to: Url,
    nonce: CsrfToken,
    verifier: PkceCodeVerifier,
}

/// Where to send the browser, and the cookies to send it off with.
pub(super) struct Departure {
    pub url: Url,
    pub cookies: Vec<Cookie<'static>>,
}

/// What the provider sends the browser back with.
#[derive(Deserialize)]
pub(super) struct Callback {
    #[serde(default)]
    state: String,
    code: Option<SecretString>,
    iss: Option<String>,
    #[serde(flatten)]
    error: ProviderError,
}

impl Callback {
    /// The attempt that this answers, which only the browser that began it has.
    pub(super) fn attempt(&self, site: Site<'_>, headers: &HeaderMap) -> Result<Attempt, Refusal> {
        cookies::open(site, headers, &cookie_name(&self.state))?.ok_or_else(|| {
            let cause = "this sign-in is over, or began in another browser; \
                         allow cookies for this site, and start again";
            Refusal::new(StatusCode::BAD_REQUEST, "unknown_sign_in", cause)
        })
    }

    /// The cookie that makes the browser forget the attempt.
    pub(super) fn removal_cookie(&self) -> Cookie<'static> {
        cookies::removal(&cookie_name(&self.state))
    }
}

/// The provider that a site's people sign in at.
pub(super) struct Provider<'a> {
    site: Site<'a>,
    issuer: SignIn<'a>,
    endpoints: SignInEndpoints,
}

impl<'a> Provider<'a> {
    pub(super) async fn of(site: Site<'a>, verifier: &'a Verifier) -> Result<Self, Refusal> {
        let issuer = verifier
            .sign_in(site.trust_name)
            .ok_or_else(Refusal::not_found)?;
        let endpoints = issuer
            .endpoints()
            .await
            .map_err(|cause| unreachable(&cause))?;

        Ok(Self {
            site,
            issuer,
            endpoints,
        })
    }

    /// Begins an attempt. With `ask_again`, the provider is told not to reuse its own session.
    pub(super) fn begin(
        &self,
        headers: &HeaderMap,
        return_to: Url,
        ask_again: bool,
    ) -> Result<Departure, Refusal> {
        let settings = self.site.settings;
        let client = BasicClient::new(ClientId::new(settings.client_id.clone()))
            .set_auth_uri(AuthUrl::from_url(self.endpoints.authorization.clone()))
            .set_redirect_uri(RedirectUrl::from_url(self.site.origin.redirect_uri()));

        let (challenge, verifier) = PkceCodeChallenge::new_random_sha256();
        let nonce = CsrfToken::new_random();
        let further_scopes = settings.scopes.iter().filter(|scope| *scope != "openid");

        let mut request = client
            .authorize_url(CsrfToken::new_random)
            .add_scope(Scope::new("openid".into()))
            .add_scopes(further_scopes.cloned().map(Scope::new))
            .set_pkce_challenge(challenge)
            .add_extra_param("nonce", nonce.secret().clone());
        if ask_again {
            request = request.add_extra_param("prompt", "login");
        }
        let (url, state) = request.url();

        let attempt = Attempt {
            return_to,
            nonce,
            verifier,
        };
        let name = cookie_name(state.secret());
        let mut cookies = drop_oldest_attempts(headers);
        cookies.push(cookies::seal(
            self.site,
            &name,
            &attempt,
            unix_now() + ATTEMPT_LIFETIME,
        )?);
        Ok(Departure { url, cookies })
    }

    /// Redeems the code, and says who signed in. The provider's tokens go no further.
    pub(super) async fn finish(
        &self,
        attempt: &Attempt,
        callback: &Callback,
    ) -> Result<Identity, Refusal> {
        if callback
            .iss
            .as_ref()
            .is_some_and(|iss| *iss != self.site.trust.issuer)
        {
            let cause = "the answer came from another provider than the one that was asked";
            return Err(Refusal::forbidden("untrusted_issuer", cause));
        }
        let code = callback
            .code
            .as_ref()
            .ok_or_else(|| callback.error.refusal())?;

        let reply = self.redeem(code, attempt).await?;
        let (Some(id_token), Some(access_token)) = (&reply.id_token, &reply.access_token) else {
            return Err(reply.error.refusal());
        };

        let reply = SignInReply {
            id_token: id_token.expose_secret(),
            access_token: access_token.expose_secret(),
            client_id: &self.site.settings.client_id,
            nonce: attempt.nonce.secret(),
        };
        self.issuer.identify(reply).await.map_err(|rejection| {
            if rejection.is_temporary() {
                return rejection.into();
            }

            // It is the provider's token that is bad, and a 401 would ask the browser for its own.
            Refusal::forbidden(rejection.code(), rejection.to_string())
        })
    }

    async fn redeem(&self, code: &SecretString, attempt: &Attempt) -> Result<TokenReply, Refusal> {
        let request = self.token_request(code, attempt)?;
        let response = request
            .send()
            .await
            .map_err(|cause| unreachable(&describe(&cause)))?;

        let status = response.status();
        if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS {
            return Err(unreachable(&format!(
                "the token endpoint answered HTTP {status}"
            )));
        }

        let body = read_body(response, MAX_REPLY_BYTES).await;
        let body = body.map_err(|cause| unreachable(&cause.to_string()))?;
        serde_json::from_slice(&body).map_err(|_| {
            unreachable(&format!(
                "the token endpoint answered HTTP {status} with no token reply"
            ))
        })
    }

    fn token_request(
        &self,
        code: &SecretString,
        attempt: &Attempt,
    ) -> Result<reqwest::RequestBuilder, Error> {
        let settings = self.site.settings;
        let secret = settings.client_secret().map_err(Error::Failed)?;
        let redirect_uri = self.site.origin.redirect_uri();

        let http = self.issuer.http().map_err(Error::Failed)?;
        let mut request = http
            .post(self.endpoints.token.clone())
            .header("accept", "application/json")
            .timeout(TOKEN_TIMEOUT);
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code.expose_secret()),
            ("code_verifier", attempt.verifier.secret()),
            ("redirect_uri", redirect_uri.as_str()),
        ];

        match secret.as_ref().map(ExposeSecret::expose_secret) {
            // RFC 6749 has both parts form-encoded first.
            Some(secret) if self.takes_basic_auth() => {
                let user = form_encoded(&settings.client_id);
                request = request.basic_auth(user, Some(form_encoded(secret)));
            }
            Some(secret) => form.extend([
                ("client_id", &*settings.client_id),
                ("client_secret", secret),
            ]),
            None => form.push(("client_id", &settings.client_id)),
        }
        Ok(request.form(&form))
    }

    fn takes_basic_auth(&self) -> bool {
        let methods = &self.endpoints.token_auth_methods;
        methods.is_empty() || methods.iter().any(|method| method == "client_secret_basic")
    }
}

#[derive(Deserialize)]
struct TokenReply {
    id_token: Option<SecretString>,
    access_token: Option<SecretString>,
    #[serde(flatten)]
    error: ProviderError,
}

/// An OAuth error, from a redirect or from the token endpoint.
#[derive(Deserialize)]
struct ProviderError {
    error: Option<String>,
    error_description: Option<String>,
}

impl ProviderError {
    fn refusal(&self) -> Refusal {
        let said = match (&self.error, &self.error_description) {
            (Some(code), Some(description)) => format!("{description} ({code})"),
            (Some(code), None) => code.clone(),
            (None, _) => "its answer lacks the code or the ID token".into(),
        };

        let said: String = said.chars().take(MAX_QUOTED_CHARS).collect();
        tracing::warn!("the provider refused a sign-in: {said:?}");
        Refusal::forbidden(
            "sign_in_refused",
            format!("the provider did not sign you in: {said}"),
        )
    }
}

fn cookie_name(state: &str) -> String {
    format!("{COOKIE_PREFIX}{state}")
}

/// Makes room for one more attempt. Browsers list their oldest cookies first.
fn drop_oldest_attempts(headers: &HeaderMap) -> Vec<Cookie<'static>> {
    let mut attempts: Vec<Cookie<'_>> = cookies::sent(headers)
        .filter(|cookie| cookie.name().starts_with(COOKIE_PREFIX))
        .collect();

    attempts.truncate(attempts.len().saturating_sub(MAX_ATTEMPTS - 1));
    attempts
        .iter()
        .map(|cookie| cookies::removal(cookie.name()))
        .collect()
}

/// The refusal when the provider fails. The cause may name internal hosts, so it is only logged.
fn unreachable(cause: &str) -> Refusal {
    tracing::warn!("cannot sign in at the provider: {cause}");
    Refusal::unavailable(
        "provider_unavailable",
        "the identity provider cannot be reached; try again",
    )
}

fn form_encoded(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}
