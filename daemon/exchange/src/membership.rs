//! Who belongs to an org, and what they may do there.

use std::collections::{BTreeMap, BTreeSet};

use authd_verify::{Identity, Trust};
use serde::{Deserialize, Serialize};

use crate::config::{Config, Member, Org};

/// What a credential may do in its org. These fields are also claims of an org token.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub(crate) struct Access {
    /// The roles that hold wherever the credential may be used.
    pub roles: Vec<String>,
    /// The only workspaces that it may use. Without this, it has the whole org.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub workspaces: Option<Vec<String>>,
    /// Further roles that hold in one workspace alone.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub workspace_roles: BTreeMap<String, Vec<String>>,
}

impl Access {
    /// What a person may do in an org, or `None` if they are no member.
    pub(crate) fn of(person: &impl Person, org: &Org) -> Option<Self> {
        Self::from_entries(org.members.iter().filter(|member| picks(member, person)))
    }

    /// Whether a person is a member to whom no further group could give anything more.
    pub(crate) fn is_settled(person: &impl Person, org: &Org) -> bool {
        let possible = org.members.iter().filter(|member| {
            let is_by_group = member.trust == person.trust() && member.subject.is_empty();
            is_by_group || picks(member, person)
        });

        let held = Self::of(person, org);
        held.is_some() && held == Self::from_entries(possible)
    }

    pub(crate) fn reaches(&self, workspace: &str) -> bool {
        let only = self.workspaces.as_ref();
        only.is_none_or(|only| only.iter().any(|name| name == workspace))
    }

    /// The roles in one workspace, or in the org as a whole.
    pub(crate) fn roles_in(&self, workspace: Option<&str>) -> Vec<&str> {
        let further = workspace.and_then(|name| self.workspace_roles.get(name));

        let all = self.roles.iter().chain(further.into_iter().flatten());
        let mut roles: Vec<&str> = all.map(String::as_str).collect();
        roles.sort_unstable();
        roles
    }

    /// Adds entries up. An entry's roles never reach beyond its own workspaces.
    fn from_entries<'a>(entries: impl Iterator<Item = &'a Member>) -> Option<Self> {
        let mut in_whole_org: Option<BTreeSet<&String>> = None;
        let mut by_workspace: BTreeMap<&String, BTreeSet<&String>> = BTreeMap::new();

        for entry in entries {
            let Some(workspaces) = &entry.workspaces else {
                in_whole_org
                    .get_or_insert_default()
                    .extend(entry.roles.iter());
                continue;
            };
            for name in workspaces.iter() {
                by_workspace
                    .entry(name)
                    .or_default()
                    .extend(entry.roles.iter());
            }
        }

        let (everywhere, workspaces) = match in_whole_org {
            Some(roles) => (roles, None),
            None => (
                common_roles(&by_workspace)?,
                Some(by_workspace.keys().copied().cloned().collect()),
            ),
        };

        let mut workspace_roles = BTreeMap::new();
        for (name, roles) in by_workspace {
            let further: Vec<String> = roles.difference(&everywhere).copied().cloned().collect();
            if !further.is_empty() {
                workspace_roles.insert(name.clone(), further);
            }
        }

        Some(Self {
            roles: everywhere.into_iter().cloned().collect(),
            workspaces,
            workspace_roles,
        })
    }
}

/// Something that only the provider can say of a person, and that a member entry asks for.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) enum Rule<'a> {
    Group(&'a String),
    Org(&'a String),
    Admin,
}

impl<'a> Rule<'a> {
    /// Every rule in the config that this person meets.
    pub(crate) fn all_met_by(
        person: &impl Person,
        config: &'a Config,
    ) -> impl Iterator<Item = Self> {
        config
            .org
            .values()
            .flat_map(|org| &org.members)
            .filter(|member| member.trust == person.trust())
            .flat_map(Self::all_of)
            .filter(|rule| person.meets(*rule))
    }

    fn all_of(member: &'a Member) -> impl Iterator<Item = Self> {
        let groups = member.group.iter().map(Self::Group);
        let orgs = member.org.iter().map(Self::Org);
        groups
            .chain(orgs)
            .chain(member.admin.then_some(Self::Admin))
    }
}

/// Someone who has signed in at a provider.
pub(crate) trait Person {
    /// The name of the provider's trust table.
    fn trust(&self) -> &str;

    /// The `sub` at that provider.
    fn subject(&self) -> &str;

    fn meets(&self, rule: Rule<'_>) -> bool;
}

/// A person as the provider's token shows them.
pub(crate) struct Identified<'a> {
    identity: &'a Identity,
    table: Option<&'a Trust>,
}

impl<'a> Identified<'a> {
    pub(crate) fn new(identity: &'a Identity, config: &'a Config) -> Self {
        Self {
            identity,
            table: config.trust.get(&identity.trust),
        }
    }
}

impl Person for Identified<'_> {
    fn trust(&self) -> &str {
        &self.identity.trust
    }

    fn subject(&self) -> &str {
        &self.identity.subject
    }

    fn meets(&self, rule: Rule<'_>) -> bool {
        match rule {
            Rule::Group(pattern) => self.table.is_some_and(|table| {
                table.any_group_matches(std::slice::from_ref(pattern), &self.identity.groups)
            }),
            Rule::Org(name) => self.identity.orgs.contains(name),
            Rule::Admin => self.identity.admin,
        }
    }
}

fn picks(member: &Member, person: &impl Person) -> bool {
    if member.trust != person.trust() {
        return false;
    }

    member
        .subject
        .iter()
        .any(|subject| subject == person.subject())
        || Rule::all_of(member).any(|rule| person.meets(rule))
}

/// The roles that all of these workspaces have. `None` if there are no workspaces.
fn common_roles<'a>(
    by_workspace: &BTreeMap<&String, BTreeSet<&'a String>>,
) -> Option<BTreeSet<&'a String>> {
    by_workspace.values().cloned().reduce(|a, b| &a & &b)
}
