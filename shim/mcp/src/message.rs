//! A JSON-RPC message, kept as the text that it came in. Only its envelope is read.

use authd_client::{Error, Reason};
use serde::Deserialize;
use serde_json::{Value, json};

/// The longest line, event or reply that is relayed.
pub const MAX_MESSAGE_BYTES: usize = 32 * 1024 * 1024;

/// Where a request of revision 2026-07-28 or later names its revision, under `params._meta`.
const REVISION_KEY: &str = "io.modelcontextprotocol/protocolVersion";

const PARSE_ERROR: i32 = -32700;
const INTERNAL_ERROR: i32 = -32603;

/// One message, or a batch of them.
#[derive(Clone, Debug)]
pub struct Message {
    text: String,
    envelopes: Vec<Envelope>,
}

/// The parts of a request's `params` that decide how it travels.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Params {
    #[serde(rename = "_meta")]
    pub(crate) meta: Value,
    pub(crate) name: Value,
    pub(crate) uri: Value,
    #[serde(rename = "requestId")]
    pub(crate) request_id: Value,
}

/// What tells messages apart. A request has an id and a method,
/// a notification no id, and a response no method.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Envelope {
    id: Value,
    method: Option<String>,
    error: Value,
}

#[derive(Deserialize)]
struct WithParams {
    params: Params,
}

impl Message {
    /// Reads a JSON object, or an array of them. The text is put on one line.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let text = std::str::from_utf8(bytes).ok()?;
        let text = text.trim_start_matches('\u{feff}').trim();

        let envelopes = match text.chars().next()? {
            '{' => vec![serde_json::from_str(text).ok()?],
            '[' => serde_json::from_str(text).ok()?,
            _ => return None,
        };

        // In valid JSON, a raw line break can only be white space.
        let text = text.replace(['\r', '\n'], " ");
        Some(Self { text, envelopes })
    }

    /// The message's text, which holds no line break.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// A message of the relay's own.
    pub(crate) fn of(json: &Value) -> Self {
        let envelope = Envelope::deserialize(json).unwrap_or_default();

        Self {
            text: json.to_string(),
            envelopes: vec![envelope],
        }
    }

    /// The answer to a request that failed, with the remedy in its text.
    pub(crate) fn failure(id: &Value, error: &Error) -> Self {
        let error = json!({
            "code": INTERNAL_ERROR,
            "message": format!("authd: {}", error.with_remedy_inline()),
            "data": { "reason": error.reason().name() },
        });
        Self::error(id, &error)
    }

    /// The answer to a line whose id cannot be told.
    pub(crate) fn unreadable(cause: &str) -> Self {
        let error = json!({ "code": PARSE_ERROR, "message": format!("authd: {cause}") });
        Self::error(&Value::Null, &error)
    }

    pub(crate) fn error(id: &Value, error: &Value) -> Self {
        Self::of(&json!({ "jsonrpc": "2.0", "id": id, "error": error }))
    }

    /// The method of a single request or notification.
    pub(crate) fn method(&self) -> Option<&str> {
        match self.envelopes.as_slice() {
            [only] => only.method.as_deref(),
            _ => None,
        }
    }

    /// The ids that need an answer.
    pub(crate) fn request_ids(&self) -> Vec<Value> {
        let requests = self
            .envelopes
            .iter()
            .filter(|it| it.method.is_some() && !it.id.is_null());
        requests.map(|request| request.id.clone()).collect()
    }

    pub(crate) fn answers(&self, id: &Value) -> bool {
        self.envelopes
            .iter()
            .any(|it| it.method.is_none() && it.id == *id)
    }

    pub(crate) fn has_only_responses(&self) -> bool {
        self.envelopes.iter().all(|it| it.method.is_none())
    }

    /// The code of an error response.
    pub(crate) fn error_code(&self) -> Option<i64> {
        self.envelopes.first()?.error["code"].as_i64()
    }

    pub(crate) fn params(&self) -> Params {
        let parsed = serde_json::from_str::<WithParams>(&self.text);
        parsed.map(|message| message.params).unwrap_or_default()
    }

    /// The value at a JSON pointer, or null. This parses the whole message.
    pub(crate) fn value_at(&self, pointer: &str) -> Value {
        let mut json: Value = serde_json::from_str(&self.text).unwrap_or_default();
        json.pointer_mut(pointer)
            .map(Value::take)
            .unwrap_or_default()
    }
}

impl Params {
    /// The revision that the request names, which only one that needs no session does.
    pub(crate) fn revision(&self) -> Option<&str> {
        self.meta[REVISION_KEY].as_str()
    }
}

/// The error for something that is longer than [`MAX_MESSAGE_BYTES`].
pub(crate) fn too_long(what: &str) -> Error {
    let message = format!("{what} is longer than the limit of {MAX_MESSAGE_BYTES} bytes");
    Error::new(Reason::LimitExceeded, message).with_remedy("ask for less at a time")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_keeps_every_byte_but_its_line_breaks() {
        let text = r#"{"z":1e400, "id":7,"result":{"half":"\ud800","n":12345678901234567890123}}"#;
        assert_eq!(Message::parse(text.as_bytes()).unwrap().text(), text);

        let indented = Message::parse(b"{\r\n \"id\": 1\n}\n").unwrap();
        assert_eq!(indented.text(), "{   \"id\": 1 }");
    }

    #[test]
    fn a_batch_needs_an_answer_for_each_request() {
        let batch = br#"[{"id":1,"method":"a"},{"method":"b"},{"id":"1","result":{}}]"#;
        let batch = Message::parse(batch).unwrap();

        assert_eq!(batch.request_ids(), [json!(1)]);
        assert!(batch.answers(&json!("1")) && !batch.answers(&json!(1)));
    }

    #[test]
    fn anything_else_is_no_message() {
        for text in ["", "7", "\"a\"", "{", "{} {}", "<html>", "{\"a\":\"b\nc\"}"] {
            assert!(Message::parse(text.as_bytes()).is_none(), "{text}");
        }
    }
}
