//! The identity assertion grant (ID-JAG): the company's provider vouches for the person to another
//! authorization server, which then issues its own token.

use secrecy::{ExposeSecret, SecretString};

use super::grants::{JWT_BEARER, TOKEN_EXCHANGE, token_endpoint};
use super::{Endpoint, Failure, HttpUpstream, Params, Refusal, Request, TokenResponse};
use crate::config::{Method, Provider};
use crate::json::{fields, text};
use crate::store::{Credential, Record};

const ID_JAG: &str = "urn:ietf:params:oauth:token-type:id-jag";
const ID_JAG_HEADER_TYPE: &str = "oauth-id-jag+jwt";

impl HttpUpstream {
    pub(super) async fn send_assertion_request(
        &self,
        voucher: &Provider,
        record: &Record,
        id_token: &SecretString,
        params: &Params,
    ) -> Result<SecretString, Failure> {
        let record = &self.with_endpoint(voucher, record).await?;
        let request = Request::form(token_endpoint(voucher, record)?)
            .at(Endpoint::TokenExchange)
            .field("grant_type", TOKEN_EXCHANGE)
            .field("requested_token_type", ID_JAG)
            .secret("subject_token", id_token)
            .field(
                "subject_token_type",
                "urn:ietf:params:oauth:token-type:id_token",
            )
            .fields(params);

        let request = self.as_client(request, voucher, record)?;
        let body = fields(self.http.call(voucher, request).await?.0);
        let assertion = text(&body, "access_token").map(SecretString::from);

        // A provider that ignored the request has sent one of the company's own access tokens,
        // which the other server must never see.
        let is_stated = text(&body, "issued_token_type").as_deref() == Some(ID_JAG);
        assertion
            .filter(|assertion| is_stated || has_id_jag_header(assertion))
            .ok_or_else(|| {
                Failure::Refused(Refusal {
                    status: 200,
                    code: "unsupported_token_type".into(),
                    description: "it sent something other than an identity assertion".into(),
                })
            })
    }

    pub(super) async fn send_assertion(
        &self,
        server: &Provider,
        client_secret: Option<SecretString>,
        assertion: &SecretString,
        params: &Params,
    ) -> Result<TokenResponse, Failure> {
        // The server has no login, only a client.
        let client = Record {
            client_secret,
            ..Record::new(
                server,
                Method::JwtBearer,
                Credential::Machine { key: None },
                0,
            )
        };
        let client = self.with_endpoint(server, &client).await?;

        let request = Request::form(token_endpoint(server, &client)?)
            .at(Endpoint::TokenExchange)
            .field("grant_type", JWT_BEARER)
            .secret("assertion", assertion)
            .fields(params);
        self.grant(server, &client, request).await
    }
}

fn has_id_jag_header(token: &SecretString) -> bool {
    let header = authd_verify::peek(token.expose_secret()).map(|jwt| jwt.header);
    header.and_then(|header| text(&header, "typ")).as_deref() == Some(ID_JAG_HEADER_TYPE)
}
