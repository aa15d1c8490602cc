//! JWT validation against trusted issuers, with a JWKS cache.
//!
//! [`Verifier`] is the whole check: it takes a token and gives an [`Identity`] or a [`Rejection`].
//! [`KeyCache`], [`KeySet`] and [`Checks`] are its parts, for callers that already know the issuer.
//!
//! The cryptography is aws-lc-rs. The crate neither installs nor needs a process-wide provider.

mod algorithm;
mod checks;
mod claims;
mod crypto;
mod groups;
pub mod http;
mod identity;
mod issuer;
mod key_cache;
mod key_set;
mod rejection;
mod remote;
mod sign_in;
#[cfg(all(test, unix))]
mod tests;
mod token;
mod trust;
pub mod values;
mod verifier;

pub use checks::{Checks, unix_now};
pub use claims::{Claims, JsonObject, claim, group_matches, names};
pub use crypto::install_crypto;
pub use identity::{Identity, PROFILE_CLAIMS};
pub use key_cache::KeyCache;
pub use key_set::KeySet;
pub use rejection::Rejection;
pub use sign_in::{SignIn, SignInEndpoints, SignInReply};
pub use token::{MAX_TOKEN_BYTES, Unverified, peek, verify_with_client_secret};
pub use trust::{DEFAULT_LEEWAY, MAX_LEEWAY, Trust};
pub use values::{List, Masked};
pub use verifier::Verifier;
