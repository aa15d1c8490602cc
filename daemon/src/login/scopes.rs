//! Which scopes a person's login asks for.
//!
//! A scope that the config or the command names is always sent. Any other is sent only if the
//! provider publishes it.

use crate::config::Provider;
use crate::narrowing::OFFLINE;
use crate::upstream::Metadata;

/// A login's scopes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct LoginScopes {
    /// Those that are sent whatever the provider publishes or answers.
    pub required: Vec<String>,
    /// Those that the login can do without.
    pub optional: Vec<String>,
}

impl LoginScopes {
    /// The scopes to ask this provider for.
    pub(super) fn of(provider: &Provider, metadata: &Metadata) -> Self {
        let mut scopes = Self::configured(provider, metadata);
        scopes.optional.retain(|scope| is_possible(scope, metadata));
        scopes
    }

    /// The scopes in the config. Where it names none, a person gets the usual published ones.
    pub(super) fn configured(provider: &Provider, metadata: &Metadata) -> Self {
        let has_defaults = provider.scopes.is_none() && !provider.method.is_machine();
        let required = match &provider.scopes {
            Some(scopes) => scopes.to_vec(),
            None if has_defaults => identity_scopes(metadata),
            None => Vec::new(),
        };
        let optional = match &provider.optional_scopes {
            Some(scopes) => scopes.to_vec(),
            // With no list of scopes to go by, it would be sent unpublished.
            None if has_defaults && !metadata.scopes.is_empty() => vec![OFFLINE.to_owned()],
            None => Vec::new(),
        };

        let mut scopes = Self {
            required: Vec::new(),
            optional,
        };
        for scope in &required {
            scopes.require(scope);
        }
        scopes
    }

    /// All of them, in the order in which they are sent.
    pub(super) fn all(&self) -> Vec<String> {
        [self.required.as_slice(), &self.optional].concat()
    }

    pub(super) fn contains(&self, wanted: &str) -> bool {
        self.all().iter().any(|scope| scope == wanted)
    }

    /// Adds a scope. An optional one of its family gives way, since providers refuse such a pair.
    pub(super) fn require(&mut self, scope: &str) {
        self.optional.retain(|other| family(other) != family(scope));
        if !self.contains(scope) {
            self.required.push(scope.to_owned());
        }
    }

    /// Whether a wildcard, such as `organization:*`, already stands for this scope.
    pub(super) fn covers(&self, scope: &str) -> bool {
        let all = self.all();
        let mut wildcards = all.iter().filter(|other| is_wildcard(other));
        wildcards.any(|wildcard| family(wildcard) == family(scope))
    }
}

pub(super) fn is_wildcard(scope: &str) -> bool {
    scope.ends_with(":*")
}

/// The scope without its parameter: `organization` for `organization:acme`.
fn family(scope: &str) -> &str {
    scope.split_once(':').map_or(scope, |(name, _)| name)
}

/// Whether the provider lists a scope or its family, or lists no scopes at all.
fn is_possible(scope: &str, metadata: &Metadata) -> bool {
    metadata.scopes.is_empty() || metadata.lists_scope(scope) || metadata.lists_scope(family(scope))
}

/// The published scopes that say who signed in. An OpenID configuration implies `openid`.
fn identity_scopes(metadata: &Metadata) -> Vec<String> {
    let implies_openid = metadata.scopes.is_empty() && metadata.is_openid;
    let has_openid = metadata.lists_scope("openid") || implies_openid;

    let mut scopes = Vec::new();
    // Without keys, the ID token could not be checked.
    if has_openid && metadata.jwks.is_some() {
        scopes.push("openid".to_owned());
    }
    for scope in ["profile", "email"] {
        if metadata.lists_scope(scope) {
            scopes.push(scope.to_owned());
        }
    }
    scopes
}
