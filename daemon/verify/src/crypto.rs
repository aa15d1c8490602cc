//! ring, as the provider of both rustls and jsonwebtoken.

use jsonwebtoken::crypto::{CryptoProvider, JwtSigner, JwtVerifier, KeyUtils};
use jsonwebtoken::errors::{ErrorKind, Result};
use jsonwebtoken::signature::{Error as SignatureError, Signer, Verifier};
use jsonwebtoken::{Algorithm, DecodingKey, DecodingKeyKind, EncodingKey};
use ring::rand::SystemRandom;
use ring::signature::{self as scheme, EcdsaKeyPair, Ed25519KeyPair, RsaKeyPair};

/// Makes ring the process's provider for TLS and for JWTs. Later calls do nothing.
///
/// The JWT provider signs and verifies RS, PS, ES and EdDSA. It has no HMAC and no JWK helpers.
pub fn install_crypto() {
    static PROVIDER: CryptoProvider = CryptoProvider {
        signer_factory,
        verifier_factory,
        key_utils: KeyUtils::new_unimplemented(),
    };
    static INSTALL: std::sync::Once = std::sync::Once::new();
    INSTALL.call_once(|| {
        // These fail only if the embedding program chose a provider first, and then its choice stands.
        let _ = tls_provider().install_default();
        let _ = PROVIDER.install_default();
    });
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds with a C compiler alone"
)]
pub(crate) fn tls_provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

struct RingSigner {
    algorithm: Algorithm,
    key: PrivateKey,
}

enum PrivateKey {
    Rsa(RsaKeyPair, &'static dyn scheme::RsaEncoding),
    Ecdsa(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

fn signer_factory(algorithm: &Algorithm, key: &EncodingKey) -> Result<Box<dyn JwtSigner>> {
    let der = key.as_bytes();
    let rsa = |padding: &'static dyn scheme::RsaEncoding| match RsaKeyPair::from_der(der) {
        Ok(pair) => Ok(PrivateKey::Rsa(pair, padding)),
        Err(cause) => Err(ErrorKind::InvalidRsaKey(cause.to_string())),
    };
    let ecdsa = |curve: &'static scheme::EcdsaSigningAlgorithm| {
        let pair = EcdsaKeyPair::from_pkcs8(curve, der, &SystemRandom::new());
        pair.map(PrivateKey::Ecdsa)
            .map_err(|_| ErrorKind::InvalidEcdsaKey)
    };
    let key = match algorithm {
        Algorithm::RS256 => rsa(&scheme::RSA_PKCS1_SHA256),
        Algorithm::RS384 => rsa(&scheme::RSA_PKCS1_SHA384),
        Algorithm::RS512 => rsa(&scheme::RSA_PKCS1_SHA512),
        Algorithm::PS256 => rsa(&scheme::RSA_PSS_SHA256),
        Algorithm::PS384 => rsa(&scheme::RSA_PSS_SHA384),
        Algorithm::PS512 => rsa(&scheme::RSA_PSS_SHA512),
        Algorithm::ES256 => ecdsa(&scheme::ECDSA_P256_SHA256_FIXED_SIGNING),
        Algorithm::ES384 => ecdsa(&scheme::ECDSA_P384_SHA384_FIXED_SIGNING),
        // OpenSSL writes PKCS#8 v1, which has no public key to check against.
        Algorithm::EdDSA => Ed25519KeyPair::from_pkcs8_maybe_unchecked(der)
            .map(PrivateKey::Ed25519)
            .map_err(|_| ErrorKind::InvalidKeyFormat),
        _ => Err(ErrorKind::InvalidAlgorithm),
    }?;
    Ok(Box::new(RingSigner {
        algorithm: *algorithm,
        key,
    }))
}

impl Signer<Vec<u8>> for RingSigner {
    fn try_sign(&self, message: &[u8]) -> std::result::Result<Vec<u8>, SignatureError> {
        let random = SystemRandom::new();
        let signature = match &self.key {
            PrivateKey::Rsa(pair, padding) => {
                let mut signature = vec![0; pair.public().modulus_len()];
                pair.sign(*padding, &random, message, &mut signature)
                    .map(|()| signature)
            }
            PrivateKey::Ecdsa(pair) => pair
                .sign(&random, message)
                .map(|made| made.as_ref().to_vec()),
            PrivateKey::Ed25519(pair) => Ok(pair.sign(message).as_ref().to_vec()),
        };
        signature.map_err(|_| SignatureError::new())
    }
}

impl JwtSigner for RingSigner {
    fn algorithm(&self) -> Algorithm {
        self.algorithm
    }
}

struct RingVerifier {
    algorithm: Algorithm,
    scheme: Scheme,
    key: DecodingKeyKind,
}

enum Scheme {
    Rsa(&'static scheme::RsaParameters),
    Curve(&'static dyn scheme::VerificationAlgorithm),
}

fn verifier_factory(algorithm: &Algorithm, key: &DecodingKey) -> Result<Box<dyn JwtVerifier>> {
    if key.family() != algorithm.family() {
        return Err(ErrorKind::InvalidAlgorithm.into());
    }
    let scheme = match algorithm {
        Algorithm::RS256 => Scheme::Rsa(&scheme::RSA_PKCS1_2048_8192_SHA256),
        Algorithm::RS384 => Scheme::Rsa(&scheme::RSA_PKCS1_2048_8192_SHA384),
        Algorithm::RS512 => Scheme::Rsa(&scheme::RSA_PKCS1_2048_8192_SHA512),
        Algorithm::PS256 => Scheme::Rsa(&scheme::RSA_PSS_2048_8192_SHA256),
        Algorithm::PS384 => Scheme::Rsa(&scheme::RSA_PSS_2048_8192_SHA384),
        Algorithm::PS512 => Scheme::Rsa(&scheme::RSA_PSS_2048_8192_SHA512),
        Algorithm::ES256 => Scheme::Curve(&scheme::ECDSA_P256_SHA256_FIXED),
        Algorithm::ES384 => Scheme::Curve(&scheme::ECDSA_P384_SHA384_FIXED),
        Algorithm::EdDSA => Scheme::Curve(&scheme::ED25519),
        _ => return Err(ErrorKind::InvalidAlgorithm.into()),
    };
    Ok(Box::new(RingVerifier {
        algorithm: *algorithm,
        scheme,
        key: key.kind().clone(),
    }))
}

impl Verifier<Vec<u8>> for RingVerifier {
    fn verify(
        &self,
        message: &[u8],
        signature: &Vec<u8>,
    ) -> std::result::Result<(), SignatureError> {
        let outcome = match (&self.scheme, &self.key) {
            (Scheme::Rsa(parameters), DecodingKeyKind::RsaModulusExponent { n, e }) => {
                scheme::RsaPublicKeyComponents { n, e }.verify(parameters, message, signature)
            }
            (Scheme::Rsa(parameters), DecodingKeyKind::SecretOrDer(der)) => {
                scheme::UnparsedPublicKey::new(*parameters, der).verify(message, signature)
            }
            (Scheme::Curve(curve), DecodingKeyKind::SecretOrDer(point)) => {
                scheme::UnparsedPublicKey::new(*curve, point).verify(message, signature)
            }
            (Scheme::Curve(_), DecodingKeyKind::RsaModulusExponent { .. }) => {
                Err(ring::error::Unspecified)
            }
        };
        outcome.map_err(|_| SignatureError::new())
    }
}

impl JwtVerifier for RingVerifier {
    fn algorithm(&self) -> Algorithm {
        self.algorithm
    }
}
