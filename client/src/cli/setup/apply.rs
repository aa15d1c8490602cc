//! Carrying out a set-up.
//!
//! Everything is checked before anything is written, and the journal is written first, so `--undo`
//! always works.

use std::fs;

use authd_proto::{Error, Reason, Result, printable};

use super::journal::Journal;
use super::options::Writes;
use super::rules::Plan;
use super::text_file::{Saved, TextFile};
use super::tool::{Applied, Edit, Job, Refusal};
use crate::Client;
use crate::cli::output::{print, say};

/// What came of one part of a set-up.
#[derive(PartialEq, Eq)]
enum Outcome {
    AlreadyThere,
    Done,
    /// Its lines were printed, for this read-only file.
    LeftToPerson(String),
}

pub(super) async fn run(
    job: &Job,
    journal: &mut Journal,
    writes: Writes,
    client: &Client,
) -> Result<()> {
    job.edits.iter().try_for_each(check)?;
    let plan = match &job.rule {
        Some(rule) => Some(Plan::new(rule.clone(), client).await?),
        None => None,
    };

    let mut outcomes = Vec::new();
    for edit in &job.edits {
        outcomes.push(edit_file(edit, plan.as_ref(), journal, writes)?);
    }
    if let Some(plan) = &plan {
        outcomes.push(edit_rule(plan, writes, client).await?);
        say(plan.whose_token());
    }

    conclude(job, outcomes)
}

/// Fails if an edit would be refused.
pub(super) fn check(edit: &Edit) -> Result<()> {
    prepare(edit).map(drop)
}

/// Reads a tool's file, and works out its new text.
fn prepare(edit: &Edit) -> Result<(TextFile, Applied)> {
    let file = TextFile::open(&edit.path)?;

    let refusal = match edit.tool.apply(file.text()) {
        Ok(applied) if edit.tool.helper(&applied.text).is_some() => return Ok((file, applied)),
        Ok(_) => Refusal::Unsafe {
            cause: "the edited file would not lead to our helper".to_owned(),
            remedy: "add the lines above by hand".to_owned(),
        },
        Err(refusal) => refusal,
    };

    if matches!(refusal, Refusal::Unsafe { .. }) {
        print_lines(&file.path().display().to_string(), &edit.tool.lines())?;
    }
    Err(file.refused(refusal))
}

fn edit_file(
    edit: &Edit,
    plan: Option<&Plan>,
    journal: &mut Journal,
    writes: Writes,
) -> Result<Outcome> {
    // It is read again, since an earlier edit may have been to the same file.
    let (file, applied) = prepare(edit)?;
    let path = file.path().display().to_string();

    journal.record(&edit.tool.name(), &file, applied.replaced, plan);
    journal.save()?;
    if applied.text == file.text() {
        return Ok(Outcome::AlreadyThere);
    }

    if writes == Writes::ForReal {
        let saved = file.save(&applied.text)?;
        if saved == Saved::ReadOnly {
            print_lines(&path, &edit.tool.lines())?;
            return Ok(Outcome::LeftToPerson(path));
        }
    }

    writes.tell(&format!("{} in {path}", edit.tool.action()))?;
    Ok(Outcome::Done)
}

async fn edit_rule(plan: &Plan, writes: Writes, client: &Client) -> Result<Outcome> {
    let Some(step) = plan.step() else {
        return Ok(Outcome::AlreadyThere);
    };
    let path = plan.config_path();

    if writes == Writes::ForReal {
        if fs::metadata(path).is_ok_and(|file| file.permissions().readonly()) {
            print_lines(path, &plan.lines())?;
            return Ok(Outcome::LeftToPerson(path.to_owned()));
        }

        // The rule has passed every check, so what is left to fail is the writing.
        let written = plan.carry_out(client).await;
        if let Err(error) = written {
            print_lines(path, &plan.lines())?;
            return Err(error);
        }
    }

    writes.tell(&step)?;
    Ok(Outcome::Done)
}

/// Prints the lines that the person is to put into a file.
fn print_lines(path: &str, lines: &str) -> Result<()> {
    say(format!("put these lines in {path}:"));

    for line in lines.lines() {
        let text = line.trim_start_matches('\t');
        let indent = &line[..line.len() - text.len()];
        print(&format!("{indent}{}\n", printable(text)))?;
    }
    Ok(())
}

/// Says so if there was nothing to do, and fails if something is left to the person.
fn conclude(job: &Job, outcomes: Vec<Outcome>) -> Result<()> {
    if let Some(edit) = job.edits.first()
        && outcomes.iter().all(|it| *it == Outcome::AlreadyThere)
    {
        say(format!(
            "nothing to do: {} is already set up",
            edit.tool.name()
        ));
    }

    let mut read_only = Vec::new();
    for outcome in outcomes {
        if let Outcome::LeftToPerson(path) = outcome {
            read_only.push(path);
        }
    }
    if read_only.is_empty() {
        return Ok(());
    }

    read_only.dedup();
    let message = format!("read-only, and left as it was: {}", read_only.join(", "));
    Err(Error::new(Reason::Config, message)
        .with_remedy("add the lines above by hand, or make it writable and run this again"))
}
