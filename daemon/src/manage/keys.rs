//! `provider set` and `profile set`: changing some keys of a table that exists.

use authd_proto::v1::{SetKeysRequest, SetKeysResponse};
use authd_proto::{Error, Reason, Result, printable};
use toml_edit::{DocumentMut, Value};

use super::{ProfileEditor, ProviderEditor};
use crate::config::{Provider, edit};
use crate::store::Binding;

impl ProviderEditor {
    pub(crate) fn set(&self, request: &SetKeysRequest) -> Result<SetKeysResponse> {
        let name = &request.name;
        let mut warnings: Vec<String> = Vec::new();

        let draft = self.config.draft(|document, config| {
            config.provider(name)?;

            // Otherwise the next login might register a new client in place of the person's own.
            let sets = |key: &str| request.settings.contains_key(key);
            if sets("client_id") && !sets("registered") {
                edit::unset(document, &["provider", name, "registered"]);
            }

            warnings = change_keys(document, ["provider", name], request)?;
            Ok(())
        })?;

        let before = draft.config_before.provider(name)?;
        let after = draft.config.provider(name)?;
        warnings.extend(login_warning(before, after));

        self.config.save(&draft)?;
        Ok(SetKeysResponse {
            changed: draft.is_changed,
            warnings,
        })
    }
}

impl ProfileEditor {
    pub(crate) fn set(&self, request: &SetKeysRequest) -> Result<SetKeysResponse> {
        let name = &request.name;
        check_none_blank(request)?;
        let mut warnings: Vec<String> = Vec::new();

        let draft = self.config.draft(|document, config| {
            config.profile(name)?;
            warnings = change_keys(document, ["profile", name], request)?;
            Ok(())
        })?;
        draft.config.profile(name)?.check_usable(name)?;

        self.config.save(&draft)?;
        Ok(SetKeysResponse {
            changed: draft.is_changed,
            warnings,
        })
    }
}

/// Applies a request to a table. Returns a warning for each key that was not there to remove.
fn change_keys(
    document: &mut DocumentMut,
    table: [&str; 2],
    request: &SetKeysRequest,
) -> Result<Vec<String>> {
    let path_of = |key| -> Vec<&str> { table.into_iter().chain(str::split(key, '.')).collect() };
    let mut warnings: Vec<String> = Vec::new();

    for key in &request.unset {
        let was_set = edit::unset(document, &path_of(key));
        if !was_set {
            warnings.push(printable(&format!("`{key}` was not set")));
        }
    }

    let mut settings: Vec<(&String, &String)> = request.settings.iter().collect();
    settings.sort();
    for (key, value) in settings {
        edit::set(document, &path_of(key), edit::typed(value))?;
    }
    Ok(warnings)
}

/// `org="$UNSET"` must not leave a profile that gives a broader token, or none.
fn check_none_blank(request: &SetKeysRequest) -> Result<()> {
    let mut settings = request.settings.iter();
    let Some((key, _)) = settings.find(|(_, value)| holds_blank(value)) else {
        return Ok(());
    };

    let name = &request.name;
    let remedy = format!("give a value, or run `auth-client profile set {name} --unset {key}`");
    Err(Error::new(Reason::Usage, format!("the value for `{key}` is blank")).with_remedy(remedy))
}

/// Whether a typed value names nothing, or is an array with such an item.
fn holds_blank(value: &str) -> bool {
    let is_blank = |text: &str| text.chars().all(|it| it.is_whitespace() || it == ',');

    match edit::typed(value) {
        Value::Array(items) => items.iter().filter_map(Value::as_str).any(is_blank),
        _ => is_blank(value),
    }
}

/// Says so if a login that was made before the change cannot be used after it.
fn login_warning(before: &Provider, after: &Provider) -> Option<String> {
    // A login is bound to the endpoint that discovery gave, which only its record knows.
    let names_endpoint = before.renewal_endpoint().is_none() && after.renewal_endpoint().is_some();
    let made_with = match Binding::of(before).conflict(after) {
        Some(setting) => format!("the old {setting}"),
        None if names_endpoint => "another token endpoint".to_owned(),
        None => return None,
    };

    Some(format!(
        "a login made with {made_with} is kept, but not used; to make a new one, {}",
        after.login_remedy()
    ))
}
