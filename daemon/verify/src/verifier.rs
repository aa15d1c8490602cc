//! The whole check, from a token to an identity.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::checks::{audiences_of, issuer_of};
use crate::claims::{client_of, text};
use crate::groups::find_groups;
use crate::issuer::Issuer;
use crate::rejection::quote;
use crate::remote::Pace;
use crate::token::Signed;
use crate::{Claims, Identity, Rejection, SignIn, Trust, unix_now};

/// Values of the `typ` claim that mark a refresh token.
const REFRESH_TOKEN_TYPES: [&str; 2] = ["Refresh", "Offline"];

/// Checks tokens against a set of trusted issuers.
///
/// It needs a Tokio runtime. Clones share their keys.
#[derive(Clone, Default)]
pub struct Verifier {
    pace: Pace,
    issuers: BTreeMap<String, Arc<Issuer>>,
}

impl Verifier {
    /// Trusts these issuers, by the names of their tables. Nothing is read or fetched until a
    /// token comes.
    pub fn new(trusts: BTreeMap<String, Trust>) -> Self {
        Self::default().reconfigured(trusts)
    }

    /// Like [`Self::new`], but tables that have not changed keep their keys, which matters in an
    /// outage.
    pub fn reconfigured(&self, trusts: BTreeMap<String, Trust>) -> Self {
        let issuers = trusts
            .into_iter()
            .map(|(name, trust)| (name, self.issuer_for(trust)))
            .collect();

        Self {
            pace: self.pace,
            issuers,
        }
    }

    /// Checks a token. A given `audience` must be among the issuer's `audiences`, and in the token.
    ///
    /// Where several tables name the token's issuer, the first by name that its claims fit decides.
    pub async fn verify(&self, token: &str, audience: Option<&str>) -> Result<Identity, Rejection> {
        self.identify(token, audience, Some(token)).await
    }

    /// Like [`Self::verify`], but userinfo is never asked, so groups and what follows from them
    /// may be missing.
    pub async fn verify_without_userinfo(
        &self,
        token: &str,
        audience: Option<&str>,
    ) -> Result<Identity, Rejection> {
        self.identify(token, audience, None).await
    }

    /// The issuer of the table with this name, as a place to sign in.
    pub fn sign_in(&self, trust: &str) -> Option<SignIn<'_>> {
        let (name, issuer) = self.issuers.get_key_value(trust)?;
        Some(SignIn { name, issuer })
    }

    #[cfg(all(test, unix))]
    pub(crate) fn with_pace(pace: Pace) -> Self {
        Self {
            pace,
            issuers: BTreeMap::new(),
        }
    }

    /// The present issuer with exactly this table, or else a new one.
    fn issuer_for(&self, trust: Trust) -> Arc<Issuer> {
        match self.issuers.values().find(|issuer| issuer.trust == trust) {
            Some(unchanged) => unchanged.clone(),
            None => Arc::new(Issuer::new(trust, self.pace)),
        }
    }

    async fn identify(
        &self,
        token: &str,
        audience: Option<&str>,
        userinfo_token: Option<&str>,
    ) -> Result<Identity, Rejection> {
        let signed = Signed::parse(token)?;
        let claims = &signed.unverified.claims;

        let named = issuer_of(claims)?;
        let (name, issuer) = self
            .issuers
            .iter()
            .filter(|(_, issuer)| issuer.trust.issuer == named)
            .min_by_key(|(_, issuer)| Fit::of(issuer, claims, audience))
            .ok_or_else(|| Rejection::Issuer(quote(named)))?;

        // The signature comes first, so that no reason given rests on a forged claim.
        issuer.check_signature(&signed).await?;
        check_addressee(issuer, claims, audience)?;
        check_bearer(claims)?;

        let groups = find_groups(issuer, claims, userinfo_token).await?;
        Identity::new(name, &issuer.trust, claims, groups)
    }
}

/// How well a token's claims fit a table, best first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Whole,
    ButForItsDates,
    None,
}

impl Fit {
    fn of(issuer: &Issuer, claims: &Claims, audience: Option<&str>) -> Self {
        match check_addressee(issuer, claims, audience) {
            Ok(()) => Self::Whole,
            Err(Rejection::Expired(_) | Rejection::NotYetValid(_)) => Self::ButForItsDates,
            Err(_) => Self::None,
        }
    }
}

/// Checks that the token is for us, now.
fn check_addressee(issuer: &Issuer, claims: &Claims, asked: Option<&str>) -> Result<(), Rejection> {
    let trust = &issuer.trust;

    let mut accepted = trust.accepted_audiences();
    if let Some(asked) = asked {
        accepted.retain(|name| name == asked);
        if accepted.is_empty() {
            return Err(Rejection::UntrustedAudience(quote(asked)));
        }
    }

    let mut found = audiences_of(claims)?;
    if found.is_empty() && trust.client_id_as_audience {
        found.extend(text(claims, "client_id"));
    }

    let checks = issuer.checks(&accepted);
    checks.check_issuer(claims)?;
    checks.check_audience(&found)?;
    checks.check_period(claims, unix_now())?;

    let client = client_of(claims).unwrap_or_default();
    if !trust.clients.is_empty() && !trust.clients.iter().any(|trusted| trusted == client) {
        return Err(Rejection::Client(quote(client)));
    }
    Ok(())
}

/// Checks that the token is a bearer token. Issuers sign other things with the same keys.
fn check_bearer(claims: &Claims) -> Result<(), Rejection> {
    let cause = if claims.contains_key("cnf") {
        "it is bound to a key (`cnf`)"
    } else if claims.contains_key("events") {
        "it reports an event, such as a logout"
    } else if text(claims, "typ").is_some_and(|kind| REFRESH_TOKEN_TYPES.contains(&kind)) {
        "it is a refresh token"
    } else {
        return Ok(());
    };

    Err(Rejection::NotBearer(cause))
}
