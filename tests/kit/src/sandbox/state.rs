//! What the provider remembers, and how it issues tokens.

use std::collections::HashMap;
use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};

use super::message::edited;
use super::{IdToken, Settings};
use crate::Key;

pub(super) struct State {
    pub issuer: String,
    pub settings: Settings,
    pub edit_id_claims: Box<dyn Fn(&mut Value) + Send>,
    pub edit_access_claims: Box<dyn Fn(&mut Value) + Send>,
    /// The published keys. The last one signs.
    pub keys: Vec<&'static Key>,
    pub logins: Vec<Login>,
    pub codes: HashMap<String, Code>,
    pub devices: HashMap<String, Device>,
    pub refresh_tokens: HashMap<String, RefreshToken>,
    pub access_tokens: HashMap<String, AccessToken>,
    pub secrets: Vec<String>,
    pub reuses: usize,
    keys_made: usize,
}

/// What a person agreed to.
#[derive(Clone)]
pub(super) struct Consent {
    pub client: String,
    pub user: String,
    pub scope: String,
    pub resources: Vec<String>,
    pub nonce: Option<String>,
    pub challenge: Option<String>,
}

/// One family of refresh tokens.
pub(super) struct Login {
    pub consent: Consent,
    pub is_ended: bool,
}

pub(super) struct Code {
    pub consent: Consent,
    pub redirect_uri: String,
    /// The login that it was redeemed for.
    pub login: Option<usize>,
}

pub(super) struct Device {
    pub consent: Consent,
    pub user_code: String,
    pub expires: f64,
    pub decision: Decision,
}

#[derive(Clone, Copy)]
pub(super) enum Decision {
    Pending,
    Approved,
    Denied,
}

pub(super) struct RefreshToken {
    pub login: usize,
    pub expires: Option<f64>,
    pub is_spent: bool,
}

pub(super) struct AccessToken {
    pub login: Option<usize>,
    claims: Value,
    expires: f64,
}

/// What an access token is for.
#[derive(Default)]
pub(super) struct Target {
    pub audiences: Vec<String>,
    pub org: Option<String>,
    pub scope: Option<String>,
}

impl State {
    pub(super) fn new(issuer: String) -> Self {
        let mut state = Self {
            issuer,
            settings: Settings::default(),
            edit_id_claims: Box::new(|_| ()),
            edit_access_claims: Box::new(|_| ()),
            keys: Vec::new(),
            logins: Vec::new(),
            codes: HashMap::new(),
            devices: HashMap::new(),
            refresh_tokens: HashMap::new(),
            access_tokens: HashMap::new(),
            secrets: Vec::new(),
            reuses: 0,
            keys_made: 0,
        };
        state.rotate_key();
        state
    }

    /// Its clock, in Unix seconds.
    pub(super) fn now(&self) -> f64 {
        self.time_in(0)
    }

    /// What its clock will show after so many seconds.
    #[allow(clippy::cast_precision_loss, reason = "no test's span nears 2^52 s")]
    pub(super) fn time_in(&self, seconds: i64) -> f64 {
        let real = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
        real.as_secs_f64() + (self.settings.clock_offset + seconds) as f64
    }

    /// Its clock in whole seconds, as a claim has it.
    pub(super) fn unix_seconds(&self) -> i64 {
        crate::unix_now() + self.settings.clock_offset
    }

    pub(super) fn key(&self) -> &'static Key {
        self.keys.last().unwrap()
    }

    pub(super) fn rotate_key(&mut self) {
        self.keys_made += 1;
        self.keys
            .push(Key::named(&format!("sandbox-{}", self.keys_made)));
    }

    pub(super) fn decide(&mut self, user_code: &str, decision: Decision) -> bool {
        let device = self
            .devices
            .values_mut()
            .find(|device| device.user_code == user_code);
        device.map(|device| device.decision = decision).is_some()
    }

    pub(super) fn introspect(&self, token: &str) -> Option<&Value> {
        let record = self.access_tokens.get(token)?;
        let is_revoked = record
            .login
            .is_some_and(|login| self.logins[login].is_ended);
        (!is_revoked && self.now() < record.expires).then_some(&record.claims)
    }

    pub(super) fn new_secret(&mut self, prefix: &str, padding: usize) -> String {
        let secret = format!("{prefix}-{}", random_text(32 + padding));
        self.secrets.push(secret.clone());
        secret
    }

    pub(super) fn access_claims(&self, subject: &str, ttl: i64) -> Value {
        let now = self.unix_seconds();
        json!({
            "iss": self.issuer, "sub": subject, "aud": self.settings.audience, "iat": now, "exp": now + ttl,
            "jti": random_text(16), "email": format!("{subject}@example.com"), "groups": self.settings.groups,
        })
    }

    pub(super) fn mint(&mut self, claims: Value) -> String {
        let token = self.key().sign(&claims);
        let expires = claims["exp"].as_f64().unwrap_or(f64::INFINITY);
        self.secrets.push(token.clone());
        self.access_tokens.insert(
            token.clone(),
            AccessToken {
                login: None,
                claims,
                expires,
            },
        );
        token
    }

    /// A token reply that holds only an access token.
    pub(super) fn issue_access(
        &mut self,
        subject: &str,
        login: Option<usize>,
        target: &Target,
        ttl: i64,
    ) -> Value {
        let claims = edited(self.access_claims(subject, ttl), |claims| {
            match target.audiences.as_slice() {
                [] => {}
                [only] => claims["aud"] = json!(only),
                several => claims["aud"] = json!(several),
            }
            claims["org_id"] = json!(target.org);
            claims["scope"] = json!(target.scope);
            (self.edit_access_claims)(claims);
        });
        let token = if self.settings.opaque_access_tokens {
            self.new_secret("at", self.settings.token_padding)
        } else {
            self.secrets.push(self.key().sign(&claims));
            self.secrets.last().unwrap().clone()
        };
        let expires = self.time_in(ttl);
        self.access_tokens.insert(
            token.clone(),
            AccessToken {
                login,
                claims,
                expires,
            },
        );
        json!({"access_token": token, "token_type": "Bearer", "expires_in": ttl, "scope": target.scope})
    }

    /// Begins a login, and returns its first token reply.
    pub(super) fn sign_in(&mut self, consent: &Consent) -> Value {
        let login = self.logins.len();
        self.logins.push(Login {
            consent: consent.clone(),
            is_ended: false,
        });
        let target = Target {
            scope: Some(consent.scope.clone()),
            ..Target::default()
        };
        let mut reply = self.issue_access(
            &consent.user,
            Some(login),
            &target,
            self.settings.access_ttl,
        );
        reply["id_token"] = json!(self.issue_id(consent));
        if self.settings.refresh_tokens {
            self.add_refresh_token(login, &mut reply);
        }
        reply
    }

    pub(super) fn add_refresh_token(&mut self, login: usize, reply: &mut Value) {
        let token = self.new_secret("rt", self.settings.token_padding);
        reply["refresh_token"] = json!(token);
        reply["refresh_expires_in"] = json!(self.settings.refresh_ttl);
        let expires = self.refresh_expiry();
        self.refresh_tokens.insert(
            token,
            RefreshToken {
                login,
                expires,
                is_spent: false,
            },
        );
    }

    pub(super) fn refresh_expiry(&self) -> Option<f64> {
        self.settings.refresh_ttl.map(|ttl| self.time_in(ttl))
    }

    pub(super) fn issue_id(&mut self, consent: &Consent) -> Option<String> {
        consent.scope.split(' ').find(|scope| *scope == "openid")?;
        let signer = match self.settings.id_token {
            IdToken::Valid => self.key(),
            IdToken::Forged => Key::stranger(),
            IdToken::Absent => return None,
        };
        let now = self.unix_seconds();
        let claims = json!({
            "iss": self.issuer, "sub": consent.user, "aud": consent.client, "nonce": consent.nonce,
            "iat": now, "exp": now + self.settings.id_ttl, "jti": random_text(16),
            "email": format!("{}@example.com", consent.user),
        });
        let header = json!({"alg": "RS256", "typ": "JWT", "kid": self.key().kid()});
        let token = signer.sign_with_header(&header, &edited(claims, &self.edit_id_claims));
        self.secrets.push(token.clone());
        Some(token)
    }
}

fn random_text(length: usize) -> String {
    std::iter::repeat_with(fastrand::alphanumeric)
        .take(length)
        .collect()
}
