//! `[provider.NAME.exchange]`: how a login becomes a token for an org, an audience or scopes.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use url::Url;

use crate::config::values::{Seconds, Words};

/// The exchange's settings, checked.
#[derive(Clone, Debug, Hash)]
pub(crate) struct Exchange {
    pub kind: ExchangeKind,
    /// Always set for an org endpoint.
    pub url: Option<Url>,
    /// Set for the identity assertion grant alone: the provider whose login is used.
    pub provider: Option<String>,
    pub subject: Subject,
    pub org_field: String,
    pub org_param: Parameter,
    pub audience_param: Parameter,
    /// Scope templates, with `{org}` or `{audience}` in them.
    pub scope: Words,
    /// How a scope is written beside an audience, with `{audience}` and `{scope}` in it.
    pub named_scope: Option<String>,
    pub org_claim: Option<String>,
    pub check_org: Strictness,
    pub check_audience: Strictness,
    pub check_scope: Strictness,
    pub renew_before: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ExchangeKind {
    TokenExchange,
    OrgEndpoint,
    Refresh,
    /// The identity assertion grant, on the strength of another provider's login.
    IdJag,
}

impl fmt::Display for ExchangeKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// Which of the login's tokens is shown to the exchange.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Subject {
    AccessToken,
    IdToken,
    /// An access token for this resource.
    Resource(String),
}

/// The request parameter that carries an org or an audience.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(from = "String")]
pub(crate) enum Parameter {
    /// Whichever is usual for the exchange's kind.
    #[default]
    Usual,
    /// The provider has none. It is written as `""`.
    Unsupported,
    Named(String),
}

impl From<String> for Parameter {
    fn from(name: String) -> Self {
        if name.is_empty() {
            Self::Unsupported
        } else {
            Self::Named(name)
        }
    }
}

/// What a token's claim must show for the token to count as the one that was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Strictness {
    /// Nothing.
    Off,
    /// For the audience alone: it may be an alias, but must not be the login's own.
    Changed,
    /// If the claim is there, it must match.
    IfPresent,
    /// The claim must be there, and match.
    Required,
}

/// The table as it is written.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ExchangeTable {
    pub kind: ExchangeKind,
    pub url: Option<String>,
    pub provider: Option<String>,
    pub subject: SubjectName,
    pub resource: String,
    pub org_field: String,
    pub org_param: Parameter,
    pub audience_param: Parameter,
    pub scope: Words,
    pub named_scope: Option<String>,
    pub org_claim: Option<String>,
    pub check_org: Strictness,
    pub check_audience: Strictness,
    pub check_scope: Strictness,
    pub renew_before: Seconds,
}

impl Default for ExchangeTable {
    fn default() -> Self {
        Self {
            kind: ExchangeKind::TokenExchange,
            url: None,
            provider: None,
            subject: SubjectName::AccessToken,
            resource: String::new(),
            org_field: "org_id".into(),
            org_param: Parameter::Usual,
            audience_param: Parameter::Usual,
            scope: Words::default(),
            named_scope: None,
            org_claim: None,
            check_org: Strictness::IfPresent,
            check_audience: Strictness::IfPresent,
            check_scope: Strictness::IfPresent,
            renew_before: Seconds::of(120),
        }
    }
}

impl ExchangeTable {
    /// The settings, with `url` in place of the one that is written.
    pub(super) fn into_exchange(self, url: Option<Url>) -> Exchange {
        let subject = match self.subject {
            SubjectName::AccessToken => Subject::AccessToken,
            SubjectName::IdToken => Subject::IdToken,
            SubjectName::Resource => Subject::Resource(self.resource),
        };

        Exchange {
            kind: self.kind,
            url,
            provider: self.provider,
            subject,
            org_field: self.org_field,
            org_param: self.org_param,
            audience_param: self.audience_param,
            scope: self.scope,
            named_scope: self.named_scope,
            org_claim: self.org_claim,
            check_org: self.check_org,
            check_audience: self.check_audience,
            check_scope: self.check_scope,
            renew_before: self.renew_before.0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum SubjectName {
    #[serde(alias = "access-token")]
    AccessToken,
    #[serde(alias = "id-token")]
    IdToken,
    Resource,
}
