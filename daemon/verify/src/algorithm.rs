//! The signature algorithms that are accepted, and the public keys that go with them.

use aws_lc_rs::signature::{
    self as scheme, EcdsaVerificationAlgorithm, RsaParameters, RsaPublicKeyComponents,
    UnparsedPublicKey,
};

/// Every accepted `alg` name. RFC 9864 gave EdDSA on Ed25519 a second one.
const NAMES: [(&str, Algorithm); 11] = [
    ("RS256", Algorithm::Rs256),
    ("RS384", Algorithm::Rs384),
    ("RS512", Algorithm::Rs512),
    ("PS256", Algorithm::Ps256),
    ("PS384", Algorithm::Ps384),
    ("PS512", Algorithm::Ps512),
    ("ES256", Algorithm::Ecdsa(Curve::P256)),
    ("ES384", Algorithm::Ecdsa(Curve::P384)),
    ("ES512", Algorithm::Ecdsa(Curve::P521)),
    ("EdDSA", Algorithm::EdDsa),
    ("Ed25519", Algorithm::EdDsa),
];

/// A public-key signature algorithm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Algorithm {
    Rs256,
    Rs384,
    Rs512,
    Ps256,
    Ps384,
    Ps512,
    Ecdsa(Curve),
    EdDsa,
}

impl Algorithm {
    /// The algorithm with this `alg` name, if it is accepted.
    pub(crate) fn named(name: &str) -> Option<Self> {
        let (_, algorithm) = NAMES.iter().find(|(known, _)| *known == name)?;
        Some(*algorithm)
    }

    /// The accepted names, for a message.
    pub(crate) fn all_names() -> String {
        NAMES.map(|(name, _)| name).join(", ")
    }

    fn rsa_parameters(self) -> Option<&'static RsaParameters> {
        match self {
            Self::Rs256 => Some(&scheme::RSA_PKCS1_2048_8192_SHA256),
            Self::Rs384 => Some(&scheme::RSA_PKCS1_2048_8192_SHA384),
            Self::Rs512 => Some(&scheme::RSA_PKCS1_2048_8192_SHA512),
            Self::Ps256 => Some(&scheme::RSA_PSS_2048_8192_SHA256),
            Self::Ps384 => Some(&scheme::RSA_PSS_2048_8192_SHA384),
            Self::Ps512 => Some(&scheme::RSA_PSS_2048_8192_SHA512),
            Self::Ecdsa(_) | Self::EdDsa => None,
        }
    }
}

/// An elliptic curve for ECDSA. JOSE pairs each with one hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Curve {
    P256,
    P384,
    P521,
}

impl Curve {
    /// The curve with this `crv` name.
    pub(crate) fn named(name: &str) -> Option<Self> {
        match name {
            "P-256" => Some(Self::P256),
            "P-384" => Some(Self::P384),
            "P-521" => Some(Self::P521),
            _ => None,
        }
    }

    pub(crate) fn coordinate_bytes(self) -> usize {
        match self {
            Self::P256 => 32,
            Self::P384 => 48,
            Self::P521 => 66,
        }
    }

    fn scheme(self) -> &'static EcdsaVerificationAlgorithm {
        match self {
            Self::P256 => &scheme::ECDSA_P256_SHA256_FIXED,
            Self::P384 => &scheme::ECDSA_P384_SHA384_FIXED,
            Self::P521 => &scheme::ECDSA_P521_SHA512_FIXED,
        }
    }
}

/// A key that can check signatures.
#[derive(Debug)]
pub(crate) enum PublicKey {
    Rsa(RsaPublicKeyComponents<Vec<u8>>),
    /// A curve, and a point on it in the uncompressed form of SEC 1.
    Ecdsa(Curve, Vec<u8>),
    Ed25519(Vec<u8>),
}

impl PublicKey {
    /// Whether `algorithm` is for this type of key.
    pub(crate) fn fits(&self, algorithm: Algorithm) -> bool {
        match self {
            Self::Rsa(_) => algorithm.rsa_parameters().is_some(),
            Self::Ecdsa(curve, _) => algorithm == Algorithm::Ecdsa(*curve),
            Self::Ed25519(_) => algorithm == Algorithm::EdDsa,
        }
    }

    /// Whether `signature` is this key's, over `message` and by `algorithm`.
    pub(crate) fn has_signed(
        &self,
        algorithm: Algorithm,
        message: &[u8],
        signature: &[u8],
    ) -> bool {
        if !self.fits(algorithm) {
            return false;
        }

        match self {
            Self::Rsa(key) => algorithm
                .rsa_parameters()
                .is_some_and(|parameters| key.verify(parameters, message, signature).is_ok()),
            Self::Ecdsa(curve, point) => UnparsedPublicKey::new(curve.scheme(), point)
                .verify(message, signature)
                .is_ok(),
            Self::Ed25519(key) => UnparsedPublicKey::new(&scheme::ED25519, key)
                .verify(message, signature)
                .is_ok(),
        }
    }
}
