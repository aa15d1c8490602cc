//! What a web application needs from a trusted issuer to run the code flow there.

use url::Url;

use crate::claims::text;
use crate::groups::find_groups;
use crate::http::is_secure;
use crate::issuer::Issuer;
use crate::rejection::quote;
use crate::token::Signed;
use crate::{Identity, Rejection, names, unix_now};

/// A trusted issuer, as a place to sign in. It comes from [`crate::Verifier::sign_in`].
#[derive(Clone, Copy)]
pub struct SignIn<'a> {
    pub(crate) name: &'a str,
    pub(crate) issuer: &'a Issuer,
}

/// The code flow's part of an issuer's metadata.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SignInEndpoints {
    /// Where the browser is sent.
    pub authorization: Url,
    /// Where the code is redeemed.
    pub token: Url,
    /// How a client may authenticate there, if the issuer says.
    pub token_auth_methods: Vec<String>,
}

/// The token endpoint's reply, and what the request that led to it said.
#[derive(Clone, Copy)]
pub struct SignInReply<'a> {
    /// The ID token.
    pub id_token: &'a str,
    /// The access token. It is only shown to userinfo.
    pub access_token: &'a str,
    /// The client that asked.
    pub client_id: &'a str,
    /// The nonce that it sent.
    pub nonce: &'a str,
}

impl<'a> SignIn<'a> {
    /// The client that reaches this issuer, with its table's `ca_file` and proxy.
    pub fn http(self) -> Result<&'a reqwest::Client, String> {
        self.issuer.http()
    }

    /// The endpoints, from the issuer's metadata.
    pub async fn endpoints(self) -> Result<SignInEndpoints, String> {
        let metadata = self.issuer.metadata().await?;
        let authorization = metadata.url("authorization_endpoint").filter(is_secure);
        let token = metadata.url("token_endpoint").filter(is_secure);
        let methods = metadata
            .document
            .get("token_endpoint_auth_methods_supported");

        Ok(SignInEndpoints {
            authorization: authorization
                .ok_or("its metadata has no https authorization endpoint")?,
            token: token.ok_or("its metadata has no https token endpoint")?,
            token_auth_methods: methods.map(names).unwrap_or_default(),
        })
    }

    /// Checks the ID token, and says who signed in.
    ///
    /// Its audience is the client, so the table's `audiences` and `clients` play no part.
    pub async fn identify(self, reply: SignInReply<'_>) -> Result<Identity, Rejection> {
        let token = Signed::parse(reply.id_token)?;
        self.issuer.check_signature(&token).await?;

        let claims = &token.unverified.claims;
        let audiences = [reply.client_id.to_owned()];
        self.issuer.checks(&audiences).apply(claims, unix_now())?;

        if let Some(other) = text(claims, "azp").filter(|party| *party != reply.client_id) {
            return Err(Rejection::Client(quote(other)));
        }
        if text(claims, "nonce") != Some(reply.nonce) {
            return Err(Rejection::Nonce);
        }

        let groups = find_groups(self.issuer, claims, Some(reply.access_token)).await?;
        Identity::new(self.name, &self.issuer.trust, claims, groups)
    }
}
