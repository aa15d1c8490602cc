//! The session: who signed in, and which org they chose. It lives in one cookie.

use std::collections::BTreeSet;

use authd_verify::{Identity, unix_now};
use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use cookie::Cookie;
use http::HeaderMap;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::cookies;
use super::ended::EndedSessions;
use super::site::Site;
use crate::config::{Config, Org};
use crate::error::Error;
use crate::membership::{Access, Identified, Person, Rule};
use crate::org_token::full_subject;
use crate::service::principal::{CredentialKind, Principal};
use crate::service::refusal::Refusal;
use crate::text::random_hex;

const COOKIE_NAME: &str = "__Host-authd_session";
const MAX_NAME_CHARS: usize = 64;

/// The length of a mark, as bytes of a hash and in base64.
const MARK_BYTES: usize = 6;
const MARK_CHARS: usize = 8;

/// A signed-in person. It holds no token of the provider's.
#[derive(Deserialize, Serialize)]
pub(super) struct Session {
    pub id: String,
    pub expires_at: i64,
    pub subject: String,
    /// What to call the person on a page.
    pub name: String,
    /// The org that they chose. Whether they still belong to it is checked at each use.
    pub org: Option<String>,
    trust: String,
    /// The mark of the trust table's rules at sign-in.
    trust_mark: String,
    /// The marks of the membership rules that they met, end to end. This stands in for their
    /// groups, of which there may be hundreds.
    rules_met: String,
}

impl Session {
    /// The session of someone who has just signed in. If they have only one org, it is chosen.
    pub(super) fn begin(site: Site<'_>, identity: &Identity) -> Result<Self, Error> {
        let person = Identified::new(identity, site.config);
        let marks: BTreeSet<String> = Rule::all_met_by(&person, site.config)
            .map(|rule| mark(&rule))
            .collect();

        let mut session = Self {
            id: random_hex::<16>()?,
            expires_at: unix_now() + i64::from(site.settings.lifetime),
            subject: identity.subject.clone(),
            name: display_name(identity),
            org: None,
            trust: identity.trust.clone(),
            trust_mark: trust_mark(site),
            rules_met: marks.into_iter().collect(),
        };

        if let [(only, _)] = session.orgs(site.config)[..] {
            session.org = Some(only.clone());
        }
        Ok(session)
    }

    /// The request's session, if it has a live one.
    pub(super) fn of(site: Site<'_>, headers: &HeaderMap) -> Result<Option<Self>, Refusal> {
        let Some(session) = cookies::open::<Self>(site, headers, COOKIE_NAME)? else {
            return Ok(None);
        };

        let ended = EndedSessions(&site.settings.ended_sessions);
        if session.trust_mark != trust_mark(site)
            || ended.contains(&session.id, session.expires_at)?
        {
            return Ok(None);
        }
        Ok(Some(session))
    }

    /// Whether the request has a session cookie, live or not.
    pub(super) fn is_sent(headers: &HeaderMap) -> bool {
        cookies::sent(headers).any(|cookie| cookie.name() == COOKIE_NAME)
    }

    pub(super) fn to_cookie(&self, site: Site<'_>) -> Result<Cookie<'static>, Refusal> {
        cookies::seal(site, COOKIE_NAME, self, self.expires_at)
    }

    pub(super) fn removal_cookie() -> Cookie<'static> {
        cookies::removal(COOKIE_NAME)
    }

    /// Ends the request's session for every copy of its cookie, even one that is dormant because
    /// the trust table was edited.
    pub(super) fn end(site: Site<'_>, headers: &HeaderMap) -> Result<Option<Self>, Refusal> {
        let Some(session) = cookies::open::<Self>(site, headers, COOKIE_NAME)? else {
            return Ok(None);
        };

        // The browser must lose its cookie even so.
        let ended = EndedSessions(&site.settings.ended_sessions);
        if let Err(cause) = ended.add(&session.id, session.expires_at) {
            tracing::error!("{cause}; a copy of this session's cookie works until it expires");
        }
        Ok(Some(session))
    }

    /// The orgs that the person belongs to now, with their ids.
    pub(super) fn orgs<'a>(&self, config: &'a Config) -> Vec<(&'a String, &'a Org)> {
        let all = config.org.iter();
        all.filter(|(_, org)| Access::of(self, org).is_some())
            .collect()
    }

    /// What the person may do in an org now, or `None` if they are no member.
    pub(super) fn access(&self, config: &Config, org: &str) -> Option<Access> {
        Access::of(self, config.org.get(org)?)
    }

    /// The person in their chosen org.
    pub(super) fn principal(&self, site: Site<'_>) -> Result<Principal, Refusal> {
        let org = self
            .org
            .as_ref()
            .ok_or_else(|| Refusal::forbidden("org_required", "you have not chosen an org yet"))?;
        let access = self
            .access(site.config, org)
            .ok_or_else(Refusal::not_a_member)?;

        Ok(Principal {
            subject: full_subject(&site.trust.issuer, &self.subject),
            org: org.clone(),
            access,
            kind: CredentialKind::Session,
            credential_id: self.id.clone(),
        })
    }
}

impl Person for Session {
    fn trust(&self) -> &str {
        &self.trust
    }

    fn subject(&self) -> &str {
        &self.subject
    }

    fn meets(&self, rule: Rule<'_>) -> bool {
        let wanted = mark(&rule);
        let mut marks = self.rules_met.as_bytes().chunks(MARK_CHARS);
        marks.any(|held| held == wanted.as_bytes())
    }
}

/// A short hash of something in the config.
///
/// Only the administrator chooses what is hashed, so it need only be long enough against chance.
fn mark(value: &impl Serialize) -> String {
    let hash = digest(&SHA256, json!(value).to_string().as_bytes());
    BASE64_URL_SAFE_NO_PAD.encode(&hash.as_ref()[..MARK_BYTES])
}

/// The mark of all that decides who a person is and which rules they meet. A session that began
/// under other settings is not believed, and its person signs in again.
fn trust_mark(site: Site<'_>) -> String {
    let trust = site.trust;
    let org_groups: Vec<_> = trust
        .org_groups
        .iter()
        .map(|(org, groups)| (org, &groups.0))
        .collect();

    mark(&json!([
        site.trust_name,
        site.settings.client_id,
        trust.issuer,
        trust.groups_claim,
        trust.merge_userinfo_groups,
        trust.loose_group_names,
        trust.allowed_groups.0,
        trust.admin_group.0,
        trust.orgs_claim,
        org_groups,
    ]))
}

fn display_name(identity: &Identity) -> String {
    let name = ["name", "preferred_username", "email"]
        .iter()
        .find_map(|claim| identity.profile.get(*claim))
        .unwrap_or(&identity.subject);

    name.chars()
        .filter(|c| !c.is_control())
        .take(MAX_NAME_CHARS)
        .collect()
}
