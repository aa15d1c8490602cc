//! What to tell someone whose sign-in the provider refused.

use authd_proto::{Error, Reason};
use secrecy::ExposeSecret;

use crate::config::{ClientAuth, Method, Provider};
use crate::store::Record;
use crate::upstream::{Failure, Metadata, Refusal, client_auth};

const NO_DPOP: &str =
    "authd hands out only bearer tokens, so use a client that does not require DPoP";

/// Words a failure of the sign-in that would have made `record`.
pub(super) fn explain(failure: &Failure, provider: &Provider, record: &Record) -> Error {
    let error = failure.explain(provider, "the sign-in");
    let Some(refusal) = failure.refusal() else {
        return error;
    };

    if matches!(&*refusal.code, "invalid_dpop_proof" | "use_dpop_nonce") {
        let message = format!("`{}` requires DPoP: {refusal}", provider.name);
        return Error::new(Reason::Config, message).with_remedy(NO_DPOP);
    }
    error.with_remedy(remedy(refusal, provider, record))
}

/// The same for a failure at the token endpoint, which is where a missing DPoP proof is refused.
pub(super) fn explain_grant(
    failure: &Failure,
    provider: &Provider,
    record: &Record,
    metadata: &Metadata,
) -> Error {
    let error = explain(failure, provider, record);
    let is_invalid =
        matches!(failure.refusal(), Some(refusal) if refusal.code == "invalid_request");
    if is_invalid && metadata.supports_dpop {
        return error.with_remedy(format!(
            "check the client's settings at the provider; {NO_DPOP}"
        ));
    }
    error
}

fn remedy(refusal: &Refusal, provider: &Provider, record: &Record) -> String {
    let grant = grant_name(record.method);

    match refusal.code.as_str() {
        "invalid_scope" => format!(
            "allow the client these scopes at the provider, correct `--scope`, or list other \
             scopes with {}",
            provider.setter("scopes=A,B")
        ),
        "unsupported_grant_type" | "device_flow_disabled" => {
            format!("allow the client {grant} at the provider, or sign in another way")
        }
        // Some providers answer a wrong secret so too.
        "unauthorized_client" => format!(
            "allow the client {grant} at the provider; if it has that, {}",
            credentials_remedy(provider, record)
        ),
        _ if refusal.blames_client() => credentials_remedy(provider, record),
        _ => format!(
            "check the account and its access, then {}",
            provider.login_remedy()
        ),
    }
}

fn grant_name(method: Method) -> &'static str {
    match method {
        Method::Device => "the device grant",
        Method::Password => "the password grant",
        Method::ClientCredentials => "the client credentials grant",
        Method::Auto | Method::Browser => "the authorization code grant",
        _ => "this grant",
    }
}

/// What to check when the provider does not accept the client, by how the client proved itself.
fn credentials_remedy(provider: &Provider, record: &Record) -> String {
    let name = &provider.name;
    let check = format!("check the client id and secret of `{name}`");

    match record.client_auth {
        ClientAuth::None => format!(
            "check the client id of `{name}`; if that client has a secret, give it with \
             `auth-client login {name} --secret-stdin`"
        ),
        ClientAuth::Basic if has_punctuation(provider, record) => format!(
            "{check}; if they are right, run {}, since some providers misread punctuation in a \
             Basic header",
            provider.setter("client_auth=post")
        ),
        ClientAuth::Basic => format!("{check}, or try {}", provider.setter("client_auth=post")),
        ClientAuth::Post => format!("{check}, or try {}", provider.setter("client_auth=basic")),
        ClientAuth::PrivateKeyJwt => format!(
            "check the client id and key of `{name}`, name the key with {}, or try {} or `=endpoint`",
            provider.setter("key_id=ID"),
            provider.setter("assertion_audience=issuer")
        ),
    }
}

/// Whether the form encoding that RFC 6749 asks for changes the client's secret.
fn has_punctuation(provider: &Provider, record: &Record) -> bool {
    let Ok(Some(secret)) = client_auth::shared_secret(provider, record) else {
        return false;
    };
    let mut bytes = secret.expose_secret().bytes();
    bytes.any(|byte| !byte.is_ascii_alphanumeric() && !b"*-._".contains(&byte))
}
