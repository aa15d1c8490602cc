//! Text that comes from outside.

/// Replaces whatever could move a cursor, split a line or reorder text with U+FFFD.
pub fn printable(text: &str) -> String {
    if is_plain_ascii(text) {
        return text.to_owned();
    }
    text.replace(|character| !is_printable(character), "\u{fffd}")
}

/// Most text is, and is so known to be printable without being decoded.
fn is_plain_ascii(text: &str) -> bool {
    text.bytes().all(|byte| matches!(byte, b' '..=b'~'))
}

/// Whether a character can neither move a cursor, split a line nor reorder text.
pub fn is_printable(character: char) -> bool {
    !character.is_control()
        && !matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Reads an environment variable, trimmed. An empty one counts as unset.
pub fn env_var(name: &str) -> Option<String> {
    let value = std::env::var_os(name)?.to_string_lossy().trim().to_owned();
    (!value.is_empty()).then_some(value)
}

/// The 64-bit FNV-1a hash. It protects nothing. Programs of different releases compare its
/// results, so it must never change.
pub fn fnv1a(text: &str) -> u64 {
    const OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
    const PRIME: u64 = 0x0100_0000_01b3;

    text.bytes().fold(OFFSET_BASIS, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(PRIME)
    })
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
