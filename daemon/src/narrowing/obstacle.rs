//! Why a login cannot be narrowed, where that is known without asking the provider.

use authd_proto::{Error, Reason};

use super::scopes::{AUDIENCE, ORG, has_template};
use crate::config::{ExchangeKind, OlderTokens, Parameter, Provider, Target};
use crate::store::{Credential, Narrowing, Record};
use crate::upstream::Failure;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Obstacle {
    /// The login is a key, or a token that cannot be refreshed.
    StoredCredential,
    /// Each narrowed token would revoke the one before.
    OneTokenAtATime,
    /// A narrowed refresh would narrow the login itself.
    ShrinksLogin,
    /// The exchange is an org endpoint, and no org is named.
    NeedsOrg,
    AssertionHasNoOrg,
    NoOrgParameter,
    NoAudienceParameter,
    /// The provider has said so.
    NoTokenExchange,
}

impl Obstacle {
    /// What stands in the way of narrowing a login to `target` by an exchange of this `kind`.
    pub(crate) fn find(
        provider: &Provider,
        record: &Record,
        kind: ExchangeKind,
        target: &Target,
    ) -> Option<Self> {
        let is_refresh = kind == ExchangeKind::Refresh;
        match record.credential {
            Credential::ApiKey { .. } => return Some(Self::StoredCredential),
            Credential::AccessToken { .. } if is_refresh => return Some(Self::StoredCredential),
            Credential::RefreshToken { .. } if is_refresh && shrinks_login(provider, record) => {
                return Some(Self::ShrinksLogin);
            }
            _ => {}
        }

        if is_refresh && provider.older_tokens == OlderTokens::Revoked {
            return Some(Self::OneTokenAtATime);
        }
        if kind == ExchangeKind::OrgEndpoint {
            return target.org.is_none().then_some(Self::NeedsOrg);
        }

        if kind == ExchangeKind::IdJag {
            return target.org.is_some().then_some(Self::AssertionHasNoOrg);
        }

        if target.org.is_some() && !can_ask_for_org(provider, kind) {
            return Some(Self::NoOrgParameter);
        }
        // A token for an org or a scope may well name the API too, which it then has to show.
        if target.is_only_an_api() && !can_ask_for_api(provider, kind) {
            return Some(Self::NoAudienceParameter);
        }
        None
    }

    pub(crate) fn explain(self, provider: &Provider, target: &Target) -> Error {
        let name = &provider.name;
        let set_key = |key: &str| {
            let setter = provider.setter(&format!("exchange.{key}=NAME"));
            format!(
                "leave it out, or name the provider's parameter with {setter}; if it takes a scope \
                 for this, set `exchange.scope` in the same way"
            )
        };

        match self {
            Self::StoredCredential => Error::new(
                Reason::Usage,
                format!("the stored key or token for `{name}` cannot be narrowed to {target}"),
            )
            .with_remedy("leave those out, or sign in another way"),
            Self::OneTokenAtATime => Error::new(
                Reason::Config,
                format!("`{name}` has one token at a time, and cannot narrow it to {target}"),
            )
            .with_remedy("leave those out"),
            Self::ShrinksLogin => Error::new(
                Reason::Config,
                format!("`{name}` would narrow the login itself, so it is not asked for {target}"),
            )
            .with_remedy(
                "leave those out, or add a second provider that has just those scopes, with \
                 `auth-client provider add NAME URL --scope SCOPE`",
            ),
            Self::NeedsOrg => Error::new(
                Reason::Usage,
                format!("`{name}` gives scoped tokens only for an org"),
            )
            .with_remedy("add --org, or use a profile that has one"),
            Self::AssertionHasNoOrg => Error::new(
                Reason::Usage,
                format!("an identity assertion for `{name}` cannot ask for an org"),
            )
            .with_remedy("leave it out"),
            Self::NoOrgParameter => Error::new(
                Reason::Config,
                format!("`{name}` has no way to ask for an org"),
            )
            .with_remedy(set_key("org_param")),
            Self::NoAudienceParameter => Error::new(
                Reason::Config,
                format!("`{name}` has no way to ask for an audience"),
            )
            .with_remedy(set_key("audience_param")),
            Self::NoTokenExchange => Failure::NoTokenExchange.explain(provider, "the exchange"),
        }
    }
}

/// Whether the provider is told of an audience or a resource at all.
pub(super) fn can_ask_for_api(provider: &Provider, kind: ExchangeKind) -> bool {
    let has_parameter = provider.exchange.audience_param != Parameter::Unsupported;
    kind != ExchangeKind::OrgEndpoint && (has_parameter || has_template(provider, AUDIENCE))
}

fn can_ask_for_org(provider: &Provider, kind: ExchangeKind) -> bool {
    has_template(provider, ORG) || super::plan::org_parameter(provider, kind).is_some()
}

fn shrinks_login(provider: &Provider, record: &Record) -> bool {
    provider.refresh_narrows_login || matches!(record.narrowing, Narrowing::Harmful { .. })
}
