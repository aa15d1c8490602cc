//! `WWW-Authenticate` challenges (RFC 9110, section 11).

/// A parameter of the first `Bearer` challenge that has it.
pub fn bearer_parameter(header: &str, wanted: &str) -> Option<String> {
    let mut is_bearer = false;

    for item in split_outside_quotes(header) {
        let item = Item::parse(item);
        if let Some(scheme) = item.scheme {
            is_bearer = scheme.eq_ignore_ascii_case("bearer");
        }

        if let Some((name, value)) = item.parameter
            && is_bearer
            && name.eq_ignore_ascii_case(wanted)
        {
            return Some(unquote(value));
        }
    }
    None
}

/// What stands between two commas: `scheme`, `scheme name=value` or `name=value`.
struct Item<'a> {
    scheme: Option<&'a str>,
    parameter: Option<(&'a str, &'a str)>,
}

impl<'a> Item<'a> {
    fn parse(text: &'a str) -> Self {
        let Some((head, value)) = text.split_once('=') else {
            return Self {
                scheme: text.split_whitespace().next(),
                parameter: None,
            };
        };

        let mut words = head.split_whitespace();
        let parameter = words.next_back().map(|name| (name, value.trim()));
        Self {
            scheme: words.next(),
            parameter,
        }
    }
}

fn split_outside_quotes(header: &str) -> impl Iterator<Item = &str> {
    #[derive(Clone, Copy, PartialEq)]
    enum Place {
        Outside,
        InQuotes,
        AfterBackslash,
    }

    let mut place = Place::Outside;
    header.split(move |character: char| {
        place = match (place, character) {
            (Place::Outside, '"') | (Place::AfterBackslash, _) => Place::InQuotes,
            (Place::InQuotes, '"') => Place::Outside,
            (Place::InQuotes, '\\') => Place::AfterBackslash,
            (same, _) => same,
        };
        character == ',' && place == Place::Outside
    })
}

fn unquote(value: &str) -> String {
    let Some(quoted) = value.strip_prefix('"') else {
        return value.to_owned();
    };

    let mut text = String::new();
    let mut characters = quoted.chars();
    while let Some(character) = characters.next() {
        match character {
            '"' => break,
            '\\' => text.extend(characters.next()),
            other => text.push(other),
        }
    }
    text
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_parameter_is_found_only_in_a_bearer_challenge() {
        for (header, expected) in [
            (
                r#"Bearer link="https://a.test/x?a=1,b""#,
                Some("https://a.test/x?a=1,b"),
            ),
            (
                r#"Basic realm="x", link="no", bearer realm="a, \"b\"", LINK = yes"#,
                Some("yes"),
            ),
            (r#"Negotiate abc==, Bearer, link="a\"b""#, Some("a\"b")),
            (r#"Bearer realm="x, link=\"no\"""#, None),
            (r#"Bearer realm="x", DPoP link="no""#, None),
            ("", None),
        ] {
            assert_eq!(
                super::bearer_parameter(header, "link").as_deref(),
                expected,
                "{header}"
            );
        }
    }
}
