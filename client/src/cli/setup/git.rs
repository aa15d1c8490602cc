//! `[credential]` sections at the end of the global git config.

use std::ops::Range;
use std::path::PathBuf;

use authd_proto::Result;

use super::options::{Mode, RuleArgs};
use super::places::{helper_command, path_from, path_in, user_home};
use super::rules;
use super::tool::{Applied, Edit, Job, Kind, Name, Refusal, Replaced, Tool};
use crate::Client;
use crate::cli::output::shell_quote;

const HELPER: &str = "git-credential-authd";

/// What git calls [`HELPER`] when it is on `PATH`.
const SHORT_NAME: &str = "authd";

/// The line above each section that we write.
const MARK: &str =
    "# Added by `auth-client setup git`. The empty helper keeps others from saving the token.";

#[derive(clap::Args)]
pub(super) struct Args {
    /// The host, with a path if only part of it is meant, such as git.example.com/acme
    url: String,
    /// Send the token as a password even to a server that offers Bearer
    #[arg(long)]
    basic: bool,
    #[command(flatten)]
    rule: RuleArgs,
    #[command(flatten)]
    pub(super) mode: Mode,
}

/// The sections for one URL.
pub(super) struct Git {
    url: String,
    /// The value of `credential.helper`.
    helper: String,
}

/// One of our sections, from its mark up to the next section.
struct Section<'a> {
    url: String,
    range: Range<usize>,
    /// Its `[credential "URL"]` line.
    header: &'a str,
    body: &'a str,
}

pub(super) async fn job(args: Args, client: &Client) -> Result<Job> {
    let url = rules::find(&args.url, client).await?.url;
    let path = config_path()?;

    if args.mode.undo {
        // The set-up may have been made under either spelling.
        let mut urls = spellings(&url);
        urls.sort_by_key(|spelling| *spelling != url);
        let edits = urls.iter().map(|url| Edit::new(Git::named(url), &path));

        return Ok(Job {
            edits: edits.collect(),
            rule: None,
        });
    }

    let git = Git {
        url: url.clone(),
        helper: helper_value(args.basic)?,
    };
    Ok(Job {
        edits: vec![Edit::new(git, path)],
        rule: Some(args.rule.rule(url)),
    })
}

impl Git {
    pub(super) fn named(url: &str) -> Self {
        Self {
            url: url.to_owned(),
            helper: SHORT_NAME.to_owned(),
        }
    }

    fn section_text(&self, url: &str) -> String {
        let header = format!("[credential {}]", quote(url));
        let helper = quote(&self.helper);

        format!("{MARK}\n{header}\n\thelper =\n\thelper = {helper}\n\tuseHttpPath = true\n")
    }

    /// Whether each of the sections is there as it would be written, with no other helper after it.
    fn is_in_force(&self, text: &str) -> bool {
        spellings(&self.url).iter().all(|url| {
            let found = text.split_once(&self.section_text(url));
            found.is_some_and(|(_, rest)| !may_add_helper(rest, url) && !has_include(rest))
        })
    }

    fn without_sections(&self, text: &str) -> String {
        let urls = spellings(&self.url);
        let mut rest = text.to_owned();

        for section in sections(text).iter().rev() {
            if urls.contains(&section.url) {
                rest.replace_range(section.range.clone(), &section.others_lines());
            }
        }
        rest
    }

    /// Moves our sections for paths under this URL to the end, since the last one that fits wins.
    fn with_narrower_sections_last(&self, text: &str) -> String {
        let prefix = format!("{}/", self.url);
        let mut rest = text.to_owned();
        let mut moved = String::new();

        for section in sections(text).iter().rev() {
            if section.url.starts_with(&prefix) {
                moved.insert_str(0, &text[section.range.clone()]);
                rest.replace_range(section.range.clone(), "");
            }
        }
        rest + &moved
    }
}

impl Tool for Git {
    fn name(&self) -> Name {
        Name::new(Kind::Git, &self.url)
    }

    fn action(&self) -> String {
        format!(
            "make `{}` the only credential helper for {}",
            self.helper, self.url
        )
    }

    fn lines(&self) -> String {
        let urls = spellings(&self.url);
        urls.iter().map(|url| self.section_text(url)).collect()
    }

    /// Puts the sections last, because an empty `helper` cancels only the helpers before it.
    fn apply(&self, text: &str) -> Result<Applied, Refusal> {
        if self.is_in_force(text) {
            return Ok(Applied::unchanged(text));
        }

        let appended = self.without_sections(text) + &self.lines();
        Ok(Applied {
            text: self.with_narrower_sections_last(&appended),
            replaced: None,
        })
    }

    fn revert(&self, text: &str, _: &Replaced) -> Result<String, Refusal> {
        Ok(self.without_sections(text))
    }

    fn helper(&self, text: &str) -> Option<Vec<String>> {
        let section = sections(text).into_iter().rfind(|it| it.url == self.url)?;
        if may_add_helper(&text[section.range.start..], &self.url) {
            return None;
        }

        let value = section.body.lines().find_map(our_helper_value)?;
        let mut words = shlex::split(value.trim_start_matches('!'))?;
        if words.first()? == SHORT_NAME {
            HELPER.clone_into(&mut words[0]);
        }
        Some(words)
    }
}

impl Section<'_> {
    /// What others have written in the section. Keys among that still need its header.
    fn others_lines(&self) -> String {
        let lines = self.body.split_inclusive('\n');
        let others: String = lines.filter(|line| !is_our_line(line)).collect();

        let has_keys = others
            .lines()
            .any(|it| it.trim_start().starts_with(char::is_alphabetic));
        if !has_keys {
            return others;
        }
        format!("{}{others}", self.header)
    }
}

/// The file that `git config --global` would write.
fn config_path() -> Result<PathBuf> {
    if let Some(path) = path_in("GIT_CONFIG_GLOBAL") {
        return Ok(path);
    }

    let usual = user_home()?.join(".gitconfig");
    let xdg = path_from("XDG_CONFIG_HOME", ".config")?.join("git/config");
    if !usual.exists() && xdg.exists() {
        return Ok(xdg);
    }
    Ok(usual)
}

/// The value of `credential.helper`: a name, or `!` and a shell command.
fn helper_value(is_basic: bool) -> Result<String> {
    let command = helper_command(HELPER)?;
    let mut value = match command.as_str() {
        HELPER => SHORT_NAME.to_owned(),
        path => format!("!{}", shell_quote(path)),
    };

    if is_basic {
        value += " --basic";
    }
    Ok(value)
}

/// The URLs that need a section. Git compares paths to the letter, and a remote may have `.git`
/// after a repository's name or not.
fn spellings(url: &str) -> Vec<String> {
    let has_path = url.matches('/').count() > "://".matches('/').count();
    if !has_path {
        return vec![url.to_owned()];
    }

    let bare = url.strip_suffix(".git").unwrap_or(url);
    vec![bare.to_owned(), format!("{bare}.git")]
}

/// The sections that we wrote, in the order of the text.
fn sections(text: &str) -> Vec<Section<'_>> {
    let marks = text.match_indices(MARK);
    marks
        .filter_map(|(start, _)| section_at(text, start))
        .collect()
}

fn section_at(text: &str, start: usize) -> Option<Section<'_>> {
    let mut lines = text[start..].split_inclusive('\n');
    let mark = lines.next()?;
    let header = lines.next()?;
    let url = section_url(header)?;

    let body_lines =
        lines.take_while(|line| !line.trim_start().starts_with('[') && line.trim() != MARK);
    let body_start = start + mark.len() + header.len();
    let end = body_start + body_lines.map(str::len).sum::<usize>();

    Some(Section {
        url,
        range: start..end,
        header,
        body: &text[body_start..end],
    })
}

/// The URL in a `[credential "URL"]` line.
fn section_url(line: &str) -> Option<String> {
    unquote(
        line.trim()
            .strip_prefix("[credential ")?
            .strip_suffix(']')?,
    )
}

fn is_our_line(line: &str) -> bool {
    our_helper_value(line).is_some() || matches!(line.trim(), "helper =" | "useHttpPath = true")
}

/// The value on a line that names our helper.
fn our_helper_value(line: &str) -> Option<String> {
    let value = unquote(line.trim().strip_prefix("helper = ")?)?;

    let is_ours =
        value.starts_with(SHORT_NAME) || (value.starts_with('!') && value.contains(HELPER));
    is_ours.then_some(value)
}

/// Whether some part of a config could give `url` another helper, which would save our token.
fn may_add_helper(config: &str, url: &str) -> bool {
    let mut is_for_another_host = false;

    for line in config.lines().filter(|line| !is_our_line(line)) {
        let line = line.trim().to_ascii_lowercase();

        // A setting may follow a section's header on the same line.
        let mut setting = line.as_str();
        if line.starts_with('[') {
            is_for_another_host = section_url(&line).is_some_and(|it| is_another_host(&it, url));
            setting = line.rsplit(']').next().unwrap_or_default().trim_start();
        }

        if setting.starts_with("helper") && !is_for_another_host {
            return true;
        }
    }
    false
}

/// Whether some part of a config reads another file, which may name a helper.
fn has_include(config: &str) -> bool {
    config
        .lines()
        .any(|line| line.trim().to_ascii_lowercase().starts_with("[include"))
}

/// Whether a section's URL plainly names another host than `url` does.
fn is_another_host(pattern: &str, url: &str) -> bool {
    let host = pattern.split('/').nth(2).unwrap_or_default();
    let name = host.split(':').next().unwrap_or_default();

    !name.is_empty() && !host.contains(['*', '@']) && !url.contains(name)
}

fn quote(value: &str) -> String {
    format!("\"{}\"", value.replace('\\', r"\\").replace('"', "\\\""))
}

/// Reads what [`quote`] writes, which is also a JSON string.
fn unquote(text: &str) -> Option<String> {
    serde_json::from_str(text).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::setup::tool::assert_round_trip;

    const BEFORE: &str = "[credential]\n\thelper = store\n";

    fn apply(url: &str, text: &str) -> String {
        Git::named(url).apply(text).unwrap().text
    }

    fn revert(url: &str, text: &str) -> String {
        Git::named(url).revert(text, &Replaced::new()).unwrap()
    }

    fn urls(text: &str) -> Vec<String> {
        sections(text).into_iter().map(|it| it.url).collect()
    }

    #[test]
    fn a_path_gets_both_spellings_and_stays_behind_its_host() {
        let path = assert_round_trip(&Git::named("https://a/b.git"), BEFORE);
        assert_eq!(path, apply("https://a/b", BEFORE));

        let both = apply("https://a", &path);
        assert_eq!(urls(&both), ["https://a", "https://a/b", "https://a/b.git"]);
        assert_eq!(revert("https://a", &both), path);
    }

    #[test]
    fn only_a_later_helper_that_may_be_for_this_host_counts() {
        let git = Git::named("https://a.test");
        let ours = apply("https://a.test", "");

        for (later, counts) in [
            ("[credential \"https://b.test\"]\n\thelper = store\n", false),
            ("# helper = store\n", false),
            (
                "[credential \"https://A.test:443\"]\n\thelper = store\n",
                true,
            ),
            ("[credential \"https://*.test\"]\n\thelper = store\n", true),
            (BEFORE, true),
        ] {
            assert_eq!(
                git.helper(&(ours.clone() + later)).is_none(),
                counts,
                "{later}"
            );
        }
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
