//! What a token is good for, by its own claims and by the response that brought it.

use authd_verify::{Claims, claim, names};

use crate::config::{Parameter, Provider, Words};

/// Where an org is looked for, after the names that the config gives.
const USUAL_ORG_CLAIMS: [&str; 3] = ["org_id", "organization_id", "organization"];

/// In each field, `None` means that nothing was said. An opaque token says nothing.
#[derive(Clone, Debug, Default)]
pub(crate) struct Contents {
    pub orgs: Option<Vec<String>>,
    pub audiences: Option<Vec<String>>,
    /// The token's own `scope` or `scp`.
    pub claimed_scopes: Option<Vec<String>>,
    /// The response's `scope`, which some providers fill with the whole login's.
    pub stated_scopes: Option<Vec<String>>,
}

impl Contents {
    pub(crate) fn read(
        provider: &Provider,
        claims: Option<&Claims>,
        stated_scopes: Option<&[String]>,
    ) -> Self {
        let stated_scopes = stated_scopes.map(<[String]>::to_vec);
        let Some(claims) = claims else {
            return Self {
                stated_scopes,
                ..Self::default()
            };
        };

        let scopes = claim(claims, "scope").or_else(|| claim(claims, "scp"));
        Self {
            orgs: orgs_in(provider, claims),
            audiences: claim(claims, "aud").map(names),
            claimed_scopes: scopes.map(|scopes| Words::split(&names(scopes)).to_vec()),
            stated_scopes,
        }
    }

    /// The scopes that were granted. The token's word outranks the response's.
    pub(crate) fn granted_scopes(&self) -> Option<&[String]> {
        self.claimed_scopes
            .as_deref()
            .or(self.stated_scopes.as_deref())
    }

    /// Whether two tokens name their audiences, and are good for just the same.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        self.audiences.is_some()
            && self.audiences == other.audiences
            && self.orgs == other.orgs
            && self.granted_scopes() == other.granted_scopes()
    }

    /// Whether `aud` names this API. A slash at the end makes no difference.
    pub(crate) fn names_api(&self, api: &str) -> bool {
        let mut audiences = self.audiences.iter().flatten();
        audiences.any(|audience| audience.trim_end_matches('/') == api.trim_end_matches('/'))
    }
}

/// The orgs that a token names.
///
/// A configured `org_claim` has the last word. Without it, the first claim that is there names the
/// org, since another may name the same org by its slug. A list of several in any of them counts.
fn orgs_in(provider: &Provider, claims: &Claims) -> Option<Vec<String>> {
    let exchange = &provider.exchange;
    let configured = exchange.org_claim.as_deref();
    if let Some(orgs) = configured.and_then(|path| claim(claims, path)) {
        return Some(names(orgs));
    }

    // A provider usually names the claim after its parameter.
    let parameter = match &exchange.org_param {
        Parameter::Named(name) if !USUAL_ORG_CLAIMS.contains(&name.as_str()) => Some(name.as_str()),
        _ => None,
    };
    let mut lists = parameter
        .into_iter()
        .chain([exchange.org_field.as_str()])
        .chain(USUAL_ORG_CLAIMS)
        .filter_map(|path| claim(claims, path))
        .map(names);

    let first = lists.next()?;
    Some(lists.find(|orgs| orgs.len() > 1).unwrap_or(first))
}
