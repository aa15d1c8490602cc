//! A provider with strict rotation, a store and a clock, which note every broken rule.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use async_trait::async_trait;
use authd_proto::v1::ListingEntry;
use authd_proto::{Error, Reason, Result};
use authd_verify::http::FailureKind;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use serde_json::json;
use tokio::time::{Instant, sleep};
use zeroize::Zeroizing;

use crate::audit::Event;
use crate::broker::{Observer, Sealer};
use crate::clock::{Clock, Moment, Now};
use crate::config::{Method, Provider};
use crate::store::{Credential, Identity, Loaded, LoginStore, Place, Record};
use crate::upstream::{
    Failure, List, Outage, Params, Refusal, Role, RoleCredentials, ThirdParties, Timing, TokenKind,
    TokenResponse, Upstream,
};

const LIFETIME_SECONDS: u32 = 30;
const LATENCY: Duration = Duration::from_millis(20);

/// The orgs for which every request fails, each in its own way.
pub(super) const AILING_ORGS: [&str; 6] = [
    "org-denied",
    "org-down",
    "org-broken",
    "org-unset",
    "org-ungranted",
    "org-mixed-up",
];

/// What happens to the next request to the provider.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fault {
    /// The reply takes this many milliseconds.
    Slow(u64),
    NotSent,
    Outage,
    RateLimit,
    Bare400,
    LostRequest,
    /// The provider rotates, and the reply is lost: the one fault that may cost the login.
    LostReply,
    NoAccessToken,
    WrongOrg,
}

pub(super) struct World {
    start: Instant,
    pub state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    pub faults: VecDeque<Fault>,
    pub failing_writes: u32,
    pub wall_step: i64,
    pub findings: Findings,
    suspended: Duration,
    /// How often something has happened that may rightly fail any request.
    interruptions: u32,
    logins: Vec<Login>,
    /// The logins below this have been replaced or signed out.
    first_live: usize,
    /// The refresh tokens whose replies have arrived.
    answered: HashSet<String>,
    stored: Option<Record>,
    issued: u64,
}

#[derive(Default)]
pub(super) struct Findings {
    pub violations: Vec<String>,
    /// The errors of requests for healthy orgs that nothing disturbed.
    pub healthy_failures: Vec<String>,
    /// The refresh tokens that the daemon has revoked.
    pub revoked: Vec<String>,
}

#[derive(Default)]
struct Login {
    rotations: u32,
    is_refreshing: bool,
    /// Whether the provider has ended it, or has rotated its token in a reply that was lost.
    is_dead: bool,
}

impl World {
    pub(super) fn new() -> Self {
        Self {
            start: Instant::now(),
            state: Mutex::default(),
        }
    }

    pub(super) fn sign_in(&self, provider: &Provider) -> (Record, TokenResponse) {
        self.interrupt();
        let login = self.state.lock().logins.len();
        self.state.lock().logins.push(Login::default());

        let credential = Credential::RefreshToken {
            token: format!("{login}-0").into(),
        };
        let mut record = Record::new(provider, Method::Browser, credential, 0);
        record.binding.revocation_endpoint = "https://a.test/revoke".parse().ok();
        (record, self.issue(login, "", self.now(), None))
    }

    /// From now on, only the newest `kept` logins may be served.
    pub(super) fn end_older_logins(&self, kept: usize) {
        self.interrupt();
        let mut state = self.state.lock();
        state.first_live = state.logins.len() - kept;
    }

    pub(super) fn revoke_newest_login(&self) {
        self.state.lock().logins.last_mut().unwrap().is_dead = true;
    }

    pub(super) fn suspend(&self, time: Duration) {
        self.interrupt();
        self.state.lock().suspended += time;
    }

    pub(super) fn interrupt(&self) {
        self.state.lock().interruptions += 1;
    }

    /// A number that stays the same for as long as one good login is left in peace.
    pub(super) fn good_spell(&self) -> Option<u32> {
        let state = self.state.lock();
        let login = state.logins.get(state.first_live)?;
        (!login.is_dead).then_some(state.interruptions)
    }

    pub(super) fn check_token(&self, token: &str, org: &str, min_ttl: Duration) {
        let claims = authd_verify::peek(token).unwrap().claims;
        let ends = Duration::from_millis(claims["ends"].as_u64().unwrap());
        let now = self.now().moment.0;
        let is_live = login_of(token) >= self.state.lock().first_live;

        self.require(claims["org_id"] == org, "a token is for another org");
        self.require(now < ends && now + min_ttl <= ends, "a token does not last");
        self.require(is_live, "a token is from a login that has ended");
    }

    pub(super) fn check_error(&self, error: &Error, org: &str) {
        let text = error.with_remedy_inline();
        let mut others = AILING_ORGS
            .iter()
            .chain(&["acme", "beta"])
            .filter(|other| **other != org);
        self.require(
            !others.any(|other| text.contains(other)),
            &format!("`{org}` is told of another org: {text}"),
        );
    }

    /// Checks the outcome of a request that met no fault.
    pub(super) fn check_outcome(&self, outcome: &Result<()>) {
        let state = self.state.lock();
        let is_gone = state.stored.is_none()
            && outcome
                .as_ref()
                .is_err_and(|error| error.reason() == Reason::LoginRequired);

        let (holds, violation) = match state.logins.get(state.first_live) {
            None => (
                is_gone && state.newest_token_is_void(),
                "a logout was undone, or revoked nothing",
            ),
            Some(login) if login.is_dead => (is_gone, "a dead login is kept"),
            Some(_) => (outcome.is_ok(), "the login is lost"),
        };
        drop(state);
        self.require(holds, &format!("{violation}: {outcome:?}"));
    }

    fn require(&self, holds: bool, violation: &str) {
        if !holds {
            self.state
                .lock()
                .findings
                .violations
                .push(violation.to_owned());
        }
    }

    fn issue(&self, login: usize, org: &str, sent: Now, fault: Option<Fault>) -> TokenResponse {
        let is_mixed_up =
            org == "org-mixed-up" || (fault == Some(Fault::WrongOrg) && !org.is_empty());
        let org = if is_mixed_up { "other" } else { org };
        let ends = self.now().moment.0 + Duration::from_secs(LIFETIME_SECONDS.into());

        let mut state = self.state.lock();
        state.issued += 1;
        let claims =
            json!({ "login": login, "org_id": org, "ends": ends.as_millis(), "jti": state.issued });
        let token = format!("e30.{}.x", URL_SAFE_NO_PAD.encode(claims.to_string()));

        TokenResponse {
            access_token: (fault != Some(Fault::NoAccessToken)).then(|| token.into()),
            expires_in: Some(LIFETIME_SECONDS.into()),
            timing: Timing {
                sent,
                received: sent,
                provider_time: None,
            },
            ..TokenResponse::default()
        }
    }

    /// Carries a request for an org to the provider and its reply back, under the next fault.
    async fn round_trip(
        &self,
        org: &str,
        serve: impl FnOnce(Now, Option<Fault>) -> Result<TokenResponse, Failure>,
    ) -> Result<TokenResponse, Failure> {
        let sent = self.now();
        let fault = self.state.lock().faults.pop_front();
        sleep(LATENCY).await;

        let lost = || Failure::NoReply("reset".into());
        let reply = match (fault, org) {
            (Some(Fault::NotSent), _) => Err(Failure::NotSent {
                kind: FailureKind::Refused,
                cause: "refused".into(),
            }),
            (Some(Fault::Outage), _) => Err(unavailable(Outage::Overload, "", 0)),
            (Some(Fault::RateLimit), _) => Err(unavailable(Outage::RateLimit, org, 2)),
            (Some(Fault::Bare400), _) => Err(refused("", "")),
            (Some(Fault::LostRequest), _) => Err(lost()),
            (_, "org-denied") => Err(refused("access_denied", org)),
            (_, "org-down") => Err(unavailable(Outage::Overload, org, 3600)),
            (_, "org-broken") => Err(unavailable(Outage::Other, org, 0)),
            (_, "org-unset") => Err(refused("unauthorized_client", org)),
            (_, "org-ungranted") => Err(refused("invalid_grant", org)),
            (Some(Fault::LostReply), _) => serve(sent, fault).and(Err(lost())),
            _ => serve(sent, fault),
        };

        match fault {
            Some(Fault::Slow(millis)) => sleep(Duration::from_millis(millis)).await,
            _ => sleep(LATENCY).await,
        }
        reply
    }

    /// Spends a refresh token, and gives the next.
    fn rotate(
        &self,
        login: usize,
        token: &str,
        fault: Option<Fault>,
    ) -> Result<SecretString, Failure> {
        let family = &mut self.state.lock().logins[login];
        if family.is_dead || token != format!("{login}-{}", family.rotations) {
            return Err(refused("invalid_grant", ""));
        }

        family.rotations += 1;
        family.is_dead = fault == Some(Fault::LostReply);
        Ok(format!("{login}-{}", family.rotations).into())
    }
}

impl State {
    /// Whether the newest login's refresh token is of no more use to anyone.
    fn newest_token_is_void(&self) -> bool {
        let number = self.logins.len() - 1;
        let login = &self.logins[number];
        login.is_dead
            || self
                .findings
                .revoked
                .contains(&format!("{number}-{}", login.rotations))
    }
}

fn refused(code: &str, description: &str) -> Failure {
    Failure::Refused(Refusal {
        status: 400,
        code: code.into(),
        description: description.into(),
    })
}

fn unavailable(outage: Outage, cause: &str, retry_after: u64) -> Failure {
    Failure::Unavailable {
        outage,
        cause: cause.into(),
        retry_after: Some(Duration::from_secs(retry_after)),
    }
}

fn org_in(params: &Params) -> &str {
    params.first().map_or("", |(_, org)| org)
}

fn login_of(access_token: &str) -> usize {
    let claims = authd_verify::peek(access_token).unwrap().claims;
    usize::try_from(claims["login"].as_u64().unwrap()).unwrap()
}

#[async_trait]
impl Upstream for World {
    async fn renew(
        &self,
        _: &Provider,
        record: &Record,
        narrowing: &Params,
    ) -> Result<TokenResponse, Failure> {
        let Credential::RefreshToken { token } = &record.credential else {
            unreachable!()
        };
        let token = token.expose_secret();
        let login: usize = token.split('-').next().unwrap().parse().unwrap();

        let was_refreshing =
            std::mem::replace(&mut self.state.lock().logins[login].is_refreshing, true);
        let was_answered = self.state.lock().answered.contains(token);
        self.require(!was_refreshing, "two refreshes are in flight");
        self.require(
            !was_answered,
            "a refresh token was sent again after its reply arrived",
        );

        let org = org_in(narrowing);
        let serve = |sent: Now, fault: Option<Fault>| {
            Ok(TokenResponse {
                refresh_token: Some(self.rotate(login, token, fault)?),
                ..self.issue(login, org, sent, fault)
            })
        };
        let reply = self.round_trip(org, serve).await;

        let mut state = self.state.lock();
        state.logins[login].is_refreshing = false;
        if reply.is_ok() {
            state.answered.insert(token.to_owned());
        }
        reply
    }

    async fn exchange(
        &self,
        _: &Provider,
        _: &Record,
        subject: &SecretString,
        params: &Params,
    ) -> Result<TokenResponse, Failure> {
        let login = login_of(subject.expose_secret());
        let org = org_in(params);
        self.round_trip(org, |sent, fault| Ok(self.issue(login, org, sent, fault)))
            .await
    }

    async fn identify(
        &self,
        _: &Provider,
        _: &Record,
        _: &SecretString,
        _: Timing,
    ) -> Result<Identity> {
        unreachable!("no ID token is issued")
    }

    async fn list(
        &self,
        _: &Provider,
        _: &List,
        _: &SecretString,
    ) -> Result<Vec<ListingEntry>, Failure> {
        unreachable!("no slug is resolved")
    }

    async fn revoke(
        &self,
        _: &Provider,
        _: &Record,
        kind: TokenKind,
        token: &SecretString,
    ) -> Result<(), Failure> {
        sleep(LATENCY).await;
        if kind == TokenKind::Refresh {
            self.state
                .lock()
                .findings
                .revoked
                .push(token.expose_secret().to_owned());
        }
        Ok(())
    }
}

/// The model has none, and no step asks for one.
#[async_trait]
impl ThirdParties for World {
    async fn request_assertion(
        &self,
        _: &Provider,
        _: &Record,
        _: &SecretString,
        _: &Params,
    ) -> Result<SecretString, Failure> {
        unreachable!()
    }

    async fn redeem_assertion(
        &self,
        _: &Provider,
        _: Option<SecretString>,
        _: &SecretString,
        _: &Params,
    ) -> Result<TokenResponse, Failure> {
        unreachable!()
    }

    async fn assume_role(
        &self,
        _: &Provider,
        _: &Role,
        _: &SecretString,
    ) -> Result<RoleCredentials, Failure> {
        unreachable!()
    }
}

#[async_trait]
impl LoginStore for World {
    async fn load_client_secret(&self, _: &Provider) -> Result<Option<SecretString>> {
        Ok(None)
    }

    async fn load(&self, _: &str) -> Result<Loaded<Record>> {
        let stored = self.state.lock().stored.clone();
        sleep(LATENCY).await;
        Ok(stored.map_or(Loaded::Absent, |record| {
            Loaded::Found(record, Place::Keyring)
        }))
    }

    async fn save(&self, _: &str, record: &Record, _: bool) -> Result<Place> {
        sleep(LATENCY).await;
        let mut state = self.state.lock();
        if state.failing_writes > 0 {
            state.failing_writes -= 1;
            return Err(Error::new(Reason::KeyringLocked, "locked"));
        }

        state.stored = Some(record.clone());
        Ok(Place::Keyring)
    }

    async fn delete(&self, _: &str) -> Result<Option<Error>> {
        sleep(LATENCY).await;
        self.state.lock().stored = None;
        Ok(None)
    }
}

impl Clock for World {
    fn now(&self) -> Now {
        let state = self.state.lock();
        let elapsed = self.start.elapsed() + state.suspended;
        let wall_start = Duration::from_secs((1_800_000_000 + state.wall_step).unsigned_abs());
        Now {
            moment: Moment(elapsed),
            unix: wall_start + elapsed,
        }
    }
}

impl Observer for World {
    fn record(&self, _: Event) {}

    fn login_required(&self, _: &str, _: &Error) {}
}

impl Sealer for World {
    fn seal(&self, login: &[u8]) -> Result<Vec<u8>> {
        Ok(login.to_vec())
    }

    fn open(&self, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        Some(sealed.to_vec().into())
    }
}
