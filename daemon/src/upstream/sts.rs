//! Trading a token for a role's credentials at a security token service, as AWS, MinIO and Ceph
//! have one (`AssumeRoleWithWebIdentity`).

use std::ops::RangeInclusive;
use std::time::SystemTime;

use authd_proto::{Error, Reason, Result, v1};
use authd_verify::http::is_secure;
use roxmltree::Document;
use secrecy::{ExposeSecret, SecretString};
use url::Url;

use super::response::redact;
use super::{
    Endpoint, Failure, HttpResponse, HttpUpstream, Refusal, Request, Timing, check_token_text,
};
use crate::config::{NonBlank, Provider, parse_value};

const AWS_ENDPOINT: &str = "https://sts.amazonaws.com/";
const DEFAULT_SESSION_NAME: &str = "authd";

/// The service's own limits.
const SESSION_NAME_BYTES: RangeInclusive<usize> = 2..=64;
const DURATION_SECONDS: RangeInclusive<u32> = 900..=43_200;
const MAX_ARN_BYTES: usize = 2048;

/// A real reply has about 40. The parser recurses, so deep nesting could use up its stack.
const MAX_TAGS: usize = 128;

/// A role to assume, and where.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Role {
    pub arn: NonBlank,
    pub endpoint: Url,
    session_name: String,
    duration_seconds: Option<u32>,
}

/// A role's temporary credentials.
#[derive(Clone, Debug)]
pub(crate) struct RoleCredentials {
    pub access_key_id: String,
    pub secret_access_key: SecretString,
    pub session_token: SecretString,
    /// In Unix seconds on the service's clock.
    pub expires_at: i64,
    pub timing: Timing,
}

impl Role {
    pub(crate) fn parse(request: &v1::GetAwsCredentialsRequest) -> Result<Self> {
        let arn = parse_value("the role's ARN", &request.role_arn)?
            .filter(|arn| arn.starts_with("arn:") && arn.len() <= MAX_ARN_BYTES)
            .ok_or_else(|| {
                usage(
                    "the role's ARN is not valid",
                    "write it as arn:aws:iam::ACCOUNT:role/NAME",
                )
            })?;

        let endpoint = parse_value("the STS endpoint", &request.sts_endpoint)?;
        let endpoint = Url::parse(endpoint.as_deref().unwrap_or(AWS_ENDPOINT))
            .ok()
            .filter(is_secure)
            .ok_or_else(|| {
                usage(
                    "the STS endpoint is not valid",
                    "give an https URL, or http on loopback",
                )
            })?;

        let session_name = parse_value("the session name", &request.session_name)?;
        let session_name = session_name.as_deref().unwrap_or(DEFAULT_SESSION_NAME);
        if !is_session_name(session_name) {
            return Err(usage(
                "the session name is not valid",
                "use 2 to 64 letters, digits and _+=,.@-",
            ));
        }

        let duration_seconds = Some(request.duration_seconds).filter(|seconds| *seconds != 0);
        if duration_seconds.is_some_and(|seconds| !DURATION_SECONDS.contains(&seconds)) {
            return Err(usage(
                "the duration is out of range",
                "ask for 15 minutes to 12 hours",
            ));
        }

        Ok(Self {
            arn,
            endpoint,
            session_name: session_name.to_owned(),
            duration_seconds,
        })
    }

    /// Whether the endpoint is the one that is used unless another is named.
    pub(crate) fn has_usual_endpoint(&self) -> bool {
        self.endpoint.as_str() == AWS_ENDPOINT
    }
}

impl HttpUpstream {
    pub(super) async fn send_assume_role(
        &self,
        provider: &Provider,
        role: &Role,
        token: &SecretString,
    ) -> Result<RoleCredentials, Failure> {
        let duration = role.duration_seconds.map(|seconds| seconds.to_string());
        let request = Request::form(role.endpoint.clone())
            .accepting("application/xml")
            .field("Action", "AssumeRoleWithWebIdentity")
            .field("Version", "2011-06-15")
            .field("RoleArn", &role.arn)
            .field("RoleSessionName", &role.session_name)
            .optional_field("DurationSeconds", duration.as_deref())
            .secret("WebIdentityToken", token);

        let response = self.http.send(provider, &request).await?;
        read(&response, &request.secrets)
    }
}

fn read(response: &HttpResponse, sent: &[SecretString]) -> Result<RoleCredentials, Failure> {
    let text = Some(response.text()).filter(|text| text.matches('<').count() <= MAX_TAGS);
    let document = text.and_then(|text| Document::parse(text).ok());
    let field = |name: &str| text_of(document.as_ref()?, name);

    if let Some(code) = field("Code") {
        let message = redact(field("Message").unwrap_or_default(), sent);
        return Err(failure_of(response.status, &redact(code, sent), &message));
    }

    if let Some(credentials) = document
        .as_ref()
        .and_then(|it| credentials_in(it, response.timing))
    {
        return Ok(credentials);
    }

    // It is no answer of the service's own, so it means what it would from any server.
    if !response.is_success() {
        response.accept(Endpoint::TokenExchange, sent)?;
    }
    Err(Failure::unavailable("the reply holds no credentials"))
}

fn credentials_in(document: &Document<'_>, timing: Timing) -> Option<RoleCredentials> {
    let key = |name: &str| text_of(document, name).filter(|text| check_token_text(text).is_ok());
    let end =
        humantime::parse_rfc3339_weak(text_of(document, "Expiration")?.trim_end_matches("+00:00"))
            .ok()?;

    Some(RoleCredentials {
        access_key_id: key("AccessKeyId")?.to_owned(),
        secret_access_key: key("SecretAccessKey")?.into(),
        session_token: key("SessionToken")?.into(),
        expires_at: i64::try_from(end.duration_since(SystemTime::UNIX_EPOCH).ok()?.as_secs())
            .ok()?,
        timing,
    })
}

fn failure_of(status: u16, code: &str, message: &str) -> Failure {
    let description = format!("{code}: {message}");
    let code = match code {
        "IDPCommunicationError" | "Throttling" => return Failure::unavailable(description),
        _ if status >= 500 => return Failure::unavailable(description),
        "ExpiredTokenException" | "InvalidIdentityToken" => "invalid_token",
        _ => "access_denied",
    };

    Failure::Refused(Refusal {
        status,
        code: code.into(),
        description,
    })
}

/// The text of the first element of this name, in whichever namespace.
fn text_of<'a>(document: &'a Document<'_>, name: &str) -> Option<&'a str> {
    let element = document
        .descendants()
        .find(|node| node.tag_name().name() == name)?;
    element.text().map(str::trim)
}

fn is_session_name(name: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "_+=,.@-".contains(c);
    SESSION_NAME_BYTES.contains(&name.len()) && name.chars().all(is_allowed)
}

fn usage(message: &str, remedy: &str) -> Error {
    Error::new(Reason::Usage, message).with_remedy(remedy)
}

impl RoleCredentials {
    /// The credentials as the API sends them.
    pub(crate) fn describe(&self, expires_at: i64) -> v1::AwsCredentials {
        v1::AwsCredentials {
            access_key_id: self.access_key_id.clone(),
            secret_access_key: self.secret_access_key.expose_secret().to_owned(),
            session_token: self.session_token.expose_secret().to_owned(),
            expires_at,
        }
    }
}
