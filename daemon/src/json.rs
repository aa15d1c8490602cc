//! Reading JSON from providers, who send the same value in many forms.

use serde_json::Value;

/// The fields of a JSON object.
pub(crate) type JsonObject = serde_json::Map<String, Value>;

/// The fields of a value. Anything but an object has none.
pub(crate) fn fields(value: Value) -> JsonObject {
    match value {
        Value::Object(fields) => fields,
        _ => JsonObject::new(),
    }
}

/// The string at a dotted path, or a number as a string. A blank string counts as absent.
pub(crate) fn text(fields: &JsonObject, path: &str) -> Option<String> {
    match authd_verify::claim(fields, path)? {
        Value::String(text) => Some(text.trim().to_owned()).filter(|text| !text.is_empty()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

/// The whole number at a dotted path, sent as a number, a fraction or a string.
#[allow(
    clippy::cast_possible_truncation,
    reason = "the cast drops the fraction and saturates, as wanted"
)]
pub(crate) fn integer(fields: &JsonObject, path: &str) -> Option<i64> {
    let number: f64 = text(fields, path)?.parse().ok()?;
    number.is_finite().then_some(number as i64)
}
