//! From verified claims to who the bearer is.

use std::collections::BTreeMap;

use crate::checks::expiry_of;
use crate::claims::{distinct, scalar};
use crate::{Claims, Rejection, Trust, claim, group_matches, names};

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
        let is_in = |patterns: &[String]| {
            patterns
                .iter()
                .any(|pattern| groups.iter().any(|group| group_matches(pattern, group)))
        };
        let orgs_claim =
            Some(trust.orgs_claim.as_deref().unwrap_or("org_id")).filter(|path| !path.is_empty());
        let claimed = orgs_claim
            .and_then(|path| claim(claims, path))
            .map(names)
            .unwrap_or_default();
        let by_group = trust
            .org_groups
            .iter()
            .filter(|(_, groups)| is_in(groups))
            .map(|(org, _)| org.clone());
        let profile = PROFILE_CLAIMS.iter().filter_map(|name| {
            let value = claims.get(*name)?;
            Some((
                (*name).to_owned(),
                scalar(value).or_else(|| Some(value.as_bool()?.to_string()))?,
            ))
        });
        Ok(Self {
            trust: name.to_owned(),
            issuer: trust.issuer.clone(),
            subject: subject_of(claims)?,
            orgs: distinct(claimed.into_iter().chain(by_group)),
            admin: is_in(&trust.admin_group),
            jti: claims.get("jti").and_then(scalar),
            expires_at: expiry_of(claims)?,
            profile: profile.collect(),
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
