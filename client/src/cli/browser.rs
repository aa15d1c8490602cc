//! Opening the person's browser.

use std::process::Stdio;

use authd_proto::env_var;
use tokio::process::Command;

use super::programs::command_words;
use crate::platform;

/// What stands for the URL in a browser's command.
const URL_PLACEHOLDER: &str = "%s";

/// Whether a browser can be opened before the person.
///
/// `BROWSER` counts: editors set it in remote sessions to reach the browser on the person's side.
pub(super) fn is_available() -> bool {
    env_var("BROWSER").is_some() || platform::has_display()
}

/// Tries each browser until one exits well, and says whether one did. This waits for as long as a
/// browser stays open.
pub(super) async fn open(url: &str) -> bool {
    // Anything else could be an option to the browser, or a file for the opener to run.
    if !url.starts_with("https://") && !url.starts_with("http://") {
        return false;
    }

    let chosen = env_var("BROWSER");
    let browsers: Vec<&str> = match &chosen {
        Some(list) => list.split(platform::BROWSER_LIST_SEPARATOR).collect(),
        None => platform::URL_OPENERS.to_vec(),
    };

    for browser in browsers {
        let has_opened = run(&command_line(browser, url)).await;
        if has_opened {
            return true;
        }
    }
    false
}

/// Runs a command apart from our terminal, and says whether it exited well.
async fn run(words: &[String]) -> bool {
    let [program, arguments @ ..] = words else {
        return false;
    };

    let mut command = Command::new(program);
    command
        .args(arguments)
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    platform::shield_from_ctrl_c(&mut command);

    command.status().await.is_ok_and(|status| status.success())
}

/// Splits a command into words, without a shell, and puts the URL for `%s` or else at the end.
fn command_line(browser: &str, url: &str) -> Vec<String> {
    let mut words = command_words(browser);
    let Some((_, arguments)) = words.split_first_mut() else {
        return words;
    };

    if !arguments.iter().any(|word| word.contains(URL_PLACEHOLDER)) {
        words.push(url.to_owned());
        return words;
    }

    for word in arguments {
        *word = word.replace(URL_PLACEHOLDER, url);
    }
    words
}

#[cfg(test)]
mod tests {
    use super::command_line;

    #[test]
    fn the_url_is_always_one_argument() {
        let url = "https://a.test/?x=1&y=$(z) w";
        assert_eq!(
            command_line("firefox -P 'my work'", url),
            ["firefox", "-P", "my work", url]
        );
        assert_eq!(
            command_line("b --app=%s -n", url),
            ["b", &format!("--app={url}"), "-n"]
        );
        assert!(command_line(" ", url).is_empty());
    }
}
