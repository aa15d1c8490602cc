//! Orgs, and who belongs to them.

use std::collections::BTreeSet;

use authd_verify::{Identity, List, group_matches};
use serde::Deserialize;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Org {
    /// The name that people see.
    pub name: Option<String>,
    pub workspaces: List,
    pub members: Vec<Member>,
}

/// People at one provider, picked by exactly one of `subject`, `group`, `org` and `admin`.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Member {
    pub trust: String,
    #[serde(default)]
    pub subject: List,
    #[serde(default)]
    pub group: List,
    /// Orgs as the trust table reads them from the provider's token.
    #[serde(default)]
    pub org: List,
    /// Everyone in the trust table's `admin_group`.
    #[serde(default)]
    pub admin: bool,
    #[serde(default)]
    pub roles: List,
}

impl Org {
    /// The roles from every entry that picks this person, or `None` for a non-member.
    pub(crate) fn roles_of(&self, person: &Identity) -> Option<Vec<String>> {
        let mut entries = self
            .members
            .iter()
            .filter(|member| member.picks(person))
            .peekable();
        entries.peek()?;
        let roles: BTreeSet<&String> = entries.flat_map(|member| member.roles.iter()).collect();
        Some(roles.into_iter().cloned().collect())
    }

    /// Whether this person is a member to whom no further group could give another role.
    pub(crate) fn is_settled_for(&self, person: &Identity) -> bool {
        let mut by_group = self
            .members
            .iter()
            .filter(|m| m.trust == person.trust && m.subject.is_empty());
        self.roles_of(person)
            .is_some_and(|held| by_group.all(|m| m.roles.iter().all(|role| held.contains(role))))
    }

    pub(super) fn names_a_group_of(&self, trust: &str) -> bool {
        self.members
            .iter()
            .any(|member| member.trust == trust && !member.group.is_empty())
    }
}

impl Member {
    fn picks(&self, person: &Identity) -> bool {
        self.trust == person.trust
            && (self.subject.contains(&person.subject)
                || self
                    .group
                    .iter()
                    .any(|entry| person.groups.iter().any(|g| group_matches(entry, g)))
                || self.org.iter().any(|org| person.orgs.contains(org))
                || (self.admin && person.admin))
    }
}
