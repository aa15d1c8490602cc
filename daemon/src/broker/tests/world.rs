//! A provider with strict rotation, a store and a clock, which note every broken rule.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use async_trait::async_trait;
use authd_proto::v1::ListingEntry;
use authd_proto::{Error, Reason, Result};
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
use crate::upstream::{Failure, Params, Refusal, Timing, TokenResponse, Upstream};

const LIFETIME: Duration = Duration::from_secs(30);
const LATENCY: Duration = Duration::from_millis(20);

/// What happens to the next request to the provider.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// The reply takes this many milliseconds.
    Slow(u64),
    NotSent,
    Outage,
    Bare400,
    LostRequest,
    /// The provider rotates, and the reply is lost: the one fault that may cost the login.
    LostReply,
    NoAccessToken,
    WrongOrg,
}

pub struct World {
    start: Instant,
    pub state: Mutex<State>,
}

#[derive(Default)]
pub struct State {
    pub faults: VecDeque<Fault>,
    pub failing_writes: u32,
    pub suspended: Duration,
    pub wall_step: i64,
    pub violations: Vec<String>,
    logins: Vec<Login>,
    /// The logins below this have been replaced or signed out.
    first_live: usize,
    answered: HashSet<String>,
    stored: Option<Record>,
    issued: u64,
}

#[derive(Default)]
struct Login {
    rotations: u32,
    is_refreshing: bool,
    lost_a_reply: bool,
}

impl World {
    pub fn new() -> Self {
        Self {
            start: Instant::now(),
            state: Mutex::default(),
        }
    }

    pub fn sign_in(&self, provider: &Provider) -> (Record, TokenResponse) {
        let login = self.state.lock().logins.len();
        self.state.lock().logins.push(Login::default());
        let credential = Credential::RefreshToken {
            token: format!("{login}-0").into(),
        };
        (
            Record::new(provider, Method::Browser, credential, 0),
            self.issue(login, "", self.now(), None),
        )
    }

    /// From now on, only the newest `kept` logins may be served.
    pub fn end_older_logins(&self, kept: usize) {
        let mut state = self.state.lock();
        state.first_live = state.logins.len() - kept;
    }

    pub fn check_token(&self, token: &str, org: &str, min_ttl: Duration) {
        let claims = authd_verify::peek(token).unwrap().claims;
        let ends = Duration::from_millis(claims["ends"].as_u64().unwrap());
        let now = self.now().moment.0;
        let is_live = claims["login"].as_u64().unwrap() >= self.state.lock().first_live as u64;
        self.require(claims["org_id"] == org, "a token is for another org");
        self.require(now < ends && now + min_ttl <= ends, "a token does not last");
        self.require(is_live, "a token is from a login that has ended");
    }

    /// Checks the outcome of a request that met no fault.
    pub fn check_outcome(&self, outcome: Result<()>) {
        let state = self.state.lock();
        let (lost_a_reply, is_stored) = (
            state.logins.get(state.first_live).map(|it| it.lost_a_reply),
            state.stored.is_some(),
        );
        drop(state);
        let needs_login = outcome
            .as_ref()
            .is_err_and(|error| error.reason() == Reason::LoginRequired);
        match lost_a_reply {
            None => self.require(needs_login && !is_stored, "a logout was undone"),
            Some(true) => self.require(needs_login && !is_stored, "a dead login is kept"),
            Some(false) => {
                self.require(outcome.is_ok(), &format!("the login is lost: {outcome:?}"))
            }
        }
    }

    fn require(&self, holds: bool, violation: &str) {
        self.state
            .lock()
            .violations
            .extend((!holds).then(|| violation.to_owned()));
    }

    fn issue(&self, login: usize, org: &str, sent: Now, fault: Option<Fault>) -> TokenResponse {
        let org = if fault == Some(Fault::WrongOrg) && !org.is_empty() {
            "other"
        } else {
            org
        };
        let ends = (self.now().moment.0 + LIFETIME).as_millis();
        let mut state = self.state.lock();
        state.issued += 1;
        let claims =
            json!({ "login": login, "org_id": org, "ends": ends as u64, "jti": state.issued });
        let token = format!("e30.{}.x", URL_SAFE_NO_PAD.encode(claims.to_string()));
        TokenResponse {
            access_token: (fault != Some(Fault::NoAccessToken)).then(|| token.into()),
            expires_in: Some(LIFETIME.as_secs() as i64),
            timing: Timing {
                sent,
                received: sent,
                provider_time: None,
            },
            ..TokenResponse::default()
        }
    }

    /// Carries a request to the provider and its reply back, under the next fault.
    async fn round_trip(
        &self,
        serve: impl FnOnce(Now, Option<Fault>) -> Result<TokenResponse, Failure>,
    ) -> Result<TokenResponse, Failure> {
        let (sent, fault) = (self.now(), self.state.lock().faults.pop_front());
        sleep(LATENCY).await;
        let reply = match fault {
            Some(Fault::NotSent) => Err(Failure::NotSent("refused".into())),
            Some(Fault::Outage) => Err(Failure::unavailable("503")),
            Some(Fault::Bare400) => Err(refused("")),
            Some(Fault::LostRequest) => Err(Failure::NoReply("reset".into())),
            Some(Fault::LostReply) => serve(sent, fault).and(Err(Failure::NoReply("reset".into()))),
            _ => serve(sent, fault),
        };
        sleep(if let Some(Fault::Slow(millis)) = fault {
            Duration::from_millis(millis)
        } else {
            LATENCY
        })
        .await;
        reply
    }
}

fn refused(code: &str) -> Failure {
    Failure::Refused(Refusal {
        status: 400,
        code: code.into(),
        description: String::new(),
    })
}

fn org_in(params: &Params) -> &str {
    params.first().map_or("", |(_, org)| org)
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

        let serve = |sent: Now, fault: Option<Fault>| {
            let reply = self.issue(login, org_in(narrowing), sent, fault);
            let family = &mut self.state.lock().logins[login];
            if token != format!("{login}-{}", family.rotations) {
                return Err(refused("invalid_grant"));
            }
            family.rotations += 1;
            family.lost_a_reply |= fault == Some(Fault::LostReply);
            Ok(TokenResponse {
                refresh_token: Some(format!("{login}-{}", family.rotations).into()),
                ..reply
            })
        };
        let reply = self.round_trip(serve).await;
        let mut state = self.state.lock();
        state.logins[login].is_refreshing = false;
        state
            .answered
            .extend(reply.is_ok().then(|| token.to_owned()));
        reply
    }

    async fn exchange(
        &self,
        _: &Provider,
        _: &Record,
        subject: &SecretString,
        params: &Params,
    ) -> Result<TokenResponse, Failure> {
        let login = authd_verify::peek(subject.expose_secret()).unwrap().claims["login"]
            .as_u64()
            .unwrap();
        self.round_trip(|sent, fault| Ok(self.issue(login as usize, org_in(params), sent, fault)))
            .await
    }

    async fn identify(&self, _: &Provider, _: &SecretString, _: Timing) -> Result<Identity> {
        unreachable!("no ID token is issued")
    }

    async fn list(
        &self,
        _: &Provider,
        _: Option<&str>,
        _: &SecretString,
    ) -> Result<Vec<ListingEntry>, Failure> {
        unreachable!("no slug is resolved")
    }

    async fn revoke(
        &self,
        _: &Provider,
        _: &Record,
        _: &str,
        _: &SecretString,
    ) -> Result<(), Failure> {
        unreachable!("no login has a revocation endpoint")
    }
}

#[async_trait]
impl LoginStore for World {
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
        Now {
            moment: Moment(elapsed),
            unix: elapsed + Duration::from_secs((1_800_000_000 + state.wall_step) as u64),
        }
    }
}

impl Observer for World {
    fn record(&self, _: Event) {}

    fn lapsed(&self, _: &str, _: &Error) {}
}

impl Sealer for World {
    fn seal(&self, login: &[u8]) -> Result<Vec<u8>> {
        Ok(login.to_vec())
    }

    fn open(&self, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        Some(sealed.to_vec().into())
    }
}
