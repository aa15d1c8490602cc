//! Lists of orgs and workspaces, from an endpoint or a claim.

use authd_proto::v1::ListingEntry;
use authd_proto::{Error, Reason, Result, printable};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use url::Url;

use super::http::configured;
use super::{Endpoint, Failure, HttpUpstream, Request};
use crate::config::{Listing, NonBlank, Provider};
use crate::json::text;

const ESCAPED_IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// Which list is meant.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum List {
    Orgs,
    WorkspacesOf(NonBlank),
}

impl List {
    pub(crate) fn settings<'a>(&self, provider: &'a Provider) -> &'a Listing {
        match self {
            Self::Orgs => &provider.orgs,
            Self::WorkspacesOf(_) => &provider.workspaces,
        }
    }

    /// The name of its table in the config.
    fn key(&self) -> &'static str {
        match self {
            Self::Orgs => "orgs",
            Self::WorkspacesOf(_) => "workspaces",
        }
    }

    fn url(&self, provider: &Provider) -> Result<Url> {
        let org = match self {
            Self::Orgs => "",
            Self::WorkspacesOf(org) => org,
        };
        if matches!(org, "." | "..") {
            return Err(Error::new(
                Reason::Usage,
                format!("`{org}` cannot be an org"),
            ));
        }

        let segment = utf8_percent_encode(org, ESCAPED_IN_PATH).to_string();
        let template = self.settings(provider).url.as_ref();
        let url = template.map(|url| url.replace("{org}", &segment));
        configured(provider, &format!("{}.url", self.key()), url.as_deref())
    }

    /// Finds the array in a response's body.
    fn find_in<'a>(&self, provider: &Provider, body: &'a Value) -> Option<&'a Value> {
        let Some(fields) = body.as_object() else {
            return Some(body).filter(|body| body.is_array());
        };

        match &self.settings(provider).list {
            Some(path) => authd_verify::claim(fields, path),
            None => fields
                .get(self.key())
                .or_else(|| fields.values().find(|value| value.is_array())),
        }
    }

    fn unusable(&self, provider: &Provider, cause: &str) -> Error {
        let key = self.key();
        Error::new(Reason::Config, format!("cannot list {key}: {cause}")).with_remedy(format!(
            "name the list's address with {}; if it is in a field of the reply or in a claim, set \
             `{key}.list` or `{key}.claim` in the same way",
            provider.setter(&format!("{key}.url=URL"))
        ))
    }
}

impl HttpUpstream {
    pub(super) async fn fetch_listing(
        &self,
        provider: &Provider,
        list: &List,
        token: &SecretString,
    ) -> Result<Vec<ListingEntry>, Failure> {
        let settings = list.settings(provider);
        if let Some(path) = &settings.claim {
            let jwt = authd_verify::peek(token.expose_secret())
                .ok_or_else(|| list.unusable(provider, "the token is opaque"))?;
            let claim = authd_verify::claim(&jwt.claims, path).unwrap_or(&Value::Null);
            return Ok(entries(claim, settings));
        }

        let url = list.url(provider)?;
        let request = Request::get(url.clone()).bearer(token);
        let response = self.http.send(provider, &request).await?;
        if response.status == 404 {
            let cause = format!("there is nothing at {url}");
            return Err(list.unusable(provider, &cause).into());
        }

        let body = response.accept(Endpoint::Other, std::slice::from_ref(token))?;
        let Some(found) = list.find_in(provider, &body) else {
            let cause = format!("the reply from {url} holds no list");
            return Err(list.unusable(provider, &cause).into());
        };
        Ok(entries(found, settings))
    }
}

/// Reads an array of objects or names, an object keyed by slug, or a single name.
fn entries(list: &Value, settings: &Listing) -> Vec<ListingEntry> {
    match list {
        Value::Array(items) => items
            .iter()
            .filter_map(|item| entry(item.as_str(), item, settings))
            .collect(),
        Value::Object(items) => items
            .iter()
            .filter_map(|(slug, details)| entry(Some(slug), details, settings))
            .collect(),
        _ => authd_verify::names(list)
            .iter()
            .filter_map(|name| entry(Some(name), list, settings))
            .collect(),
    }
}

/// Reads one entry. `known_as` is its slug if its `details` have none.
fn entry(known_as: Option<&str>, details: &Value, settings: &Listing) -> Option<ListingEntry> {
    let field = |path: &str| text(details.as_object()?, path);
    let slug = field(&settings.slug).or(known_as.map(str::to_owned));
    let id = field(&settings.id).or(slug.clone())?;

    let roles = details.get("roles").or(details.get("role"));
    let roles = roles.map(authd_verify::names).unwrap_or_default();

    Some(ListingEntry {
        slug: printable(slug.as_ref().unwrap_or(&id)),
        id: printable(&id),
        name: printable(&field(&settings.name).unwrap_or_default()),
        roles: roles.iter().map(|role| printable(role)).collect(),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_shape_of_list_gives_id_and_slug() {
        for (list, id) in [
            (json!([{ "id": 7, "slug": "acme" }, { "neither": 1 }]), "7"),
            (json!({ "acme": { "id": "7" } }), "7"),
            (json!(["acme"]), "acme"),
            (json!("acme"), "acme"),
            (json!("[\"acme\"]"), "acme"),
        ] {
            let found: Vec<_> = entries(&list, &Listing::default())
                .into_iter()
                .map(|e| (e.id, e.slug))
                .collect();
            assert_eq!(found, [(id.to_owned(), "acme".to_owned())], "{list}");
        }
    }
}
