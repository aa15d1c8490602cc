//! The variables that carry a token to another program, for `exec` and `token --format env`.

use authd_proto::{env_var, printable};
use secrecy::{ExposeSecret, SecretString};

use super::output::shell_quote;
use crate::Token;
use crate::environment::{
    self, ACCESS_TOKEN, API_KEY, AUDIENCE, EXPORTED, ORG, PROFILE, PROVIDER, TOKEN, WORKSPACE,
};

/// The variables that choose a token.
pub(super) const SELECTION_VARIABLES: [&str; 5] = [PROVIDER, ORG, WORKSPACE, AUDIENCE, PROFILE];

/// The ids behind the org's and the workspace's slugs. They are only ever set, and never read.
const ORG_ID: &str = "AUTHD_ORG_ID";
const WORKSPACE_ID: &str = "AUTHD_WORKSPACE_ID";

/// A variable to set. One with no value must be unset, or it would describe an older token.
pub(super) struct Variable<'a> {
    pub(super) name: &'a str,
    pub(super) value: Option<SecretString>,
}

/// The variables for a token that goes into the variable `name`.
pub(super) fn for_token<'a>(token: &Token, name: &'a str) -> Vec<Variable<'a>> {
    let mut variables = vec![
        Variable::new(name, Some(token.secret.expose_secret())),
        Variable::new(ORG, token.org.as_deref()),
        Variable::new(WORKSPACE, token.workspace.as_deref()),
        Variable::new(ORG_ID, token.org_id.as_deref()),
        Variable::new(WORKSPACE_ID, token.workspace_id.as_deref()),
    ];

    let is_from_daemon = token.provider.is_some();
    if is_from_daemon && [TOKEN, API_KEY].contains(&name) {
        // The marker covers one token, so an earlier one under the other name has to go.
        let other_name = if name == TOKEN { API_KEY } else { TOKEN };
        let marker = environment::fingerprint(&token.secret);

        variables.push(Variable::new(other_name, None));
        variables.push(Variable::new(EXPORTED, Some(&marker)));
    }

    variables
}

/// Reads the value of `--env-var`.
pub(super) fn parse_name(name: &str) -> Result<String, &'static str> {
    let is_name = name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if !is_name {
        return Err("use letters, digits and underscores, and no digit first");
    }

    if name.starts_with("AUTHD_") && ![ACCESS_TOKEN, TOKEN, API_KEY].contains(&name) {
        return Err("other AUTHD_ variables are settings, and their values can appear in logs");
    }

    Ok(name.to_owned())
}

impl<'a> Variable<'a> {
    fn new(name: &'a str, value: Option<&str>) -> Self {
        Self {
            name,
            value: value.map(SecretString::from),
        }
    }

    /// The line that gives a POSIX shell this variable, unless there is nothing to change.
    pub(super) fn shell_line(&self) -> Option<String> {
        let name = self.name;
        let Some(value) = &self.value else {
            return env_var(name).map(|_| format!("unset {name}\n"));
        };

        let quoted = shell_quote(&printable(value.expose_secret()));
        Some(format!("export {name}={quoted}\n"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_cannot_leave_its_quotes() {
        assert_eq!(
            Variable::new("T", Some("a'$(b)")).shell_line().unwrap(),
            "export T='a'\\''$(b)'\n"
        );
    }

    #[test]
    fn only_plain_variable_names_pass() {
        for good in ["T", "_t1", TOKEN] {
            assert!(parse_name(good).is_ok());
        }
        for bad in ["", "1T", "A=B", "A;b", "É", ORG] {
            assert!(parse_name(bad).is_err(), "{bad}");
        }
    }
}
