//! The token endpoint.

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::endpoints::{Answer, invalid_request, required};
use super::message::edited;
use super::state::{Consent, Decision, State, Target};
use super::{Reply, Request};
use crate::{Key, jwt};

pub(super) const DEVICE_CODE: &str = "urn:ietf:params:oauth:grant-type:device_code";
pub(super) const TOKEN_EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
pub(super) const JWT_BEARER: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";
pub(super) const KEY_CLIENT: &str = "svc-jwt";

const TOKEN_TYPE: &str = "urn:ietf:params:oauth:token-type:";
const ORG_SCOPE: &str = "organization:";

impl State {
    pub(super) fn token(&mut self, request: &Request) -> Answer {
        let grant_type = required(request, "grant_type")?;
        let names_client =
            request.param("client_id").is_some() || request.header("authorization").is_some();
        // RFC 7523 lets the assertion stand alone.
        let client = if grant_type == JWT_BEARER && !names_client {
            String::new()
        } else {
            self.authenticate(request)?
        };
        let reply = match grant_type.as_str() {
            "authorization_code" => self.redeem_code(&client, request),
            "refresh_token" => self.refresh(&client, request),
            "password" => self.password(client, request),
            "client_credentials" => self.client_credentials(&client, request),
            DEVICE_CODE => self.poll_device(&client, request),
            TOKEN_EXCHANGE => self.exchange(request),
            JWT_BEARER => self.jwt_bearer(request),
            _ => Err(Reply::error(400, "unsupported_grant_type", &grant_type)),
        }?;
        Ok(Reply::json(200, edited(reply, |_| ())).header("cache-control", "no-store"))
    }

    /// The id of the client that made the request.
    pub(super) fn authenticate(&self, request: &Request) -> Answer<String> {
        let refused = || Reply::error(401, "invalid_client", "client authentication failed");
        if let Some(assertion) = request.param("client_assertion") {
            let claims = Key::client().verify(&assertion).ok_or_else(refused)?;
            let is_ours = [json!(self.issuer), json!(format!("{}/token", self.issuer))]
                .contains(&claims["aud"]);
            let is_current = claims["exp"]
                .as_f64()
                .is_some_and(|expiry| expiry > self.now());
            let is_valid =
                is_ours && is_current && claims["iss"] == KEY_CLIENT && claims["sub"] == KEY_CLIENT;
            return is_valid.then(|| KEY_CLIENT.to_owned()).ok_or_else(refused);
        }
        let (id, secret) = match basic_credentials(request) {
            Some((id, secret)) => (id, Some(secret)),
            None => (
                request.param("client_id").ok_or_else(refused)?,
                request.param("client_secret"),
            ),
        };
        (self.settings.clients.get(&id) == Some(&secret))
            .then_some(id)
            .ok_or_else(refused)
    }

    fn redeem_code(&mut self, client: &str, request: &Request) -> Answer<Value> {
        self.secrets.extend(request.param("code_verifier"));
        let code = self
            .codes
            .get_mut(&required(request, "code")?)
            .ok_or_else(|| invalid_grant("unknown code"))?;
        if let Some(login) = code.login {
            self.logins[login].is_ended = true;
            return Err(invalid_grant("the code was used already"));
        }
        if code.redirect_uri != required(request, "redirect_uri")? {
            return Err(invalid_grant(
                "redirect_uri differs from the authorization request's",
            ));
        }
        check_holder(&code.consent, client, request)?;
        code.login = Some(self.logins.len());
        let consent = code.consent.clone();
        Ok(self.sign_in(&consent))
    }

    fn poll_device(&mut self, client: &str, request: &Request) -> Answer<Value> {
        let device_code = required(request, "device_code")?;
        let device = self
            .devices
            .get(&device_code)
            .ok_or_else(|| invalid_grant("unknown device code"))?;
        check_holder(&device.consent, client, request)?;
        match device.decision {
            _ if self.now() > device.expires => {
                Err(Reply::error(400, "expired_token", "the code has expired"))
            }
            Decision::Pending => Err(Reply::error(
                400,
                "authorization_pending",
                "not approved yet",
            )),
            Decision::Denied => Err(Reply::error(400, "access_denied", "the user said no")),
            Decision::Approved => {
                let device = self.devices.remove(&device_code).unwrap();
                Ok(self.sign_in(&device.consent))
            }
        }
    }

    fn password(&mut self, client: String, request: &Request) -> Answer<Value> {
        let user = required(request, "username")?;
        if user != self.settings.user
            || required(request, "password")? != format!("{user}-password")
        {
            return Err(invalid_grant("wrong user name or password"));
        }
        Ok(self.sign_in(&self.consent(client, request)))
    }

    fn refresh(&mut self, client: &str, request: &Request) -> Answer<Value> {
        let token = required(request, "refresh_token")?;
        let login = self.check_refresh_token(&token)?;
        let consent = Consent {
            nonce: None,
            challenge: None,
            ..self.logins[login].consent.clone()
        };
        check_holder(&consent, client, request)?;
        let mut target = self.target(request)?;
        let is_granted =
            |resource| consent.resources.is_empty() || consent.resources.contains(resource);
        if !request.params("resource").iter().all(is_granted) {
            return Err(Reply::error(
                400,
                "invalid_target",
                "the resource was not asked for at login",
            ));
        }

        if self.settings.refresh_kills_access_tokens {
            self.access_tokens
                .retain(|_, access| access.login != Some(login));
        }
        let is_narrowed = target.org.is_some() || !target.audiences.is_empty();
        let ttl = if is_narrowed {
            self.settings.exchanged_ttl
        } else {
            self.settings.access_ttl
        };
        target.scope.get_or_insert_with(|| consent.scope.clone());
        let mut reply = self.issue_access(&consent.user, Some(login), &target, ttl);
        reply["id_token"] = json!(self.issue_id(&consent));
        let expires = self.refresh_expiry();
        let record = self.refresh_tokens.get_mut(&token).unwrap();
        if self.settings.rotation {
            record.is_spent = true;
            self.add_refresh_token(login, &mut reply);
        } else {
            record.expires = expires;
            reply["refresh_expires_in"] = json!(self.settings.refresh_ttl);
        }
        Ok(reply)
    }

    /// The login that a usable refresh token belongs to.
    fn check_refresh_token(&mut self, token: &str) -> Answer<usize> {
        let record = self
            .refresh_tokens
            .get(token)
            .ok_or_else(|| invalid_grant("unknown refresh token"))?;
        if record.is_spent {
            self.reuses += 1;
            self.logins[record.login].is_ended = true;
            return Err(invalid_grant("refresh token reuse detected"));
        }
        if self.logins[record.login].is_ended {
            return Err(invalid_grant("the login has ended"));
        }
        if record.expires.is_some_and(|expires| self.now() > expires) {
            return Err(invalid_grant("the refresh token has expired"));
        }
        Ok(record.login)
    }

    fn client_credentials(&mut self, client: &str, request: &Request) -> Answer<Value> {
        if self.settings.clients.get(client) == Some(&None) {
            return Err(Reply::error(
                400,
                "unauthorized_client",
                "a public client has no credentials",
            ));
        }
        Ok(self.issue_access(
            client,
            None,
            &self.target(request)?,
            self.settings.access_ttl,
        ))
    }

    fn exchange(&mut self, request: &Request) -> Answer<Value> {
        let token = required(request, "subject_token")?;
        let subject = match required(request, "subject_token_type")?.strip_prefix(TOKEN_TYPE) {
            Some("access_token") => self.introspect(&token).and_then(subject_of),
            Some("jwt" | "id_token") => self.jwt_subject(&token),
            _ => None,
        };
        let subject = subject.ok_or_else(|| invalid_request("subject_token is not valid"))?;
        let login = self
            .access_tokens
            .get(&token)
            .and_then(|access| access.login);
        let mut reply = self.issue_access(
            &subject,
            login,
            &self.target(request)?,
            self.settings.exchanged_ttl,
        );
        reply["issued_token_type"] = json!(format!("{TOKEN_TYPE}access_token"));
        Ok(reply)
    }

    fn jwt_bearer(&mut self, request: &Request) -> Answer<Value> {
        let subject = self.jwt_subject(&required(request, "assertion")?);
        let subject = subject.ok_or_else(|| invalid_grant("the assertion is not valid"))?;
        Ok(self.issue_access(
            &subject,
            None,
            &self.target(request)?,
            self.settings.access_ttl,
        ))
    }

    /// The subject of an unexpired JWT that one of its keys signed.
    fn jwt_subject(&self, token: &str) -> Option<String> {
        let claims = self.keys.iter().find_map(|key| key.verify(token))?;
        subject_of(&claims).filter(|_| {
            claims["exp"]
                .as_f64()
                .is_some_and(|expiry| expiry > self.now())
        })
    }

    fn target(&self, request: &Request) -> Answer<Target> {
        let scope = request.param("scope");
        let in_scope = scope
            .iter()
            .flat_map(|scope| scope.split(' '))
            .find_map(|s| s.strip_prefix(ORG_SCOPE));
        let (org, refusal) = match (request.param("organization"), in_scope) {
            (None, Some(org)) if org != "*" => (Some(org.to_owned()), (400, "invalid_scope")),
            (org, _) => (org, (403, "access_denied")),
        };
        if let Some(org) = org.as_ref().filter(|org| !self.settings.orgs.contains(org)) {
            return Err(Reply::error(
                refusal.0,
                refusal.1,
                &format!("not a member of {org}"),
            ));
        }
        Ok(Target {
            audiences: [request.params("audience"), request.params("resource")].concat(),
            org,
            scope,
        })
    }
}

/// Checks that the caller is the client that began the login, and that it has the PKCE verifier.
fn check_holder(consent: &Consent, client: &str, request: &Request) -> Answer<()> {
    if consent.client != client {
        return Err(invalid_grant("issued to another client"));
    }
    let Some(challenge) = &consent.challenge else {
        return Ok(());
    };
    let verifier = required(request, "code_verifier")?;
    if !(43..=128).contains(&verifier.len())
        || jwt::encode(digest(&SHA256, verifier.as_bytes())) != *challenge
    {
        return Err(invalid_grant("PKCE verification failed"));
    }
    Ok(())
}

/// RFC 6749 form-encodes both parts before joining them.
fn basic_credentials(request: &Request) -> Option<(String, String)> {
    let joined = STANDARD
        .decode(request.header("authorization")?.strip_prefix("Basic ")?)
        .ok()?;
    let (id, secret) = std::str::from_utf8(&joined).ok()?.split_once(':')?;
    let decode = |part| {
        url::form_urlencoded::parse(format!("={part}").as_bytes())
            .map(|pair| pair.1)
            .collect()
    };
    Some((decode(id), decode(secret)))
}

fn subject_of(claims: &Value) -> Option<String> {
    claims["sub"].as_str().map(str::to_owned)
}

fn invalid_grant(description: &str) -> Reply {
    Reply::error(400, "invalid_grant", description)
}
