//! `WWW-Authenticate` challenges (RFC 9110, section 11).

/// A parameter of the first `Bearer` challenge that has it.
pub(crate) fn bearer_parameter(header: &str, wanted: &str) -> Option<String> {
    let mut is_bearer = false;
    for item in split_outside_quotes(header) {
        let (head, value) = item
            .split_once('=')
            .map_or((item, None), |(head, value)| (head, Some(value.trim())));
        // An item is `scheme`, `scheme name=value` or `name=value`.
        let mut words = head.split_whitespace();
        let name = if value.is_some() {
            words.next_back()
        } else {
            None
        };
        if let Some(scheme) = words.next() {
            is_bearer = scheme.eq_ignore_ascii_case("bearer");
        }
        if is_bearer && name.is_some_and(|name| name.eq_ignore_ascii_case(wanted)) {
            return value.map(unquote);
        }
    }
    None
}

fn split_outside_quotes(header: &str) -> impl Iterator<Item = &str> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    header.split(move |c: char| {
        let was_escaped = std::mem::take(&mut is_escaped);
        match c {
            _ if was_escaped => {}
            '\\' => is_escaped = is_quoted,
            '"' => is_quoted = !is_quoted,
            _ => return c == ',' && !is_quoted,
        }
        false
    })
}

fn unquote(value: &str) -> String {
    let Some(mut rest) = value.strip_prefix('"').map(str::chars) else {
        return value.to_owned();
    };
    std::iter::from_fn(|| match rest.next()? {
        '\\' => rest.next(),
        '"' => None,
        c => Some(c),
    })
    .collect()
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
