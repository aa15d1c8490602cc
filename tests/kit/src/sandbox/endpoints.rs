//! Every endpoint but the token endpoint.

use std::time::{Duration, UNIX_EPOCH};

use serde_json::{Value, json};
use url::Url;

use super::grants::{DEVICE_CODE, JWT_BEARER, KEY_CLIENT, TOKEN_EXCHANGE};
use super::state::{Code, Consent, Decision, Device, State};
use super::{Reply, Request};

/// A reply, or the refusal that cut the request short.
pub(super) type Answer<T = Reply> = Result<T, Reply>;

impl State {
    pub(super) fn handle(&mut self, request: &Request) -> Reply {
        let answer = match (request.method.as_str(), request.path.as_str()) {
            ("GET", "/.well-known/openid-configuration") if self.settings.oidc_discovery => {
                Ok(self.metadata())
            }
            ("GET", "/.well-known/oauth-authorization-server") if self.settings.oauth_discovery => {
                Ok(self.metadata())
            }
            ("GET", "/jwks") => {
                let keys: Vec<Value> = self.keys.iter().map(|key| key.jwk()).collect();
                Ok(Reply::json(200, json!({"keys": keys})))
            }
            ("GET", "/authorize") => self.authorize(request),
            ("POST", "/device") => self.start_device(request),
            ("GET", "/activate") => self.activate(request),
            ("POST", "/token") => self.token(request),
            ("POST", "/revoke") => self.revoke(request),
            (_, "/userinfo") => self.userinfo(request),
            (_, path) if path == "/api" || path.starts_with("/api/orgs/") => self.api(request),
            _ => Err(Reply::status(404)),
        };
        let date = httpdate::fmt_http_date(UNIX_EPOCH + Duration::from_secs_f64(self.now()));
        answer
            .unwrap_or_else(|refusal| refusal)
            .header("date", &date)
    }

    pub(super) fn consent(&self, client: String, request: &Request) -> Consent {
        Consent {
            client,
            user: self.settings.user.clone(),
            scope: request.param("scope").unwrap_or_default(),
            resources: request.params("resource"),
            nonce: request.param("nonce"),
            challenge: request.param("code_challenge"),
        }
    }

    fn metadata(&self) -> Reply {
        let url = |path: &str| format!("{}{path}", self.issuer);
        let document = json!({
            "issuer": self.issuer,
            "authorization_endpoint": url("/authorize"),
            "device_authorization_endpoint": url("/device"),
            "token_endpoint": url("/token"),
            "revocation_endpoint": url("/revoke"),
            "userinfo_endpoint": url("/userinfo"),
            "jwks_uri": url("/jwks"),
            "scopes_supported": ["openid", "offline_access", "profile", "email", "read", "write"],
            "response_types_supported": ["code"],
            "subject_types_supported": ["public"],
            "id_token_signing_alg_values_supported": ["RS256"],
            "code_challenge_methods_supported": ["S256"],
            "authorization_response_iss_parameter_supported": true,
            "token_endpoint_auth_methods_supported":
                ["none", "client_secret_basic", "client_secret_post", "private_key_jwt"],
            "grant_types_supported": [
                "authorization_code", "refresh_token", "password", "client_credentials",
                DEVICE_CODE, TOKEN_EXCHANGE, JWT_BEARER,
            ],
        });
        Reply::json(200, document)
    }

    fn authorize(&mut self, request: &Request) -> Answer {
        let client = required(request, "client_id")?;
        if !self.settings.clients.contains_key(&client) && client != KEY_CLIENT {
            return Err(Reply::error(400, "invalid_client", "unknown client"));
        }
        let redirect_uri = required(request, "redirect_uri")?;
        let mut back = Url::parse(&redirect_uri)
            .ok()
            .filter(|url| matches!(url.host_str(), Some("127.0.0.1" | "localhost" | "[::1]")))
            .ok_or_else(|| invalid_request("redirect_uri is not on loopback"))?;
        if required(request, "response_type")? != "code"
            || required(request, "code_challenge_method")? != "S256"
        {
            return Err(invalid_request("only the code flow with S256 is allowed"));
        }
        required(request, "code_challenge")?;

        let code = self.new_secret("code", 0);
        back.query_pairs_mut()
            .append_pair("code", &code)
            .extend_pairs(request.param("state").map(|state| ("state", state)))
            .append_pair("iss", &self.issuer);
        self.codes.insert(
            code,
            Code {
                consent: self.consent(client, request),
                redirect_uri,
                login: None,
            },
        );
        Ok(Reply::status(302).header("location", back.as_str()))
    }

    fn start_device(&mut self, request: &Request) -> Answer {
        let consent = self.consent(self.authenticate(request)?, request);
        let half = || {
            std::iter::repeat_with(fastrand::uppercase)
                .take(4)
                .collect::<String>()
        };
        let user_code = format!("{}-{}", half(), half());
        let device_code = self.new_secret("device", 0);
        let reply = json!({
            "device_code": device_code,
            "user_code": user_code,
            "verification_uri": format!("{}/activate", self.issuer),
            "verification_uri_complete": format!("{}/activate?user_code={user_code}", self.issuer),
            "expires_in": self.settings.device_ttl,
            "interval": 1,
        });
        let expires = self.time_in(self.settings.device_ttl);
        self.devices.insert(
            device_code,
            Device {
                consent,
                user_code,
                expires,
                decision: Decision::Pending,
            },
        );
        Ok(Reply::json(200, reply))
    }

    fn activate(&mut self, request: &Request) -> Answer {
        if !self.decide(&required(request, "user_code")?, Decision::Approved) {
            return Err(invalid_request("unknown user_code"));
        }
        Ok(Reply::html(200, "<p>Approved.</p>\n"))
    }

    fn revoke(&mut self, request: &Request) -> Answer {
        self.authenticate(request)?;
        let token = required(request, "token")?;
        if let Some(record) = self.refresh_tokens.get(&token) {
            self.logins[record.login].is_ended = true;
        }
        self.access_tokens.remove(&token);
        Ok(Reply::status(200))
    }

    fn userinfo(&self, request: &Request) -> Answer {
        let claims = self.bearer_claims(request)?;
        Ok(Reply::json(
            200,
            json!({"sub": claims["sub"], "email": claims["email"], "groups": self.settings.groups}),
        ))
    }

    fn api(&self, request: &Request) -> Answer {
        let claims = self.bearer_claims(request)?;
        match request.path.strip_prefix("/api/orgs/") {
            Some(org) if claims["org_id"] != org => {
                Err(Reply::error(403, "insufficient_scope", "wrong org"))
            }
            _ => Ok(Reply::json(200, claims.clone())),
        }
    }

    fn bearer_claims(&self, request: &Request) -> Answer<&Value> {
        request
            .bearer()
            .and_then(|token| self.introspect(token))
            .ok_or_else(|| {
                Reply::error(401, "invalid_token", "unknown, expired or revoked token")
                    .header("www-authenticate", "Bearer error=\"invalid_token\"")
            })
    }
}

pub(super) fn required(request: &Request, name: &str) -> Answer<String> {
    request
        .param(name)
        .ok_or_else(|| invalid_request(&format!("{name} is missing")))
}

pub(super) fn invalid_request(description: &str) -> Reply {
    Reply::error(400, "invalid_request", description)
}
