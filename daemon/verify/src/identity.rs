//! From verified claims to who the bearer is.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::checks::expiry_of;
use crate::claims::{distinct, scalar};
use crate::{Claims, Rejection, Trust, claim, names};

/// The claims that are copied into [`Identity::profile`].
pub const PROFILE_CLAIMS: [&str; 7] = [
    "name",
    "given_name",
    "family_name",
    "preferred_username",
    "email",
    "email_verified",
    "identity_provider",
];

/// The bearer of a token that passed every check. A person is `issuer` and `subject` together.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Identity {
    /// The name of the `[trust]` table that accepted the token.
    pub trust: String,
    /// The `iss` claim.
    pub issuer: String,
    /// The `sub` claim.
    pub subject: String,
    /// Orgs from the orgs claim, then those that the groups give.
    pub orgs: Vec<String>,
    /// The groups that the allowlist lets through.
    pub groups: Vec<String>,
    /// Whether one of the groups is an admin group.
    pub admin: bool,
    /// The token's id.
    pub jti: Option<String>,
    /// The `exp` claim, in seconds since 1970.
    pub expires_at: i64,
    /// Those of [`PROFILE_CLAIMS`] that the token has.
    pub profile: BTreeMap<String, String>,
}

impl Identity {
    pub(crate) fn new(
        name: &str,
        trust: &Trust,
        claims: &Claims,
        mut groups: Vec<String>,
    ) -> Result<Self, Rejection> {
        groups.retain(|group| trust.allows_group(group));

        Ok(Self {
            trust: name.to_owned(),
            issuer: trust.issuer.clone(),
            subject: subject_of(claims)?,
            orgs: orgs_of(trust, claims, &groups),
            admin: trust.any_group_matches(&trust.admin_group, &groups),
            jti: claims.get("jti").and_then(scalar),
            expires_at: expiry_of(claims)?,
            profile: profile_of(claims),
            groups,
        })
    }
}

pub(crate) fn subject_of(claims: &Claims) -> Result<String, Rejection> {
    claims
        .get("sub")
        .and_then(scalar)
        .ok_or(Rejection::MissingClaim("sub"))
}

fn orgs_of(trust: &Trust, claims: &Claims, groups: &[String]) -> Vec<String> {
    let claimed = match trust.orgs_claim.as_deref().unwrap_or("org_id") {
        "" => None,
        path => claim(claims, path),
    };

    let mut orgs = claimed.map(names).unwrap_or_default();
    for (org, patterns) in &trust.org_groups {
        if trust.any_group_matches(patterns, groups) {
            orgs.push(org.clone());
        }
    }
    distinct(orgs)
}

fn profile_of(claims: &Claims) -> BTreeMap<String, String> {
    let entries = PROFILE_CLAIMS.iter().filter_map(|name| {
        let text = match claims.get(*name)? {
            Value::Bool(flag) => flag.to_string(),
            other => scalar(other)?,
        };
        Some(((*name).to_owned(), text))
    });
    entries.collect()
}
