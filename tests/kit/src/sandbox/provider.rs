//! The provider behind the server, as tests and extra routes use it.

use std::sync::{Mutex, MutexGuard};

use serde_json::{Value, json};

use super::message::edited;
use super::state::{Decision, State};
use super::{Reply, Request, Settings};
use crate::Key;
use crate::util::lock;

/// The sandbox's logins, keys and settings.
pub struct Provider {
    issuer: String,
    state: Mutex<State>,
}

impl Provider {
    /// Its issuer, with no trailing slash.
    pub fn issuer(&self) -> &str {
        &self.issuer
    }

    /// The URL of a path, such as `/token`.
    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.issuer)
    }

    /// Changes its settings.
    pub fn set(&self, change: impl FnOnce(&mut Settings)) {
        change(&mut self.state().settings);
    }

    /// Edits the claims of each later ID token, replacing any earlier edit. `null` removes a claim.
    pub fn edit_id_claims(&self, edit: impl Fn(&mut Value) + Send + 'static) {
        self.state().edit_id_claims = Box::new(edit);
    }

    /// Edits the claims of each later access token, replacing any earlier edit. `null` removes a claim.
    pub fn edit_access_claims(&self, edit: impl Fn(&mut Value) + Send + 'static) {
        self.state().edit_access_claims = Box::new(edit);
    }

    /// Approves a device login.
    #[track_caller]
    pub fn approve(&self, user_code: &str) {
        assert!(
            self.state().decide(user_code, Decision::Approved),
            "no device login has the code {user_code}"
        );
    }

    /// Denies a device login.
    #[track_caller]
    pub fn deny(&self, user_code: &str) {
        assert!(
            self.state().decide(user_code, Decision::Denied),
            "no device login has the code {user_code}"
        );
    }

    /// The key that it signs with now.
    pub fn key(&self) -> &'static Key {
        self.state().key()
    }

    /// Signs with a new key from now on. The earlier keys stay in the JWKS.
    pub fn rotate_key(&self) {
        self.state().rotate_key();
    }

    /// Leaves only the current key in the JWKS.
    pub fn retire_old_keys(&self) {
        let mut state = self.state();
        state.keys = vec![state.key()];
    }

    /// Signs a JWT that has an access token's claims, overlaid with `claims`. `null` removes a claim.
    ///
    /// It serves as a bearer token, an RFC 7523 assertion or an RFC 8693 subject.
    #[allow(
        clippy::needless_pass_by_value,
        reason = "callers write `json!(...)` in place"
    )]
    pub fn mint(&self, claims: Value) -> String {
        let mut state = self.state();
        let usual = state.access_claims(&state.settings.user, state.settings.access_ttl);
        let claims = edited(usual, |all| {
            all.as_object_mut()
                .unwrap()
                .extend(claims.as_object().expect("claims are an object").clone());
        });
        state.mint(claims)
    }

    /// The claims of an access token that it issued, unless that has expired or been revoked.
    pub fn accepts(&self, token: &str) -> Option<Value> {
        self.state().introspect(token).cloned()
    }

    /// Every token and code that it has issued, and every PKCE verifier that it has been sent.
    pub fn secrets(&self) -> Vec<String> {
        self.state().secrets.clone()
    }

    /// Every refresh token that it has issued, oldest first.
    pub fn refresh_tokens(&self) -> Vec<String> {
        let state = self.state();
        state
            .secrets
            .iter()
            .filter(|secret| state.refresh_tokens.contains_key(*secret))
            .cloned()
            .collect()
    }

    /// How often a refresh token came back after it had been rotated.
    pub fn reuses(&self) -> usize {
        self.state().reuses
    }

    /// How many logins have been neither revoked nor ended by reuse.
    pub fn live_logins(&self) -> usize {
        self.state()
            .logins
            .iter()
            .filter(|login| !login.is_ended)
            .count()
    }

    /// Ends every login, as an administrator might.
    pub fn end_logins(&self) {
        self.state()
            .logins
            .iter_mut()
            .for_each(|login| login.is_ended = true);
    }

    /// The built-in answer to `request`, with no hooks applied.
    pub fn handle(&self, request: &Request) -> Reply {
        self.state().handle(request)
    }

    /// The token endpoint's answer to a form, for a route that stands in front of it.
    pub fn grant(&self, form: &[(&str, &str)]) -> Reply {
        self.handle(&Request::form("/token", form))
    }

    /// An org endpoint's answer: a token for the org named in the JSON body's `field`, which is
    /// also the claim that holds it. 401 for a bad bearer token, and 403 for a non-member.
    pub fn org_token(&self, request: &Request, field: &str) -> Reply {
        let Some(caller) = request.bearer().and_then(|token| self.accepts(token)) else {
            return Reply::json(401, json!({"detail": "bad token"}));
        };
        let settings = self.state().settings.clone();
        let Some(org) = request
            .param(field)
            .filter(|org| settings.orgs.contains(org))
        else {
            return Reply::json(403, json!({"detail": "not a member"}));
        };
        let ttl = settings.exchanged_ttl;
        let expiry = self.state().unix_seconds() + ttl;
        let token = self.mint(json!({"sub": caller["sub"], field: org, "exp": expiry}));
        Reply::json(
            200,
            json!({"access_token": token, "token_type": "Bearer", "expires_in": ttl}),
        )
    }

    pub(super) fn new(issuer: String) -> Self {
        Self {
            state: Mutex::new(State::new(issuer.clone())),
            issuer,
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }
}
