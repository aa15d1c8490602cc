//! Whether a token is what was asked for. Providers ignore what they do not understand, so a
//! success proves nothing.

use authd_proto::{Error, Reason, Result};

use super::obstacle::can_ask_for_api;
use super::scopes::{self, is_about_identity, names_an_org};
use super::{Contents, Plan, advice};
use crate::config::{ExchangeKind, NonBlank, Provider, Strictness, Target};
use crate::store::Record;

/// What was asked of a provider, and for which login.
pub(crate) struct Question<'a> {
    pub provider: &'a Provider,
    pub record: &'a Record,
    pub target: &'a Target,
    /// `None` if nothing was sent, and the login's own token is offered.
    pub plan: Option<&'a Plan>,
}

/// How a token compares with the login's own.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Baseline {
    pub is_same_token: bool,
    pub has_same_audiences: bool,
}

/// The parts of a request that the token's own claims bear out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Confirmed {
    pub org: bool,
    pub audience: bool,
    pub scope: bool,
}

impl Confirmed {
    pub(crate) fn names(self) -> Vec<String> {
        [
            ("org", self.org),
            ("audience", self.audience),
            ("scope", self.scope),
        ]
        .into_iter()
        .filter(|(_, is_confirmed)| *is_confirmed)
        .map(|(name, _)| name.to_owned())
        .collect()
    }

    pub(crate) fn is_empty(self) -> bool {
        self == Self::default()
    }
}

/// How a token differs from the request.
pub(super) enum Mismatch<'a> {
    LoginsOwnToken,
    OtherOrgs(&'a [String]),
    NoOrg,
    OrgScopeNotGranted(String),
    OtherAudiences(&'a [String]),
    NoAudience,
    ScopeLeftOver(&'a str),
    ScopeNotGranted(&'a str),
}

/// Holds a token against the request. It must be neither broader nor narrower.
pub(crate) fn judge(
    question: &Question<'_>,
    token: &Contents,
    baseline: Baseline,
) -> Result<Confirmed> {
    compare(question, token, baseline).map_err(|mismatch| {
        let Question {
            provider, target, ..
        } = question;
        let (cause, remedy) = advice::explain_mismatch(question, &mismatch);
        let message = format!("asked `{}` for {target}, but {cause}", provider.name);
        Error::new(Reason::InvalidToken, message).with_remedy(remedy)
    })
}

fn compare<'a>(
    question: &Question<'a>,
    token: &'a Contents,
    baseline: Baseline,
) -> Result<Confirmed, Mismatch<'a>> {
    let confirmed = Confirmed {
        org: compare_org(question, token)?,
        audience: compare_audience(question, token, baseline)?,
        scope: compare_scopes(question, token)?,
    };

    if baseline.is_same_token {
        return Err(Mismatch::LoginsOwnToken);
    }
    Ok(confirmed)
}

/// Returns whether the token confirms the org.
fn compare_org<'a>(question: &Question<'_>, token: &'a Contents) -> Result<bool, Mismatch<'a>> {
    let Question {
        provider, target, ..
    } = question;
    let Some(org) = &target.org else {
        return Ok(false);
    };

    let strictness = provider.exchange.check_org;
    match token.orgs.as_deref() {
        Some([only]) if only == &**org => return Ok(true),
        _ if strictness == Strictness::Off => return Ok(false),
        // A token that also names other orgs is broader than what was asked for.
        Some(orgs) => return Err(Mismatch::OtherOrgs(orgs)),
        None if strictness == Strictness::Required => return Err(Mismatch::NoOrg),
        None => {}
    }

    let Some(granted) = token.granted_scopes() else {
        return Ok(false);
    };
    let mut org_scopes = scopes::of_org(provider, target).into_iter();
    match org_scopes.find(|scope| !granted.contains(scope)) {
        Some(scope) => Err(Mismatch::OrgScopeNotGranted(scope)),
        None => Ok(false),
    }
}

/// Returns whether the token confirms the audience.
fn compare_audience<'a>(
    question: &Question<'_>,
    token: &'a Contents,
    baseline: Baseline,
) -> Result<bool, Mismatch<'a>> {
    let provider = question.provider;
    // Given both, it is the audience that goes into `aud`. The resource only says where that is.
    let Some(api) = question.target.apis().next() else {
        return Ok(false);
    };
    if token.names_api(api) {
        return Ok(true);
    }

    let was_asked = question
        .plan
        .is_some_and(|plan| can_ask_for_api(provider, plan.kind));
    let strictness = match provider.exchange.check_audience {
        // The login's own token is offered only on the strength of its claim.
        _ if question.plan.is_none() => Strictness::Required,
        Strictness::IfPresent | Strictness::Changed if !was_asked => Strictness::Required,
        strictness => strictness,
    };

    let may_be_alias = !baseline.has_same_audiences || is_logins_api(question, api);
    match (strictness, &token.audiences) {
        (Strictness::Off, _) | (Strictness::IfPresent | Strictness::Changed, None) => Ok(false),
        (Strictness::Changed, Some(_)) if may_be_alias => Ok(false),
        (_, Some(audiences)) => Err(Mismatch::OtherAudiences(audiences)),
        (Strictness::Required, None) => Err(Mismatch::NoAudience),
    }
}

/// Whether the login's own token is for this API too, by the scopes that it asks for.
fn is_logins_api(question: &Question<'_>, api: &NonBlank) -> bool {
    let configured = question.provider.scopes.as_deref().unwrap_or_default();
    let mut scopes = configured.iter().chain(&question.record.scopes);
    scopes.any(|scope| scope.starts_with(&**api))
}

/// Returns whether the token confirms the scopes.
fn compare_scopes<'a>(question: &Question<'a>, token: &Contents) -> Result<bool, Mismatch<'a>> {
    let Question {
        provider,
        target,
        plan,
        ..
    } = *question;
    if target.scopes.is_empty() {
        return Ok(false);
    }

    let claimed = token.claimed_scopes.as_deref().unwrap_or_default();
    let is_confirmed = target.scopes.iter().all(|scope| claimed.contains(scope));
    let strictness = provider.exchange.check_scope;
    if strictness == Strictness::Off {
        return Ok(is_confirmed);
    }

    // An org endpoint is not told of scopes, so its token has to show them.
    let must_show = strictness == Strictness::Required
        || plan.is_some_and(|plan| plan.kind == ExchangeKind::OrgEndpoint);
    let granted = match token.granted_scopes() {
        Some(granted) => granted,
        None if must_show => &[],
        None => return Ok(false),
    };

    if let Some(scope) = left_over(question, granted) {
        return Err(Mismatch::ScopeLeftOver(scope));
    }

    // Access tokens often leave out the scopes about identity, which the response then lists.
    let stated = token.stated_scopes.as_deref().unwrap_or_default();
    for scope in target.scopes.iter() {
        let qualified = scopes::qualify(provider, scope, target.apis().next());
        let is_granted = granted.contains(scope)
            || granted.contains(&qualified)
            || (is_about_identity(scope) && stated.contains(scope));
        if !is_granted {
            return Err(Mismatch::ScopeNotGranted(scope));
        }
    }
    Ok(is_confirmed)
}

/// A scope that shows that the narrowing was ignored: the login asked for it, and this did not.
///
/// Scopes that nobody asked for prove nothing, since providers add some to every token.
fn left_over<'a>(question: &Question<'a>, granted: &[String]) -> Option<&'a String> {
    let Question {
        provider,
        target,
        plan,
        ..
    } = *question;
    let sent = plan.map(|plan| plan.scopes.as_slice()).unwrap_or_default();

    let configured = provider.scopes.as_deref().unwrap_or_default();
    configured.iter().find(|scope| {
        let is_wanted = target.scopes.contains(scope) || sent.contains(scope);
        let is_harmless = is_about_identity(scope) || names_an_org(provider, scope);
        granted.contains(scope) && !is_wanted && !is_harmless
    })
}
