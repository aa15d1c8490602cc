//! The commands that the person names in a variable, such as `BROWSER` or `EDITOR`.

use std::path::Path;

/// Splits a command into words, without a shell. A lone path keeps its spaces and backslashes.
pub(super) fn command_words(command: &str) -> Vec<String> {
    if Path::new(command).is_file() {
        return vec![command.to_owned()];
    }

    shlex::split(command).unwrap_or_default()
}
