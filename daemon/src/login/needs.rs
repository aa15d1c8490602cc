//! What one `login` command asks for, beyond the provider's table.

use authd_proto::v1::{self, LoginRequest};
use authd_proto::{Error, Reason, Result};
use toml_edit::DocumentMut;

use super::scopes::LoginScopes;
use crate::config::{Config, Method, Provider, Scopes, Selection, Target, edit};
use crate::upstream::Metadata;

/// A login's own scopes and target.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Needs {
    /// Scopes to add to the provider's, for this login and every later one.
    pub(super) new_scopes: Scopes,
    /// What tokens will be asked for. It is not saved.
    pub(super) target: Target,
}

impl Needs {
    /// Reads a request for a login to `provider`.
    pub(super) fn parse(
        request: &LoginRequest,
        provider: &Provider,
        config: &Config,
    ) -> Result<Self> {
        let base = v1::Selection {
            provider: provider.name.clone(),
            ..v1::Selection::default()
        };
        let added = v1::Selection {
            scopes: request.add_scopes.clone(),
            ..base.clone()
        };
        let wanted = v1::Selection {
            profile: request.for_profile.clone(),
            audience: request.for_audience.clone(),
            ..base
        };

        Ok(Self {
            new_scopes: target_of(&added, config)?.scopes,
            target: target_of(&wanted, config)?,
        })
    }

    /// Fails if the method has no way to ask for the new scopes.
    pub(super) fn check_method(&self, method: Method) -> Result<()> {
        if self.new_scopes.is_empty() || method.is_oauth() {
            return Ok(());
        }

        let message = format!("a login by {method} has no scopes");
        Err(Error::new(Reason::Usage, message).with_remedy("leave out --scope"))
    }

    /// Adds the new scopes to the provider's table.
    ///
    /// `scopes` there replaces every default, so those are written out with it.
    pub(super) fn write_scopes(
        &self,
        document: &mut DocumentMut,
        provider: &Provider,
        metadata: &Metadata,
    ) -> Result<()> {
        let mut scopes = LoginScopes::configured(provider, metadata);
        for scope in self.new_scopes.iter() {
            scopes.require(scope);
        }

        let name = provider.name.as_str();
        edit::set_list(document, &["provider", name, "scopes"], &scopes.required)?;
        if provider.method.is_machine() {
            return Ok(());
        }

        let optional: toml_edit::Array = scopes.optional.iter().collect();
        edit::set(document, &["provider", name, "optional_scopes"], optional)
    }
}

/// What a selection names by itself, with no default profile, checked as for a token.
fn target_of(wire: &v1::Selection, config: &Config) -> Result<Target> {
    let selection = Selection::parse(Some(wire))?;
    Ok(config.select_over(&selection, None)?.target)
}
