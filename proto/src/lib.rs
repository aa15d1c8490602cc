//! What the daemon and its clients agree on: the `authd.v1` API, where it is served, and how it
//! fails.

mod codec;
mod error;
mod home;
pub mod platform;
mod text;

pub use error::{Error, Result};
pub use home::{Address, Home};
pub use text::{env_var, fnv1a, is_printable, printable};
pub use v1::Reason;

/// The release that this crate belongs to.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The largest request the daemon reads.
pub const MAX_REQUEST_BYTES: usize = 256 * 1024;

/// The largest reply a client reads.
pub const MAX_REPLY_BYTES: usize = 4 * 1024 * 1024;

/// The longest token, key or other secret that is accepted from anywhere.
pub const MAX_TOKEN_BYTES: usize = 64 * 1024;

/// The exit code of an `authd` that finds another one holding the lock.
pub const EXIT_ALREADY_RUNNING: u8 = 8;

/// The username of a `[host]` rule that names none.
pub const DEFAULT_USERNAME: &str = "oauth2";

/// The metadata key under which any reply on the main socket may carry a warning, as UTF-8.
pub const WARNING_METADATA: &str = "authd-warning-bin";

/// Code generated from `authd/v1/authd.proto`.
#[allow(clippy::pedantic, reason = "the code is generated")]
pub mod v1 {
    tonic::include_proto!("authd.v1");

    /// Gives each message that carries a secret a `Debug` that shows none of its fields.
    macro_rules! masked_debug {
        ($($message:ident),+) => {$(
            impl std::fmt::Debug for $message {
                fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                    f.debug_struct(stringify!($message)).finish_non_exhaustive()
                }
            }
        )+};
    }

    masked_debug!(
        AwsCredentials,
        Token,
        DropHostTokenRequest,
        LoginRequest,
        CompleteLoginRequest,
        AddProviderRequest,
        VerifyRequest,
        Passphrase
    );
}

#[cfg(test)]
mod tests {
    use super::v1::{HostCredential, Token};

    #[test]
    fn debug_hides_a_nested_token() {
        let token = Token {
            token: "hunter2".into(),
            ..Token::default()
        };
        let shown = format!(
            "{:?}",
            HostCredential {
                username: "oauth2".into(),
                token: Some(token)
            }
        );
        assert!(
            shown.contains("oauth2") && !shown.contains("hunter2"),
            "{shown}"
        );
    }
}
