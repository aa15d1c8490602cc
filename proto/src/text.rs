//! Text that comes from outside.

/// Replaces whatever could move a cursor, split a line or reorder text with U+FFFD.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|c| {
            if is_disruptive(c) {
                char::REPLACEMENT_CHARACTER
            } else {
                c
            }
        })
        .collect()
}

/// Reads an environment variable, trimmed. An empty one counts as unset.
pub fn env_var(name: &str) -> Option<String> {
    let value = std::env::var_os(name)?;
    Some(value.to_string_lossy().trim().to_owned()).filter(|value| !value.is_empty())
}

fn is_disruptive(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

#[cfg(test)]
mod tests {
    #[test]
    fn escapes_and_line_breaks_are_replaced() {
        assert_eq!(
            super::printable("é\x1b[2J\n\u{9b}\u{2028}\u{202e}z"),
            "é\u{fffd}[2J����z"
        );
    }
}
