//! How a person or a machine signs in. Stored records hold these names too.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A way to sign in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Method {
    Auto,
    Browser,
    Device,
    Brokered,
    Password,
    ClientCredentials,
    JwtBearer,
    TokenExchange,
    Key,
    ApiKey,
    Token,
}

impl Method {
    /// Whether it speaks OAuth to the provider, and so has discovery and a client id.
    pub(crate) fn is_oauth(self) -> bool {
        !matches!(
            self,
            Self::Brokered | Self::Key | Self::ApiKey | Self::Token
        )
    }

    /// Whether it shows a token that the machine's platform supplies.
    pub(crate) fn is_workload(self) -> bool {
        matches!(self, Self::JwtBearer | Self::TokenExchange)
    }

    /// Whether it needs no person, and so is renewed by signing in again.
    pub(crate) fn is_machine(self) -> bool {
        self.is_workload() || matches!(self, Self::ClientCredentials | Self::Key)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// How the client proves itself at the token endpoint.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ClientAuth {
    #[default]
    None,
    #[serde(alias = "client_secret_basic")]
    Basic,
    #[serde(alias = "client_secret_post")]
    Post,
    PrivateKeyJwt,
}

/// The `aud` of a `private_key_jwt` assertion.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum AssertionAudience {
    #[default]
    TokenEndpoint,
    /// Whichever endpoint the assertion is sent to.
    Endpoint,
    Issuer,
}
