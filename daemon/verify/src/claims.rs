//! Reading claims in the shapes that providers give them.

use std::collections::HashSet;

use serde_json::Value;

/// Any JSON object, such as a JWKS, an issuer's metadata or a token reply.
pub type JsonObject = serde_json::Map<String, Value>;

/// A JWT's payload.
pub type Claims = JsonObject;

/// Finds a member by its literal name, or else by a dotted path such as `realm_access.roles`.
///
/// A step of the path may itself hold dots, as in `resource_access.api.example.com.roles`.
/// A member that is `null` counts as absent.
pub fn claim<'a>(object: &'a JsonObject, path: &str) -> Option<&'a Value> {
    if let Some(value) = object.get(path).filter(|value| !value.is_null()) {
        return Some(value);
    }

    path.rmatch_indices('.').find_map(|(dot, _)| {
        let inner = object.get(&path[..dot])?.as_object()?;
        claim(inner, &path[dot + 1..])
    })
}

/// The distinct names in a claim: an array, a single name, an object's keys, or JSON for one of
/// these inside a string.
pub fn names(value: &Value) -> Vec<String> {
    let embedded: Option<Value> = value
        .as_str()
        .filter(|text| text.trim_start().starts_with(['[', '{', '"']))
        .and_then(|text| serde_json::from_str(text).ok());

    match embedded.as_ref().unwrap_or(value) {
        Value::Array(items) => distinct(items.iter().filter_map(scalar)),
        Value::Object(entries) => distinct(entries.keys().cloned()),
        single => distinct(scalar(single)),
    }
}

/// Whether `group` is `pattern`, or lies below a `pattern` that ends in `/`. Case matters.
pub fn group_matches(pattern: &str, group: &str) -> bool {
    if pattern.ends_with('/') {
        group.starts_with(pattern)
    } else {
        group == pattern
    }
}

/// A string, or a whole number as text: some providers number their users and groups.
pub(crate) fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) if !text.is_empty() => Some(text.clone()),
        Value::Number(number) if !number.is_f64() => Some(number.to_string()),
        _ => None,
    }
}

pub(crate) fn text<'a>(object: &'a JsonObject, name: &str) -> Option<&'a str> {
    object.get(name)?.as_str()
}

/// The client that a token was issued to.
pub(crate) fn client_of(claims: &Claims) -> Option<&str> {
    ["azp", "client_id", "cid", "appid"]
        .iter()
        .find_map(|name| text(claims, name))
}

/// The names that are not empty, each once, in their first order.
pub(crate) fn distinct(names: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut seen = HashSet::new();
    let mut kept = Vec::new();

    for name in names.into_iter().filter(|name| !name.is_empty()) {
        let is_new = seen.insert(name.clone());
        if is_new {
            kept.push(name);
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_literal_name_beats_a_path() {
        let claims = json!({"a.b": 1, "a": {"b": 2, "c": 3, "x.y": {"z": 4}}, "n": null});
        let find = |path: &str| claim(claims.as_object().unwrap(), path).and_then(Value::as_i64);
        assert_eq!(
            [find("a.b"), find("a.c"), find("a.x.y.z")],
            [Some(1), Some(3), Some(4)]
        );
        for absent in ["n", "a.", ".", "", "a.c.d"] {
            assert_eq!(claim(claims.as_object().unwrap(), absent), None, "{absent}");
        }
    }

    #[test]
    fn names_come_in_every_shape() {
        for shape in [
            json!(["a", "b", "a", "", null, {"id": 1}]),
            json!(r#" ["a","b"]"#),
            json!({"a": {}, "b": 1}),
        ] {
            assert_eq!(names(&shape), ["a", "b"], "{shape}");
        }
        assert_eq!(names(&json!("Domain Users, EU")), ["Domain Users, EU"]);
        assert_eq!(names(&json!("[ops]")), ["[ops]"]);
        assert_eq!(names(&json!([42])), ["42"]);
        assert!(names(&json!(true)).is_empty());
    }

    #[test]
    fn a_prefix_stops_at_its_slash() {
        assert!(group_matches("/eng/", "/eng/a") && group_matches("/eng", "/eng"));
        for (pattern, group) in [
            ("/eng/", "/engineering"),
            ("/eng/", "/eng"),
            ("/eng", "/eng/a"),
            ("a", "A"),
        ] {
            assert!(!group_matches(pattern, group), "{pattern} {group}");
        }
    }
}
