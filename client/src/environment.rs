//! The `AUTHD_*` variables that select a token or stand in for one.

use authd_proto::{Error, MAX_TOKEN_BYTES, Reason, Result, env_var, fnv1a, v1};
use secrecy::{ExposeSecret, SecretString};

use crate::token::{Token, TokenKind, if_set};

pub(crate) const SOCK: &str = "AUTHD_SOCK";
pub(crate) const NO_AUTOSTART: &str = "AUTHD_NO_AUTOSTART";
pub(crate) const TOKEN: &str = "AUTHD_TOKEN";
pub(crate) const API_KEY: &str = "AUTHD_API_KEY";
pub(crate) const ACCESS_TOKEN: &str = "AUTHD_ACCESS_TOKEN";
pub(crate) const PROVIDER: &str = "AUTHD_PROVIDER";
pub(crate) const ORG: &str = "AUTHD_ORG";
pub(crate) const WORKSPACE: &str = "AUTHD_WORKSPACE";
pub(crate) const AUDIENCE: &str = "AUTHD_AUDIENCE";
pub(crate) const PROFILE: &str = "AUTHD_PROFILE";

/// Holds the [`fingerprint`] of a token that `auth-client` itself put in [`TOKEN`] or [`API_KEY`].
/// That token is meant for the command, and is no answer to a nested request.
pub(crate) const EXPORTED: &str = "AUTHD_EXPORTED";

pub(crate) const CREDENTIAL_VARIABLES: [&str; 4] = [TOKEN, API_KEY, ACCESS_TOKEN, EXPORTED];

/// A credential that stands in for the daemon.
pub(crate) struct Credential {
    /// The variable that holds it.
    pub(crate) variable: &'static str,
    kind: TokenKind,
    value: SecretString,
}

/// The selection that the caller's variables and working directory make.
pub(crate) fn ambient() -> v1::Ambient {
    let directory = authd_proto::platform::working_directory().unwrap_or_default();

    v1::Ambient {
        provider: env_var(PROVIDER).unwrap_or_default(),
        org: env_var(ORG).unwrap_or_default(),
        workspace: env_var(WORKSPACE).unwrap_or_default(),
        audience: env_var(AUDIENCE).unwrap_or_default(),
        profile: env_var(PROFILE).unwrap_or_default(),
        directory: directory.to_string_lossy().into_owned(),
    }
}

/// The credential in the environment, unless `auth-client` itself put it there.
pub(crate) fn credential() -> Option<Credential> {
    for (variable, kind) in [(TOKEN, TokenKind::Bearer), (API_KEY, TokenKind::ApiKey)] {
        let Some(value) = env_var(variable).map(SecretString::from) else {
            continue;
        };

        if env_var(EXPORTED) != Some(fingerprint(&value)) {
            return Some(Credential {
                variable,
                kind,
                value,
            });
        }
    }

    None
}

/// The [`credential`] as a token, with the selection's org and workspace beside it.
pub(crate) fn token(selection: Option<&v1::Selection>) -> Result<Option<Token>> {
    let Some(credential) = credential() else {
        return Ok(None);
    };

    let secret = unwrap_pasted(credential.value.expose_secret()).map_err(|fault| {
        Error::new(Reason::Usage, format!("{} {fault}", credential.variable))
            .with_remedy("set it to the credential alone")
    })?;

    let selection = selection.cloned().unwrap_or_default();
    let ambient = selection.ambient.unwrap_or_default();

    Ok(Some(Token {
        secret: secret.into(),
        kind: credential.kind,
        expires_at: None,
        provider: None,
        profile: None,
        org: if_set(selection.org).or(if_set(ambient.org)),
        workspace: if_set(selection.workspace).or(if_set(ambient.workspace)),
        audience: None,
        resource: None,
        scopes: Vec::new(),
        audiences: Vec::new(),
        confirmed: Vec::new(),
        org_id: None,
        workspace_id: None,
        warnings: Vec::new(),
    }))
}

/// A short hash that tells one token from another without repeating it. It protects nothing.
pub(crate) fn fingerprint(token: &SecretString) -> String {
    format!("{:016x}", fnv1a(token.expose_secret()))
}

/// A credential without the white space or the `Bearer ` that was pasted with it.
fn unwrap_pasted(value: &str) -> Result<&str, String> {
    let mut token = value.trim_start_matches('\u{feff}').trim();

    let (first_word, rest) = token.split_once(' ').unwrap_or((token, ""));
    if first_word.eq_ignore_ascii_case("bearer") {
        token = rest.trim_start();
    }

    if token.is_empty() {
        return Err("holds no credential".to_owned());
    }
    if token.contains(char::is_control) {
        return Err("holds a line break or another control character".to_owned());
    }
    if token.len() > MAX_TOKEN_BYTES {
        return Err(format!(
            "is longer than the limit of {MAX_TOKEN_BYTES} bytes"
        ));
    }

    Ok(token)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pasted_credential_loses_its_wrapping() {
        for pasted in [
            "abc",
            " abc\r\n",
            "Bearer abc",
            "bearer   abc\n",
            "\u{feff}abc",
        ] {
            assert_eq!(unwrap_pasted(pasted), Ok("abc"));
        }
        assert_eq!(unwrap_pasted("Bearerabc"), Ok("Bearerabc"));
    }

    #[test]
    fn an_unusable_credential_is_refused() {
        for bad in [
            "a\nb",
            "a\x1b[2J",
            "Bearer ",
            &"x".repeat(MAX_TOKEN_BYTES + 1),
        ] {
            assert!(unwrap_pasted(bad).is_err());
        }
    }

    #[test]
    fn fingerprints_stay_the_same_across_releases() {
        assert_eq!(fingerprint(&"a".into()), "af63dc4c8601ec8c");
    }
}
