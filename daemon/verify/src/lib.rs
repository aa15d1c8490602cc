//! JWT validation against trusted issuers, with a JWKS cache.
//!
//! [`Verifier`] is the whole check: it takes a token and gives an [`Identity`] or a [`Rejection`].
//! [`KeyCache`], [`KeySet`] and [`Checks`] are its parts, for callers that already know the issuer.

mod checks;
mod claims;
mod crypto;
pub mod http;
mod identity;
mod issuer;
mod key_cache;
mod key_set;
mod rejection;
mod remote;
#[cfg(all(test, unix))]
mod tests;
mod token;
mod trust;
mod verifier;

pub use checks::{Checks, unix_now};
pub use claims::{Claims, claim, group_matches, names};
pub use crypto::install_crypto;
pub use identity::{Identity, PROFILE_CLAIMS};
pub use key_cache::KeyCache;
pub use key_set::KeySet;
pub use rejection::Rejection;
pub use token::{MAX_TOKEN_BYTES, Unverified, peek};
pub use trust::{DEFAULT_LEEWAY, List, MAX_LEEWAY, Masked, Trust};
pub use verifier::Verifier;
