//! `credential_process` for one profile in AWS's config file.

use std::ops::Range;

use authd_proto::{Error, Reason, Result};
use clap::Parser;

use super::kubectl::provider_to_pin;
use super::lines::join;
use super::options::Mode;
use super::places::{helper_command, path_from};
use super::text_file::TextFile;
use super::tool::{Applied, Edit, Job, Kind, Name, Refusal, Replaced, Tool};
use crate::Client;
use crate::cli::aws::{self, RoleArgs};
use crate::cli::errors::usage;
use crate::cli::flags::SelectionArgs;

const PROGRAM: &str = "auth-client";
const COMMAND: &str = "aws-credentials";
const PROCESS: &str = "credential_process";

/// The journal's name for a section that the set-up added.
const ADDED_SECTION: &str = "added-section";

/// AWS's libraries use these before `credential_process`, and then never run it.
const OUTRANKING_KEYS: [&str; 4] = [
    "role_arn",
    "sso_session",
    "sso_start_url",
    "web_identity_token_file",
];

#[derive(clap::Args)]
pub(super) struct Args {
    /// The profile's name in AWS's config
    aws_profile: String,
    #[command(flatten)]
    role: RoleArgs,
    /// Show the login's ID token, as a role that trusts the provider directly expects
    #[arg(long)]
    id_token: bool,
    #[command(flatten)]
    pub(super) mode: Mode,
    #[command(flatten)]
    selection: SelectionArgs,
}

/// The helper's command line, from the name of its command on.
#[derive(Parser)]
struct HelperArgs {
    #[command(flatten)]
    args: aws::Args,
}

/// One profile's section.
pub(super) struct Aws {
    profile: String,
    command: String,
}

pub(super) async fn job(args: Args, client: &Client) -> Result<Job> {
    check_name(&args.aws_profile)?;
    let path = path_from("AWS_CONFIG_FILE", ".aws/config")?;
    let mut aws = Aws::named(&args.aws_profile);

    if !args.mode.undo {
        check_no_stored_keys(&args.aws_profile)?;
        aws.command = command_line(args, client).await?;
    }
    Ok(Job {
        edits: vec![Edit::new(aws, path)],
        rule: None,
    })
}

/// What the helper asks for when it is run with these arguments.
pub(super) fn request_of(arguments: &[String]) -> Result<aws::Args> {
    HelperArgs::try_parse_from(arguments)
        .map(|helper| helper.args)
        .map_err(|_| {
            Error::new(
                Reason::Config,
                format!("{PROGRAM} refuses the arguments in {PROCESS}"),
            )
            .with_remedy("run `auth-client setup aws` again")
        })
}

impl Aws {
    pub(super) fn named(profile: &str) -> Self {
        Self {
            profile: profile.to_owned(),
            command: String::new(),
        }
    }

    fn header(&self) -> String {
        match self.profile.as_str() {
            "default" => "[default]".to_owned(),
            name => format!("[profile {name}]"),
        }
    }

    /// The lines between the profile's header and the next one.
    fn section(&self, lines: &[String]) -> Option<Range<usize>> {
        section(lines, |words| match words {
            ["profile", name] => name.trim_matches(['"', '\'']) == self.profile,
            [name] => *name == "default" && self.profile == "default",
            _ => false,
        })
    }
}

impl Tool for Aws {
    fn name(&self) -> Name {
        Name::new(Kind::Aws, &self.profile)
    }

    fn action(&self) -> String {
        format!("set {PROCESS} under {} to {}", self.header(), self.command)
    }

    fn lines(&self) -> String {
        format!("{}\n{PROCESS} = {}\n", self.header(), self.command)
    }

    fn apply(&self, text: &str) -> Result<Applied, Refusal> {
        let mut lines = lines_of(text);
        let Some(section) = self.section(&lines) else {
            let gap = if text.is_empty() { "" } else { "\n" };
            return Ok(Applied {
                text: format!("{text}{gap}{}", self.lines()),
                replaced: Some(Replaced::from([(ADDED_SECTION.to_owned(), String::new())])),
            });
        };

        let is_set = |key: &&str| find_key(&lines, section.clone(), key).is_some();
        if let Some(key) = OUTRANKING_KEYS.into_iter().find(is_set) {
            return Err(Refusal::Unsafe {
                cause: format!("the profile has `{key}`, which AWS uses before {PROCESS}"),
                remedy: "remove that line, or set up another profile".to_owned(),
            });
        }

        // A line that is indented further than the one before it continues that one.
        let new_line = format!(
            "{}{PROCESS} = {}",
            indent_of(&lines[section.clone()]),
            self.command
        );
        let mut replaced = Replaced::new();
        match find_key(&lines, section.clone(), PROCESS) {
            Some(index) => {
                let earlier = std::mem::replace(&mut lines[index], new_line);
                replaced.insert(PROCESS.to_owned(), earlier);
            }
            None => lines.insert(section.start, new_line),
        }

        Ok(Applied {
            text: join(&lines),
            replaced: self.helper(text).is_none().then_some(replaced),
        })
    }

    fn revert(&self, text: &str, replaced: &Replaced) -> Result<String, Refusal> {
        let mut lines = lines_of(text);
        let section = self.section(&lines).filter(|_| self.helper(text).is_some());
        let Some((section, index)) =
            section.and_then(|it| Some((it.clone(), find_key(&lines, it, PROCESS)?)))
        else {
            return Ok(text.to_owned());
        };

        let in_use = lines[section.clone()]
            .iter()
            .filter(|line| !line.trim().is_empty());
        let mut start = index;
        if replaced.contains_key(ADDED_SECTION) && in_use.count() == 1 {
            let header = section.start - 1;
            let has_gap = header > 0 && lines[header - 1].is_empty();
            start = header - usize::from(has_gap);
        }

        lines.splice(start..=index, replaced.get(PROCESS).cloned());
        Ok(join(&lines))
    }

    fn helper(&self, text: &str) -> Option<Vec<String>> {
        let lines = lines_of(text);
        let index = find_key(&lines, self.section(&lines)?, PROCESS)?;
        let words = split_words(split_setting(&lines[index])?.1);

        matches!(&*words, [program, command, ..] if program.contains(PROGRAM) && command == COMMAND)
            .then_some(words)
    }
}

async fn command_line(args: Args, client: &Client) -> Result<String> {
    let mut words = vec![helper_command(PROGRAM)?, COMMAND.to_owned()];
    words.extend(args.role.to_words()?);
    words.extend(args.selection.to_words());

    let receiver = format!("the AWS profile {}", args.aws_profile);
    if let Some(provider) = provider_to_pin(args.selection.into(), &receiver, client).await? {
        words.push(format!("--provider={provider}"));
    }
    if args.id_token {
        words.push("--id-token".to_owned());
    }

    let quoted: Vec<String> = words
        .iter()
        .map(|word| quote(word))
        .collect::<Result<_>>()?;
    Ok(quoted.join(" "))
}

/// Quotes a word in the one way that AWS's libraries all read alike on every system.
fn quote(word: &str) -> Result<String> {
    if word.contains(|it: char| it.is_control() || "\"$`".contains(it)) {
        let message = format!("{word} cannot be written in {PROCESS}");
        return Err(usage(
            message,
            "put that value in a profile, and give --profile",
        ));
    }

    let is_plain = word
        .chars()
        .all(|it| it.is_alphanumeric() || "-_=:/.,@+".contains(it));
    Ok(if is_plain {
        word.to_owned()
    } else {
        format!("\"{word}\"")
    })
}

/// Undoes [`quote`] for a whole command line.
fn split_words(command: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for (index, part) in command.split('"').enumerate() {
        if index % 2 == 1 {
            words.push(part.to_owned());
        } else {
            words.extend(part.split_whitespace().map(str::to_owned));
        }
    }
    words
}

fn check_name(name: &str) -> Result<()> {
    let is_plain = name
        .chars()
        .all(|it| it.is_alphanumeric() || "-_./%@:+".contains(it));
    if is_plain && !name.is_empty() {
        return Ok(());
    }

    let message = format!("{name} is not an AWS profile's name");
    Err(usage(message, "use letters, digits and -_./%@:+"))
}

/// Refuses a profile that has keys in AWS's credentials file, since those would be used first.
fn check_no_stored_keys(profile: &str) -> Result<()> {
    let file = TextFile::open(&path_from(
        "AWS_SHARED_CREDENTIALS_FILE",
        ".aws/credentials",
    )?)?;
    let lines = lines_of(file.text());
    let keys = section(&lines, |words| words == [profile]);
    if keys
        .and_then(|section| find_key(&lines, section, "aws_access_key_id"))
        .is_none()
    {
        return Ok(());
    }

    Err(file.refused(Refusal::Unsafe {
        cause: format!("it has keys for {profile}, which AWS uses before {PROCESS}"),
        remedy: "remove them, or set up another profile".to_owned(),
    }))
}

/// The lines of the first section whose header's words are the wanted ones.
fn section(lines: &[String], is_wanted: impl Fn(&[&str]) -> bool) -> Option<Range<usize>> {
    let is_its_header = |line: &String| header_words(line).is_some_and(|words| is_wanted(&words));
    let start = lines.iter().position(is_its_header)? + 1;
    let length = lines[start..]
        .iter()
        .take_while(|line| header_words(line).is_none())
        .count();
    Some(start..start + length)
}

fn header_words(line: &str) -> Option<Vec<&str>> {
    let (inside, _) = line.trim().strip_prefix('[')?.split_once(']')?;
    Some(inside.split_whitespace().collect())
}

/// The line of a section that sets a key. A key that is nested under another does not count.
fn find_key(lines: &[String], section: Range<usize>, key: &str) -> Option<usize> {
    let indent = indent_of(&lines[section.clone()]);
    section.into_iter().find(|index| {
        let line = &lines[*index];
        indent_of(std::slice::from_ref(line)).len() <= indent.len()
            && split_setting(line).is_some_and(|(found, _)| found.eq_ignore_ascii_case(key))
    })
}

/// What comes before the first setting in these lines.
fn indent_of(lines: &[String]) -> &str {
    let first = lines.iter().find(|line| split_setting(line).is_some());
    first.map_or("", |line| &line[..line.len() - line.trim_start().len()])
}

fn split_setting(line: &str) -> Option<(&str, &str)> {
    let (key, value) = line.split_once(['=', ':'])?;
    (!key.trim_start().starts_with(['#', ';'])).then(|| (key.trim(), value.trim()))
}

fn lines_of(text: &str) -> Vec<String> {
    text.split_terminator('\n').map(str::to_owned).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::setup::tool::assert_round_trip;

    fn aws() -> Aws {
        Aws {
            profile: "prod".into(),
            command: "\"/a b/auth-client\" aws-credentials --role-arn=arn:x".into(),
        }
    }

    #[test]
    fn every_layout_comes_back_byte_for_byte() {
        for before in [
            "",
            "# only a comment\n",
            "[default]\nregion = x\n",
            "[profile production]\nregion = x\n\n",
            "[profile prod]\n",
            "[profile  \"prod\"] # mine\nregion = x\n\n[profile b]\nrole_arn = y\n",
            "[profile prod]\ns3 =\n  role_arn = nested\n# role_arn = old\n",
            "[profile prod]\ncredential_process=other --x\nregion = x\n",
        ] {
            let after = assert_round_trip(&aws(), before);
            let words = aws().helper(&after).unwrap();
            assert_eq!(
                words,
                ["/a b/auth-client", "aws-credentials", "--role-arn=arn:x"]
            );
        }
    }

    #[test]
    fn indented_settings_do_not_become_part_of_the_command() {
        let after = assert_round_trip(&aws(), "[profile prod]\n  region = x\n");
        assert!(
            after.starts_with("[profile prod]\n  credential_process = "),
            "{after}"
        );
    }

    #[test]
    fn a_profile_that_would_never_run_the_command_is_refused() {
        let refusal = aws()
            .apply("[profile prod]\nsso_session = corp\n")
            .unwrap_err();
        assert!(matches!(refusal, Refusal::Unsafe { cause, .. } if cause.contains("sso_session")));
    }
}
