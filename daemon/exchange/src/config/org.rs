//! The `[org.ID]` table.

use authd_verify::List;
use serde::Deserialize;

use super::some_words;
use crate::text::choices;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Org {
    /// The name that people see.
    pub name: Option<String>,
    #[serde(deserialize_with = "List::of_words")]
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
    #[serde(default, deserialize_with = "List::of_words")]
    pub roles: List,
    /// The only workspaces that this entry, with its roles, is for.
    #[serde(default, deserialize_with = "some_words")]
    pub workspaces: Option<List>,
}

impl Org {
    /// Fails with "no workspace …" if one of these is not the org's.
    pub(crate) fn check_workspaces(&self, names: &[String]) -> Result<(), String> {
        let Some(unknown) = names.iter().find(|name| !self.workspaces.contains(name)) else {
            return Ok(());
        };

        let known = choices(self.workspaces.iter());
        Err(format!("no workspace {unknown:?}; {known}"))
    }

    pub(super) fn names_a_group_of(&self, trust: &str) -> bool {
        self.members
            .iter()
            .any(|member| member.trust == trust && !member.group.is_empty())
    }
}
