//! PKCE (RFC 7636), always with S256.

use oauth2::PkceCodeChallenge;
use secrecy::SecretString;

use crate::upstream::Params;

/// A new verifier, and its challenge.
pub(super) struct Pkce {
    pub challenge: PkceCodeChallenge,
    pub verifier: SecretString,
}

impl Pkce {
    pub(super) fn new() -> Self {
        let (challenge, verifier) = PkceCodeChallenge::new_random_sha256();
        Self {
            challenge,
            verifier: verifier.into_secret().into(),
        }
    }

    /// The challenge, for a request that `oauth2` does not build.
    pub(super) fn params(&self) -> Params {
        let challenge = &self.challenge;
        vec![
            ("code_challenge".into(), challenge.as_str().into()),
            (
                "code_challenge_method".into(),
                challenge.method().to_string(),
            ),
        ]
    }
}
