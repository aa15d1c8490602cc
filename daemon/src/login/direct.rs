//! Logins that need no browser: stored keys and tokens, machines, and the password grant.

use authd_proto::v1::LoginStatus;
use authd_proto::{Error, Reason, Result};
use secrecy::{ExposeSecret, SecretString};

use super::attempt::Attempt;
use super::flow::Flow;
use super::outcome::Outcome;
use crate::broker::token::claims_of;
use crate::config::Method;
use crate::json::{fields, integer};
use crate::secret;
use crate::store::{Credential, Identity, Record};
use crate::upstream::{Failure, Params, Request, Upstream, check_token_text, identity_of};

/// Stores an API key or a pasted token.
pub(super) async fn store_credential(flow: &Flow, method: Method) -> Result<LoginStatus> {
    let provider = &flow.provider;
    let (what, flag) = match method {
        Method::ApiKey => ("the API key", "--api-key-stdin"),
        _ => ("the token", "--token-stdin"),
    };

    let secret = secret::decode(flow.required_secret(what, flag)?)?;
    check_token_text(secret.expose_secret()).map_err(|cause| {
        Error::new(Reason::Usage, format!("{what} {cause}"))
            .with_remedy(format!("give {what} alone"))
    })?;

    let claims = claims_of(&secret).unwrap_or_default();
    let expires_at = integer(&claims, "exp");
    if expires_at.is_some_and(|end| end <= flow.now()) {
        let message = format!("{what} has expired");
        return Err(Error::new(Reason::InvalidToken, message).with_remedy("get a new one"));
    }

    let identity = who_am_i(flow, method, what, &secret).await?;
    let credential = match method {
        Method::ApiKey => Credential::ApiKey { key: secret },
        _ => Credential::AccessToken {
            token: secret,
            expires_at,
        },
    };

    let mut record = Record::new(provider, method, credential, flow.now());
    record.identity = identity.unwrap_or_else(|| identity_of(&claims, &provider.issuer));
    flow.commit(provider, record, None).await
}

/// Signs a machine in, with the same grant that will renew it.
pub(super) async fn machine(attempt: &Attempt<'_>) -> Result<LoginStatus> {
    let provider = &attempt.provider;
    let mut record = attempt.blank.clone();
    let own_name = match record.method {
        Method::Key => provider.namespace.as_deref().unwrap_or_default(),
        _ => &provider.client_id,
    };

    if record.method == Method::Key && provider.key_file.is_none() {
        let what = format!("the key of namespace `{own_name}`");
        let key = secret::decode(attempt.flow.required_secret(&what, "--secret-stdin")?)?;
        record.credential = Credential::Machine { key: Some(key) };
    }

    let granted = attempt
        .upstream()
        .renew(provider, &record, &Params::new())
        .await;
    let reply = granted.map_err(|failure| attempt.explain_grant(&failure))?;
    let claims = claims_of(attempt.usable_token(&reply)?).unwrap_or_default();

    record.identity = identity_of(&claims, &provider.issuer);
    if record.identity.subject.is_empty() {
        own_name.clone_into(&mut record.identity.subject);
    }

    let outcome = Outcome {
        record,
        reply,
        orgs: 0,
        warnings: Vec::new(),
    };
    attempt.save(outcome).await
}

/// Signs a person in with the password grant.
pub(super) async fn password(attempt: &Attempt<'_>) -> Result<LoginStatus> {
    let flow = attempt.flow;
    let username = &flow.request.username;
    if username.is_empty() {
        let remedy = format!(
            "run `auth-client dev-login {} --username NAME`",
            flow.provider.name
        );
        return Err(
            Error::new(Reason::Usage, "the password grant needs a user name").with_remedy(remedy),
        );
    }

    let what = format!("the password of {username}");
    let password = secret::decode_password(flow.required_secret(&what, "--password-stdin")?)?;

    let mut asked = attempt.authorization();
    loop {
        let mut params = asked.params();
        params.retain(|(name, _)| name != "prompt");
        let request = attempt
            .token_request("password")?
            .field("username", username)
            .secret("password", &password)
            .field("scope", &asked.scopes().join(" "))
            .fields(&params);

        let failure = match attempt.grant(request).await {
            Ok(reply) => {
                let outcome = attempt.check(reply, Some(&asked), None).await?;
                if !asked.depends_on_orgs() || outcome.orgs <= 1 {
                    return attempt.save(outcome).await;
                }
                asked = asked.online();
                continue;
            }
            Err(failure) => failure,
        };

        let smaller = failure
            .refusal()
            .and_then(|refusal| asked.after_refusal(refusal));
        asked = smaller.ok_or_else(|| attempt.explain_grant(&failure))?;
    }
}

/// Tries the credential at the configured URL, if there is one.
async fn who_am_i(
    flow: &Flow,
    method: Method,
    what: &str,
    secret: &SecretString,
) -> Result<Option<Identity>> {
    let provider = &flow.provider;
    let Some(url) = provider.endpoints.whoami.clone() else {
        return Ok(None);
    };
    let request = match method {
        Method::ApiKey => Request::get(url).api_key(secret),
        _ => Request::get(url).bearer(secret),
    };

    match flow.sign_ins.upstream.http.call(provider, request).await {
        Ok((body, _)) => Ok(Some(identity_of(&fields(body), &provider.issuer))),
        Err(failure @ Failure::Refused(_)) => {
            let remedy = format!(
                "nothing was stored; check {what}, or correct where it is checked with {}",
                provider.setter("endpoints.whoami=URL")
            );
            Err(failure.explain(provider, what).with_remedy(remedy))
        }
        Err(failure) => Err(failure.explain(provider, format_args!("the check of {what}"))),
    }
}
