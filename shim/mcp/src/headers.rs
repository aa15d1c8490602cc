//! The headers that go with a message.
//!
//! Up to revision 2025-11-25 they come from a session. From 2026-07-28 they repeat parts of the
//! message itself, for gateways to route by.

use std::collections::HashMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use serde_json::Value;

use crate::message::{Message, Params};

pub(crate) const SESSION_ID: HeaderName = HeaderName::from_static("mcp-session-id");
const REVISION: HeaderName = HeaderName::from_static("mcp-protocol-version");
const METHOD: HeaderName = HeaderName::from_static("mcp-method");
const NAME: HeaderName = HeaderName::from_static("mcp-name");

/// What marks a tool's property, in its schema, as one to repeat in a header.
const MIRROR_KEY: &str = "x-mcp-header";

/// What a value that is not plain ASCII is wrapped in.
const ENCODED_START: &str = "=?base64?";
const ENCODED_END: &str = "?=";

/// What the relay has learned that goes into later headers.
#[derive(Default)]
pub(crate) struct Context {
    pub(crate) session: Session,
    /// The revision that the last sessionless request named, since a notification names none.
    sessionless_revision: Option<String>,
    /// By tool.
    mirrors: HashMap<String, Vec<Mirror>>,
}

/// What `initialize` has agreed.
#[derive(Clone, Default)]
pub(crate) struct Session {
    pub(crate) id: Option<HeaderValue>,
    pub(crate) revision: Option<String>,
    /// The client's request, to send again if the server forgets the session.
    pub(crate) initialize: Option<Message>,
}

/// A tool's argument that is repeated in a header.
struct Mirror {
    /// A JSON pointer into the arguments.
    pointer: String,
    header: HeaderName,
}

impl Context {
    /// The headers for a message.
    pub(crate) fn headers_for(&mut self, message: &Message) -> HeaderMap {
        let params = message.params();
        if let Some(revision) = params.revision() {
            self.sessionless_revision = Some(revision.to_owned());
            return self.sessionless_headers(revision, message, &params);
        }

        let is_sessionless = self.session.initialize.is_none() && message.request_ids().is_empty();
        match &self.sessionless_revision {
            Some(revision) if is_sessionless => {
                self.sessionless_headers(revision, message, &params)
            }
            _ => self.session.headers(),
        }
    }

    /// Notes which arguments the tools in an answer to `tools/list` want repeated.
    pub(crate) fn learn_tools(&mut self, answer: &Message) {
        let tools = answer.value_at("/result/tools");

        for tool in tools.as_array().into_iter().flatten() {
            if let Some(name) = tool["name"].as_str() {
                self.mirrors
                    .insert(name.to_owned(), mirrors_in(&tool["inputSchema"], ""));
            }
        }
    }

    fn sessionless_headers(&self, revision: &str, message: &Message, params: &Params) -> HeaderMap {
        let mut headers = HeaderMap::new();
        insert(&mut headers, REVISION, revision);
        let Some(method) = message.method() else {
            return headers;
        };

        insert(&mut headers, METHOD, method);
        if let Some(name) = params.name.as_str().or(params.uri.as_str()) {
            insert(&mut headers, NAME, name);
        }

        let mirrors = params.name.as_str().and_then(|tool| self.mirrors.get(tool));
        if let Some(mirrors) = mirrors.filter(|it| method == "tools/call" && !it.is_empty()) {
            mirror_arguments(
                &mut headers,
                mirrors,
                &message.value_at("/params/arguments"),
            );
        }
        headers
    }
}

impl Session {
    pub(crate) fn headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        if let Some(id) = &self.id {
            headers.insert(SESSION_ID, id.clone());
        }
        if let Some(revision) = &self.revision {
            insert(&mut headers, REVISION, revision);
        }
        headers
    }
}

/// The marked properties of a schema, at any depth. `pointer` leads to the schema's own value.
fn mirrors_in(schema: &Value, pointer: &str) -> Vec<Mirror> {
    let mut mirrors = Vec::new();

    for (name, property) in schema["properties"].as_object().into_iter().flatten() {
        let pointer = format!("{pointer}/{}", name.replace('~', "~0").replace('/', "~1"));
        mirrors.extend(mirrors_in(property, &pointer));

        if let Some(suffix) = property[MIRROR_KEY].as_str()
            && let Ok(header) = HeaderName::try_from(format!("mcp-param-{suffix}"))
        {
            mirrors.push(Mirror { pointer, header });
        }
    }
    mirrors
}

fn mirror_arguments(headers: &mut HeaderMap, mirrors: &[Mirror], arguments: &Value) {
    for mirror in mirrors {
        let text = match arguments.pointer(&mirror.pointer) {
            Some(Value::String(text)) => text.clone(),
            Some(value @ (Value::Bool(_) | Value::Number(_))) => value.to_string(),
            _ => continue,
        };
        insert(headers, mirror.header.clone(), &text);
    }
}

/// Adds a header. One too many for the map is left out, and the server then refuses the request.
fn insert(headers: &mut HeaderMap, name: HeaderName, text: &str) {
    if let Ok(value) = HeaderValue::try_from(encode(text)) {
        let _ = headers.try_insert(name, value);
    }
}

/// The text as it is if a header keeps it so, and otherwise in base64.
fn encode(text: &str) -> String {
    let is_plain = text.chars().all(|it| matches!(it, ' '..='~')) && text.trim() == text;
    let looks_encoded = text.starts_with(ENCODED_START) && text.ends_with(ENCODED_END);
    if is_plain && !looks_encoded {
        return text.to_owned();
    }

    format!(
        "{ENCODED_START}{}{ENCODED_END}",
        BASE64_STANDARD.encode(text)
    )
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_call_repeats_its_marked_arguments() {
        let schema = json!({"properties": {
            "a/b": {"x-mcp-header": "Region"},
            "deep": {"properties": {"n": {"x-mcp-header": "N"}}},
            "absent": {"x-mcp-header": "Absent"},
            "bad": {"x-mcp-header": "a\r\nb"},
        }});
        let mut context = Context::default();
        context.learn_tools(&Message::of(
            &json!({"result": {"tools": [{"name": "t", "inputSchema": schema}]}}),
        ));

        let call = json!({"id": 1, "method": "tools/call", "params": {
            "name": "t",
            "arguments": {"a/b": "é\n", "deep": {"n": 7}, "bad": "x"},
            "_meta": {"io.modelcontextprotocol/protocolVersion": "2026-07-28"},
        }});
        let headers = context.headers_for(&Message::of(&call));

        assert_eq!(headers["mcp-param-region"], "=?base64?w6kK?=");
        assert_eq!(headers["mcp-param-n"], "7");
        assert_eq!(headers["mcp-name"], "t");
        assert_eq!(headers.len(), 5);
    }

    #[test]
    fn only_what_a_header_keeps_goes_as_it_is() {
        assert_eq!(encode("file:///a b"), "file:///a b");
        for text in [" a", "a\t", "=?base64?YQ==?="] {
            assert_ne!(encode(text), text);
        }
    }
}
