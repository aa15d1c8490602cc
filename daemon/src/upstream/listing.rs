//! Lists of orgs and workspaces, from an endpoint or a claim.

use authd_proto::v1::ListingEntry;
use authd_proto::{Error, Reason, Result, printable};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;

use super::http::configured;
use super::response::text;
use super::{Failure, HttpUpstream, Request};
use crate::config::{Listing, Provider};

const ESCAPED_IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

impl HttpUpstream {
    /// Lists the orgs, or with an `org`, its workspaces.
    pub(super) async fn fetch_listing(
        &self,
        provider: &Provider,
        org: Option<&str>,
        token: &SecretString,
    ) -> Result<Vec<ListingEntry>, Failure> {
        let (key, listing) = if org.is_some() {
            ("workspaces", &provider.workspaces)
        } else {
            ("orgs", &provider.orgs)
        };
        let unusable = |cause: &str| {
            Error::new(Reason::Config, format!("cannot list {key}: {cause}")).with_remedy(format!(
                "set `url`, `list` or `claim` under [provider.{}.{key}]",
                provider.name
            ))
        };
        if let Some(path) = &listing.claim {
            let jwt = authd_verify::peek(token.expose_secret())
                .ok_or_else(|| unusable("the token is opaque"))?;
            return Ok(authd_verify::claim(&jwt.claims, path)
                .map(|it| entries(it, listing))
                .unwrap_or_default());
        }
        let org = org.unwrap_or_default();
        if matches!(org, "." | "..") {
            return Err(Error::new(Reason::Usage, format!("`{org}` cannot be an org")).into());
        }
        let segment = utf8_percent_encode(org, ESCAPED_IN_PATH).to_string();
        let url = listing
            .url
            .as_ref()
            .map(|url| url.replace("{org}", &segment));
        let request = Request::get(configured(provider, &format!("{key}.url"), url.as_deref())?)
            .bearer(token);
        let shown = request.url().to_string();
        let answer = self.http.send(provider, &request).await?;
        if answer.status == 404 {
            return Err(unusable(&format!("there is nothing at {shown}")).into());
        }
        let body = answer.accept(std::slice::from_ref(token))?;
        let list = match (&listing.list, body.as_object()) {
            (Some(path), Some(fields)) => authd_verify::claim(fields, path),
            (None, Some(fields)) => fields
                .get(key)
                .or_else(|| fields.values().find(|value| value.is_array())),
            (_, None) => Some(&body).filter(|body| body.is_array()),
        };
        Ok(entries(
            list.ok_or_else(|| unusable(&format!("the reply from {shown} holds no list")))?,
            listing,
        ))
    }
}

/// Reads an array of objects or names, an object keyed by slug, or a single name.
fn entries(list: &Value, listing: &Listing) -> Vec<ListingEntry> {
    let entry = |known_as: Option<&str>, details: &Value| {
        let field = |path: &str| details.as_object().and_then(|fields| text(fields, path));
        let slug = field(&listing.slug).or(known_as.map(str::to_owned));
        let id = field(&listing.id).or(slug.clone())?;
        let roles = details
            .get("roles")
            .or(details.get("role"))
            .map(authd_verify::names)
            .unwrap_or_default();
        Some(ListingEntry {
            slug: printable(&slug.unwrap_or(id.clone())),
            id: printable(&id),
            name: printable(&field(&listing.name).unwrap_or_default()),
            roles: roles.iter().map(|role| printable(role)).collect(),
        })
    };
    match list {
        Value::Array(items) => items
            .iter()
            .filter_map(|item| entry(item.as_str(), item))
            .collect(),
        Value::Object(items) => items
            .iter()
            .filter_map(|(slug, details)| entry(Some(slug), details))
            .collect(),
        _ => authd_verify::names(list)
            .iter()
            .filter_map(|name| entry(Some(name), list))
            .collect(),
    }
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
