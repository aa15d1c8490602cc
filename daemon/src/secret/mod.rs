//! Making and accepting secrets. Every secret is a [`SecretString`]: masked when formatted, wiped on drop.

mod sealing;

use authd_proto::{Error, MAX_TOKEN_BYTES, Reason, Result};
use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::rand::{SecureRandom, SystemRandom};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use secrecy::{ExposeSecret, SecretString};
use zeroize::Zeroizing;

pub(crate) use sealing::SealingKey;

/// Decodes a secret as it was pasted, piped or saved.
pub(crate) fn decode(bytes: &[u8]) -> Result<SecretString> {
    if bytes.len() > MAX_TOKEN_BYTES {
        let cause = format!("the secret is longer than the limit of {MAX_TOKEN_BYTES} bytes");
        return Err(invalid(cause));
    }

    let secret = authd_files::decode_secret(bytes).map_err(|cause| invalid(cause.to_string()))?;
    if secret.expose_secret().is_empty() {
        return Err(invalid("the secret is empty".into()));
    }
    Ok(secret)
}

/// Decodes a password. Only its line ending is dropped, since spaces may be part of it.
pub(crate) fn decode_password(bytes: &[u8]) -> Result<SecretString> {
    // It must pass the same checks as any secret.
    decode(bytes)?;

    let text = Zeroizing::new(authd_files::decode(bytes).unwrap_or_default());
    Ok(text.trim_end_matches(['\r', '\n']).into())
}

/// 256 random bits, safe in a URL.
pub(crate) fn random() -> Result<SecretString> {
    let bytes = Zeroizing::new(random_bytes::<32>()?);
    Ok(URL_SAFE_NO_PAD.encode(bytes.as_slice()).into())
}

pub(crate) fn random_bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| Error::new(Reason::Other, "the system gave no random bytes"))?;
    Ok(bytes)
}

/// The SHA-256 of a secret, safe in a URL: PKCE's S256.
pub(crate) fn hashed(secret: &str) -> String {
    URL_SAFE_NO_PAD.encode(digest(&SHA256, secret.as_bytes()))
}

/// Compares hashes, so that the time taken says nothing of the secret.
pub(crate) fn equals(secret: &SecretString, other: &str) -> bool {
    hashed(secret.expose_secret()) == hashed(other)
}

fn invalid(cause: String) -> Error {
    Error::new(Reason::Usage, cause).with_remedy("give the secret alone, as UTF-8")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_challenge_is_rfc_7636s() {
        let verifier = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
        assert_eq!(
            hashed(verifier),
            "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
        );
    }

    #[test]
    fn a_password_keeps_its_spaces() {
        assert_eq!(
            decode_password(b" Bearer of news \r\n")
                .unwrap()
                .expose_secret(),
            " Bearer of news "
        );
    }
}
