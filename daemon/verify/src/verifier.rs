//! The whole check, from a token to an identity.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::checks::issuer_of;
use crate::claims::text;
use crate::identity::subject_of;
use crate::issuer::Issuer;
use crate::rejection::quote;
use crate::remote::Pace;
use crate::token::{Signed, algorithm_named};
use crate::{Checks, Claims, Identity, Rejection, Trust, Unverified, claim, names, unix_now};

/// Checks tokens against a set of trusted issuers. It needs a Tokio runtime. Clones share their keys.
#[derive(Clone, Default)]
pub struct Verifier {
    pace: Pace,
    issuers: BTreeMap<String, Arc<Issuer>>,
}

impl Verifier {
    /// Trusts these issuers, by the names of their tables. Nothing is read or fetched until a token comes.
    pub fn new(trusts: BTreeMap<String, Trust>) -> Self {
        Self::default().reconfigured(trusts)
    }

    /// Like [`Self::new`], but tables that have not changed keep their keys, which matters in an outage.
    pub fn reconfigured(&self, trusts: BTreeMap<String, Trust>) -> Self {
        let issuers = trusts.into_iter().map(|(name, trust)| {
            let kept = self
                .issuers
                .values()
                .find(|issuer| issuer.trust == trust)
                .cloned();
            (
                name,
                kept.unwrap_or_else(|| Arc::new(Issuer::new(trust, self.pace))),
            )
        });
        Self {
            pace: self.pace,
            issuers: issuers.collect(),
        }
    }

    /// Checks a token. A given `audience` must be among the issuer's `audiences`, and in the token.
    ///
    /// Where several tables name the token's issuer, the first by name that its claims fit decides.
    pub async fn verify(&self, token: &str, audience: Option<&str>) -> Result<Identity, Rejection> {
        self.identify(token, audience, true).await
    }

    /// Like [`Self::verify`], but userinfo is never asked, so groups and what follows from them may be missing.
    pub async fn verify_without_userinfo(
        &self,
        token: &str,
        audience: Option<&str>,
    ) -> Result<Identity, Rejection> {
        self.identify(token, audience, false).await
    }

    async fn identify(
        &self,
        token: &str,
        audience: Option<&str>,
        may_ask_userinfo: bool,
    ) -> Result<Identity, Rejection> {
        let signed = Signed::parse(token)?;
        let claims = &signed.unverified.claims;
        let named = issuer_of(claims)?;
        let candidates = self
            .issuers
            .iter()
            .filter(|(_, issuer)| issuer.trust.issuer == named);
        let misfit = |trust: &Trust| match check_addressee(trust, claims, audience) {
            Ok(()) => 0,
            Err(Rejection::Expired(_) | Rejection::NotYetValid(_)) => 1,
            Err(_) => 2,
        };
        let closest = candidates.min_by_key(|(_, issuer)| misfit(&issuer.trust));
        let (name, issuer) = closest.ok_or_else(|| Rejection::Issuer(quote(named)))?;

        // The signature comes first, so that no reason given rests on a forged claim.
        check_signature(issuer, &signed).await?;
        check_addressee(&issuer.trust, claims, audience)?;
        check_bearer(&signed.unverified)?;
        let groups = find_groups(issuer, claims, may_ask_userinfo.then_some(token)).await?;
        Identity::new(name, &issuer.trust, claims, groups)
    }

    #[cfg(all(test, unix))]
    pub(crate) fn with_pace(pace: Pace) -> Self {
        Self {
            pace,
            issuers: BTreeMap::new(),
        }
    }
}

async fn check_signature(issuer: &Issuer, token: &Signed<'_>) -> Result<(), Rejection> {
    let allowed = &issuer.trust.algorithms;
    if !allowed.is_empty()
        && !allowed
            .iter()
            .any(|name| algorithm_named(name) == Some(token.algorithm))
    {
        return Err(Rejection::Algorithm(format!("\"{:?}\"", token.algorithm)));
    }
    issuer.check_signature(token).await
}

/// Whether the token is for us, now.
fn check_addressee(
    trust: &Trust,
    claims: &Claims,
    audience: Option<&str>,
) -> Result<(), Rejection> {
    let mut audiences = trust.accepted_audiences();
    if let Some(wanted) = audience {
        audiences.retain(|accepted| accepted == wanted);
        if audiences.is_empty() {
            return Err(Rejection::UntrustedAudience(quote(wanted)));
        }
    }
    check_claims(trust, &audiences, claims)?;
    let client = client_of(claims).unwrap_or_default();
    if !trust.clients.is_empty() && !trust.clients.iter().any(|trusted| trusted == client) {
        return Err(Rejection::Client(quote(client)));
    }
    Ok(())
}

fn check_claims(trust: &Trust, audiences: &[String], claims: &Claims) -> Result<(), Rejection> {
    Checks {
        issuer: &trust.issuer,
        audiences,
        leeway: trust.leeway(),
    }
    .apply(claims, unix_now())
}

/// Issuers sign other things with the same keys.
fn check_bearer(token: &Unverified) -> Result<(), Rejection> {
    if token.claims.contains_key("cnf") {
        return Err(Rejection::NotBearer("it is bound to a key (`cnf`)"));
    }
    if token.claims.contains_key("events") {
        return Err(Rejection::NotBearer(
            "it reports an event, such as a logout",
        ));
    }
    match text(&token.claims, "typ") {
        Some("Refresh" | "Offline") => Err(Rejection::NotBearer("it is a refresh token")),
        _ => Ok(()),
    }
}

fn client_of(claims: &Claims) -> Option<&str> {
    ["azp", "client_id", "cid", "appid"]
        .iter()
        .find_map(|name| text(claims, name))
}

/// Groups from the token, else from an ID token inside it, else from userinfo. An empty list is an answer.
async fn find_groups(
    issuer: &Issuer,
    claims: &Claims,
    userinfo_token: Option<&str>,
) -> Result<Vec<String>, Rejection> {
    let subject = subject_of(claims)?;
    let path = issuer.trust.groups_claim.as_deref().unwrap_or("groups");
    let groups_in = |source: &Claims| {
        subject_of(source).ok().filter(|other| *other == subject)?;
        claim(source, path).map(names)
    };
    if let Some(groups) = groups_in(claims) {
        return Ok(groups);
    }
    match nested_id_token(issuer, claims)
        .await
        .map(|nested| groups_in(&nested))
    {
        Ok(Some(groups)) => return Ok(groups),
        Err(rejection) if rejection.is_temporary() => return Err(rejection),
        _ => {}
    }
    let Some(token) = userinfo_token.filter(|_| issuer.trust.asks_userinfo()) else {
        return Ok(Vec::new());
    };
    let userinfo = issuer
        .userinfo(token)
        .await
        .map_err(Rejection::UserinfoUnavailable)?;
    Ok(userinfo.as_ref().and_then(groups_in).unwrap_or_default())
}

async fn nested_id_token(issuer: &Issuer, outer: &Claims) -> Result<Claims, Rejection> {
    let path = issuer.trust.id_token_claim.as_deref().unwrap_or("id_token");
    let nested = Signed::parse(
        claim(outer, path)
            .and_then(|value| value.as_str())
            .unwrap_or_default(),
    )?;
    // An ID token's audience is the client that the outer token was issued to.
    let mut audiences = issuer.trust.accepted_audiences();
    audiences.extend(client_of(outer).map(str::to_owned));
    check_claims(&issuer.trust, &audiences, &nested.unverified.claims)?;
    check_signature(issuer, &nested).await?;
    Ok(nested.unverified.claims)
}
