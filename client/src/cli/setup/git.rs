//! A `[credential]` section at the end of the global git config.

use std::ops::Range;
use std::path::PathBuf;

use authd_proto::Result;

use super::{
    Job, Mode, Replaced, RuleArgs, TextFile, Tool, helper_command, path_from, rules, user_home,
};
use crate::Client;
use crate::cli::output::shell_quote;

const HELPER: &str = "git-credential-authd";
const MARK: &str =
    "# Added by `auth-client setup git`. The empty helper keeps others from saving the token.";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The host, with a path if only part of it is meant, such as git.example.com/acme
    url: String,
    /// Send the token as a password even where git could send it as Bearer
    #[arg(long)]
    basic: bool,
    #[command(flatten)]
    rule: RuleArgs,
    #[command(flatten)]
    pub(super) mode: Mode,
}

struct Git {
    url: String,
    /// The value of `credential.helper`.
    helper: String,
}

pub(super) async fn job(args: Args, client: &Client) -> Result<Job> {
    let url = rules::normalise(&args.url, client).await?;
    let mut helper = match helper_command(HELPER)? {
        name if name == HELPER => "authd".to_owned(),
        path => format!("!{}", shell_quote(&path)),
    };
    if args.basic {
        helper += " --basic";
    }
    let rule = Some(args.rule.rule(url.clone()));
    Ok(Job {
        tool: Box::new(Git { url, helper }),
        file: TextFile::open(&config_path()?)?,
        rule,
    })
}

impl Tool for Git {
    fn name(&self) -> String {
        format!("git {}", self.url)
    }

    fn action(&self) -> String {
        format!(
            "make `{}` the only credential helper for {}",
            self.helper, self.url
        )
    }

    /// The section must come last, because its empty `helper` only cancels the helpers before it.
    fn apply(&self, text: &str) -> Result<(String, Option<Replaced>), String> {
        let section = format!(
            "{MARK}\n{}\n\thelper =\n\thelper = {}\n\tuseHttpPath = true\n",
            self.header(),
            quote(&self.helper)
        );
        let is_in_force = text
            .split_once(&section)
            .is_some_and(|(_, rest)| !rest.lines().any(may_add_helper));
        Ok((
            if is_in_force {
                text.to_owned()
            } else {
                self.revert(text, &Replaced::new())? + &section
            },
            None,
        ))
    }

    fn revert(&self, text: &str, _: &Replaced) -> Result<String, String> {
        let lines: Vec<&str> = text.split_inclusive('\n').collect();
        let Some(section) = self.find(&lines) else {
            return Ok(text.to_owned());
        };
        let others: Vec<&str> = lines[section.clone()][2..]
            .iter()
            .copied()
            .filter(|line| !is_ours(line))
            .collect();
        // Keys that someone has added to the section still need its header.
        let has_keys = others
            .iter()
            .any(|line| line.trim_start().starts_with(char::is_alphabetic));
        let header = if has_keys {
            lines[section.start + 1]
        } else {
            ""
        };
        Ok([
            &lines[..section.start],
            &[header],
            &others,
            &lines[section.end..],
        ]
        .concat()
        .concat())
    }
}

impl Git {
    fn header(&self) -> String {
        format!("[credential {}]", quote(&self.url))
    }

    /// The lines from our mark up to the next section.
    fn find(&self, lines: &[&str]) -> Option<Range<usize>> {
        let header = self.header();
        let start = lines
            .windows(2)
            .position(|pair| pair[0].trim() == MARK && pair[1].trim() == header)?;
        let length = lines[start + 2..]
            .iter()
            .take_while(|line| !line.trim_start().starts_with('['))
            .count();
        Some(start..start + 2 + length)
    }
}

/// The file that `git config --global` would write.
fn config_path() -> Result<PathBuf> {
    if let Some(path) = std::env::var_os("GIT_CONFIG_GLOBAL").filter(|path| !path.is_empty()) {
        return Ok(path.into());
    }
    let (usual, xdg) = (
        user_home()?.join(".gitconfig"),
        path_from("XDG_CONFIG_HOME", ".config")?.join("git/config"),
    );
    Ok(if !usual.exists() && xdg.exists() {
        xdg
    } else {
        usual
    })
}

fn is_ours(line: &str) -> bool {
    let line = line.trim();
    let is_our_helper = line.starts_with("helper = \"authd")
        || (line.starts_with("helper = \"!") && line.contains(HELPER));
    is_our_helper || matches!(line, "helper =" | "useHttpPath = true")
}

fn may_add_helper(line: &str) -> bool {
    let lower = line.trim().to_ascii_lowercase();
    let is_comment = lower.starts_with(['#', ';']);
    !is_comment && !is_ours(line) && (lower.contains("helper") || lower.starts_with("[include"))
}

fn quote(value: &str) -> String {
    format!("\"{}\"", value.replace('\\', r"\\").replace('"', "\\\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    const BEFORE: &str = "[credential]\n\thelper = store\n";

    fn git(url: &str) -> Git {
        Git {
            url: url.into(),
            helper: "authd".into(),
        }
    }

    fn apply(url: &str, text: &str) -> String {
        git(url).apply(text).unwrap().0
    }

    fn revert(url: &str, text: &str) -> String {
        git(url).revert(text, &Replaced::new()).unwrap()
    }

    #[test]
    fn two_hosts_come_and_go_in_any_order() {
        let both = apply("https://b", &apply("https://a", BEFORE));
        assert_eq!(apply("https://a", &both), both);
        assert_eq!(revert("https://a", &both), apply("https://b", BEFORE));
        assert_eq!(revert("https://a", &revert("https://b", &both)), BEFORE);
    }

    #[test]
    fn a_helper_added_later_moves_the_section_behind_it() {
        assert_eq!(
            apply("https://a", &(apply("https://a", "") + BEFORE)),
            apply("https://a", BEFORE)
        );
    }

    #[test]
    fn a_key_added_to_the_section_outlives_it() {
        let edited = apply("https://a", "") + "\tusername = me\n";
        assert_eq!(
            revert("https://a", &edited),
            "[credential \"https://a\"]\n\tusername = me\n"
        );
    }
}
