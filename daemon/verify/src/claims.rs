//! Reading claims in the shapes that providers give them.

use std::collections::HashSet;

use serde_json::Value;

/// A JWT's header or payload.
pub type Claims = serde_json::Map<String, Value>;

/// Finds a claim by its literal name, or else by a dotted path such as `realm_access.roles`.
///
/// A step of the path may itself hold dots, as in `resource_access.api.example.com.roles`. `null` is absent.
pub fn claim<'a>(claims: &'a Claims, path: &str) -> Option<&'a Value> {
    claims
        .get(path)
        .filter(|value| !value.is_null())
        .or_else(|| {
            path.rmatch_indices('.').find_map(|(dot, _)| {
                claim(claims.get(&path[..dot])?.as_object()?, &path[dot + 1..])
            })
        })
}

/// The distinct names in a claim: an array, a single name, an object's keys, or JSON for these in a string.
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

pub(crate) fn text<'a>(claims: &'a Claims, name: &str) -> Option<&'a str> {
    claims.get(name)?.as_str()
}

pub(crate) fn distinct(names: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut seen = HashSet::new();
    names
        .into_iter()
        .filter(|name| !name.is_empty() && seen.insert(name.clone()))
        .collect()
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
