//! What the edits of files with one `KEY=VALUE` on each line share.

/// The key and value of a line, each trimmed.
pub(super) fn split(line: &str) -> Option<(&str, &str)> {
    let (key, value) = line.split_once('=')?;
    Some((key.trim(), value.trim()))
}

/// The last line that sets a key, which is the one that counts.
pub(super) fn find<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    text.lines().rfind(|line| sets(line, key))
}

/// The value that a key has.
pub(super) fn value<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    split(find(text, key)?).map(|(_, value)| value)
}

/// Replaces or removes the line that [`find`] gives. With no such line, a new one goes at the end.
pub(super) fn replace(text: &str, key: &str, new_line: Option<&str>) -> String {
    let mut lines: Vec<&str> = text.lines().collect();

    let place = match lines.iter().rposition(|line| sets(line, key)) {
        Some(index) => index..index + 1,
        None => lines.len()..lines.len(),
    };
    lines.splice(place, new_line);
    join(&lines)
}

/// The text of these lines, each with its ending.
pub(super) fn join(lines: &[impl AsRef<str>]) -> String {
    lines.iter().flat_map(|it| [it.as_ref(), "\n"]).collect()
}

fn sets(line: &str, key: &str) -> bool {
    split(line).is_some_and(|(found, _)| found == key)
}
