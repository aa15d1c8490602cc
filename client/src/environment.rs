//! The `AUTHD_*` variables that select a token or stand in for one.

use authd_proto::{Error, MAX_TOKEN_BYTES, Reason, Result, env_var, v1};

use crate::Token;

pub(crate) const SOCK: &str = "AUTHD_SOCK";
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
pub(crate) const SELECTION_VARIABLES: [&str; 5] = [PROVIDER, ORG, WORKSPACE, AUDIENCE, PROFILE];

pub(crate) fn ambient() -> v1::Ambient {
    let var = |name| env_var(name).unwrap_or_default();
    v1::Ambient {
        provider: var(PROVIDER),
        org: var(ORG),
        workspace: var(WORKSPACE),
        audience: var(AUDIENCE),
        profile: var(PROFILE),
        directory: authd_proto::platform::working_directory()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned(),
    }
}

/// The name and value of the variable that stands in for the daemon, if one does.
pub(crate) fn credential() -> Option<(&'static str, String)> {
    [TOKEN, API_KEY].into_iter().find_map(|name| {
        let value = env_var(name)?;
        (env_var(EXPORTED) != Some(fingerprint(&value))).then_some((name, value))
    })
}

/// The [`credential`] as a token, with the selection's org and workspace beside it.
pub(crate) fn token(selection: Option<&v1::Selection>) -> Result<Option<Token>> {
    let Some((name, value)) = credential() else {
        return Ok(None);
    };
    let token = bare(&value).map_err(|fault| {
        Error::new(Reason::Usage, format!("{name} {fault}"))
            .with_remedy("set it to the credential alone")
    })?;
    let selection = selection.cloned().unwrap_or_default();
    let ambient = selection.ambient.unwrap_or_default();
    let either = |flag: String, variable: String| if flag.is_empty() { variable } else { flag };
    let reply = v1::Token {
        token: token.to_owned(),
        kind: if name == API_KEY {
            v1::TokenKind::ApiKey
        } else {
            v1::TokenKind::Bearer
        }
        .into(),
        org: either(selection.org, ambient.org),
        workspace: either(selection.workspace, ambient.workspace),
        ..v1::Token::default()
    };
    reply.try_into().map(Some)
}

/// FNV-1a. It tells one token from another without repeating it, and protects nothing.
pub(crate) fn fingerprint(token: &str) -> String {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    format!("{:016x}", token.bytes().fold(0xcbf2_9ce4_8422_2325, step))
}

fn bare(value: &str) -> Result<&str, String> {
    let value = value.trim_start_matches('\u{feff}').trim();
    let (first_word, rest) = value.split_once(' ').unwrap_or((value, ""));
    let token = if first_word.eq_ignore_ascii_case("bearer") {
        rest.trim_start()
    } else {
        value
    };
    if token.is_empty() {
        Err("holds no credential".to_owned())
    } else if token.contains(char::is_control) {
        Err("holds a line break or another control character".to_owned())
    } else if token.len() > MAX_TOKEN_BYTES {
        Err(format!(
            "is longer than the limit of {MAX_TOKEN_BYTES} bytes"
        ))
    } else {
        Ok(token)
    }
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
            assert_eq!(bare(pasted), Ok("abc"));
        }
        assert_eq!(bare("Bearerabc"), Ok("Bearerabc"));
    }

    #[test]
    fn an_unusable_credential_is_refused() {
        for bad in [
            "a\nb",
            "a\x1b[2J",
            "Bearer ",
            &"x".repeat(MAX_TOKEN_BYTES + 1),
        ] {
            assert!(bare(bad).is_err());
        }
    }

    #[test]
    fn fingerprints_stay_the_same_across_releases() {
        assert_eq!(fingerprint("a"), "af63dc4c8601ec8c");
    }
}
