//! What a token is for, in values that cannot be blank.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

/// Text with at least one visible character, no control character, and no space at either end.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct NonBlank(Arc<str>);

/// Why text cannot be a [`NonBlank`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BadValue {
    Blank,
    ControlCharacter,
}

impl NonBlank {
    pub(crate) fn new(text: &str) -> Result<Self, BadValue> {
        let text = text.trim();
        if text.is_empty() {
            return Err(BadValue::Blank);
        }
        if text.contains(char::is_control) {
            return Err(BadValue::ControlCharacter);
        }
        Ok(Self(text.into()))
    }

    /// The value as the API sends it, where an empty string means "not set".
    pub(crate) fn to_wire(value: Option<&Self>) -> String {
        value.map_or("", Self::deref).to_owned()
    }
}

impl Deref for NonBlank {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for NonBlank {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self)
    }
}

impl fmt::Display for BadValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Blank => "is blank",
            Self::ControlCharacter => "holds a control character",
        })
    }
}

/// OAuth scopes, sorted and without repeats, so that equal requests share a token.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Scopes(Vec<String>);

impl Scopes {
    /// Reads items that each hold one scope or more, with spaces or commas between them.
    pub(crate) fn new(items: &[String]) -> Result<Self, BadValue> {
        let mut scopes: Vec<String> = Vec::new();
        for item in items {
            let words = super::Words::split([item]);
            if words.is_empty() {
                return Err(BadValue::Blank);
            }
            if item.trim().contains(char::is_control) {
                return Err(BadValue::ControlCharacter);
            }
            scopes.extend_from_slice(&words);
        }

        scopes.sort();
        scopes.dedup();
        Ok(Self(scopes))
    }
}

impl Deref for Scopes {
    type Target = [String];

    fn deref(&self) -> &[String] {
        &self.0
    }
}

/// What a token is for. With nothing set, it is the login's own token.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Target {
    pub org: Option<NonBlank>,
    pub audience: Option<NonBlank>,
    pub resource: Option<NonBlank>,
    pub scopes: Scopes,
}

impl Target {
    pub(crate) fn of_org(org: NonBlank) -> Self {
        Self {
            org: Some(org),
            ..Self::default()
        }
    }

    pub(crate) fn is_login(&self) -> bool {
        self.org.is_none() && !self.names_an_api() && self.scopes.is_empty()
    }

    /// The audience and the resource, which both name an API.
    pub(crate) fn apis(&self) -> impl Iterator<Item = &NonBlank> {
        self.audience.iter().chain(&self.resource)
    }

    pub(crate) fn names_an_api(&self) -> bool {
        self.audience.is_some() || self.resource.is_some()
    }

    /// Whether it names an API, and neither an org nor a scope.
    pub(crate) fn is_only_an_api(&self) -> bool {
        self.names_an_api() && self.org.is_none() && self.scopes.is_empty()
    }

    /// A target from text that is known to be good, with `""` for what is not set.
    #[cfg(test)]
    pub(crate) fn of(org: &str, audience: &str, scopes: &str) -> Self {
        Self {
            org: NonBlank::new(org).ok(),
            audience: NonBlank::new(audience).ok(),
            resource: None,
            scopes: Scopes::new(&[scopes.to_owned()]).unwrap_or_default(),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_login() {
            return f.write_str("the login itself");
        }

        let mut parts: Vec<String> = Vec::new();
        for (name, value) in [
            ("org", &self.org),
            ("audience", &self.audience),
            ("resource", &self.resource),
        ] {
            if let Some(value) = value {
                parts.push(format!("{name} `{value}`"));
            }
        }
        if !self.scopes.is_empty() {
            parts.push(format!("scope `{}`", self.scopes.join(" ")));
        }
        f.write_str(&parts.join(", "))
    }
}
