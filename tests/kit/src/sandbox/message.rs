//! Requests and replies, as hooks see them.

use std::time::Instant;

use serde_json::{Value, json};
use url::form_urlencoded;

/// A request that the sandbox received.
#[derive(Clone, Debug)]
pub struct Request {
    /// Such as `POST`.
    pub method: String,
    /// The path, without the query.
    pub path: String,
    /// The raw query, or "".
    pub query: String,
    /// Names are in lower case.
    pub headers: Vec<(String, String)>,
    /// The body.
    pub body: String,
    /// When it arrived.
    pub at: Instant,
}

/// A reply to send.
#[derive(Clone, Debug)]
pub struct Reply {
    /// The status code.
    pub status: u16,
    /// Names are in lower case.
    pub headers: Vec<(String, String)>,
    /// The body.
    pub body: String,
    /// What turns the body into bytes, in place of UTF-8.
    pub encoder: Option<fn(&str) -> Vec<u8>>,
}

impl Request {
    /// A header's value.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find(|(key, _)| key.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.as_str())
    }

    /// The token in `Authorization: Bearer`.
    pub fn bearer(&self) -> Option<&str> {
        self.header("authorization")?.strip_prefix("Bearer ")
    }

    /// The first value of a parameter, from the form or JSON body, else from the query.
    pub fn param(&self, name: &str) -> Option<String> {
        self.params(name).into_iter().next()
    }

    /// Every value of a parameter.
    pub fn params(&self, name: &str) -> Vec<String> {
        let in_json = self.json()[name].as_str().map(str::to_owned);
        let form = if self.is_form() {
            self.body.as_str()
        } else {
            ""
        };
        let pairs = [form, &self.query]
            .into_iter()
            .flat_map(|text| form_urlencoded::parse(text.as_bytes()));
        let values = pairs
            .filter(|(key, _)| key == name)
            .map(|(_, value)| value.into_owned());
        in_json.into_iter().chain(values).collect()
    }

    /// The body as JSON, or `null`.
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_default()
    }

    pub(super) fn form(path: &str, fields: &[(&str, &str)]) -> Self {
        Self {
            method: "POST".into(),
            path: path.into(),
            query: String::new(),
            headers: vec![("content-type".into(), FORM.into())],
            body: encode_form(fields),
            at: Instant::now(),
        }
    }

    fn is_form(&self) -> bool {
        self.header("content-type")
            .is_some_and(|kind| kind.starts_with(FORM))
    }
}

impl Reply {
    /// A reply with no body.
    pub fn status(status: u16) -> Self {
        Self {
            status,
            headers: Vec::new(),
            body: String::new(),
            encoder: None,
        }
    }

    /// A reply of any content type.
    pub fn text(status: u16, content_type: &str, body: impl Into<String>) -> Self {
        Self {
            body: body.into(),
            ..Self::status(status)
        }
        .header("content-type", content_type)
    }

    /// A JSON reply.
    #[allow(
        clippy::needless_pass_by_value,
        reason = "callers write `json!(...)` in place"
    )]
    pub fn json(status: u16, body: Value) -> Self {
        Self::text(status, "application/json", body.to_string())
    }

    /// A form-encoded reply.
    pub fn form(status: u16, fields: &[(&str, &str)]) -> Self {
        Self::text(status, FORM, encode_form(fields))
    }

    /// An HTML page.
    pub fn html(status: u16, body: &str) -> Self {
        Self::text(status, "text/html", body)
    }

    /// An OAuth error, such as `invalid_grant`.
    pub fn error(status: u16, error: &str, description: &str) -> Self {
        Self::json(
            status,
            json!({"error": error, "error_description": description}),
        )
    }

    /// A redirect that keeps the method and body.
    pub fn redirect(location: &str) -> Self {
        Self::status(307).header("location", location)
    }

    /// Sets a header.
    #[must_use]
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers
            .retain(|(key, _)| !key.eq_ignore_ascii_case(name));
        self.headers
            .push((name.to_ascii_lowercase(), value.to_owned()));
        self
    }

    /// The body as JSON, or `null`.
    pub fn body_json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_default()
    }

    /// Edits the JSON body. A top-level field set to `null` is removed.
    pub fn edit_json(&mut self, edit: impl FnOnce(&mut Value)) {
        self.body = edited(self.body_json(), edit).to_string();
    }
}

const FORM: &str = "application/x-www-form-urlencoded";

/// `value` after `edit`, without its top-level nulls.
pub(super) fn edited(mut value: Value, edit: impl FnOnce(&mut Value)) -> Value {
    edit(&mut value);
    if let Some(fields) = value.as_object_mut() {
        fields.retain(|_, field| !field.is_null());
    }
    value
}

fn encode_form(fields: &[(&str, &str)]) -> String {
    form_urlencoded::Serializer::new(String::new())
        .extend_pairs(fields)
        .finish()
}
