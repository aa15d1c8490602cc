//! Taking set-ups back.

use authd_proto::{Error, Reason, Result, v1};

use super::journal::Journal;
use super::options::Writes;
use super::text_file::{Saved, TextFile};
use super::tool::{Edit, Job};
use super::{recorded, rules};
use crate::Client;
use crate::cli::output::{report, say, warning};

/// Undoes what one `setup` command did.
pub(super) async fn one(
    job: &Job,
    journal: &mut Journal,
    writes: Writes,
    client: &Client,
) -> Result<()> {
    let mut steps = Vec::new();
    for edit in job.edits.iter().rev() {
        steps.extend(revert(edit, journal, writes)?);
    }
    steps.extend(restore_rules(journal, writes, client).await?);

    if let Some(edit) = job.edits.first()
        && steps.is_empty()
    {
        say(format!("nothing to do: {} is not set up", edit.tool.name()));
    }
    steps.iter().try_for_each(|step| writes.tell(step))
}

/// Undoes every set-up in the journal. One that fails stays there, and does not stop the others.
pub(super) async fn everything(writes: Writes, client: &Client) -> Result<()> {
    let mut journal = Journal::open(writes).await?;
    let records = journal.records();
    if records.is_empty() {
        say("nothing to do: nothing is set up");
    }

    let mut failures = 0;
    for record in &records {
        match revert(&recorded::edit(record), &mut journal, writes) {
            Ok(Some(step)) => writes.tell(&step)?,
            Ok(None) => {}
            Err(error) => {
                report("", &error);
                failures += 1;
            }
        }
    }
    for step in restore_rules(&mut journal, writes, client).await? {
        writes.tell(&step)?;
    }

    if failures > 0 {
        let message = format!(
            "{failures} of {} set-ups could not be undone",
            records.len()
        );
        return Err(Error::new(Reason::Config, message)
            .with_remedy("see the errors above, and run this again"));
    }
    Ok(())
}

/// Takes one entry out of its file and out of the journal. Gives the step, if the file changes.
fn revert(edit: &Edit, journal: &mut Journal, writes: Writes) -> Result<Option<String>> {
    let name = edit.tool.name();
    let file = TextFile::open(&edit.path)?;
    let reverted = edit
        .tool
        .revert(file.text(), &journal.replaced(&name, &file));
    let text = reverted.map_err(|refusal| file.refused(refusal))?;

    let is_changed = text != file.text();
    if is_changed && writes == Writes::ForReal {
        write_back(&file, &text, journal)?;
    }

    // A set-up that is still in force elsewhere in the file keeps its entry.
    if is_changed || edit.tool.helper(&text).is_none() {
        journal.forget(&name, &file);
        journal.save()?;
    }

    Ok(is_changed.then(|| format!("take {name} out of {}", file.path().display())))
}

/// Saves the text, or removes a file that `setup` made and that is now empty.
fn write_back(file: &TextFile, text: &str, journal: &mut Journal) -> Result<()> {
    if matches!(text.trim(), "" | "{}") && journal.has_created(file) {
        file.remove()?;
        journal.forget_file(file);
        return Ok(());
    }

    match file.save(text)? {
        Saved::Written => Ok(()),
        Saved::ReadOnly => {
            let message = format!("{} is read-only", file.path().display());
            Err(Error::new(Reason::Config, message).with_remedy(
                "make it writable, or take authd's lines out by hand; then run this again",
            ))
        }
    }
}

/// Puts back the rules that no set-up uses any more, and removes the providers that were added
/// for them. Gives the steps.
async fn restore_rules(
    journal: &mut Journal,
    writes: Writes,
    client: &Client,
) -> Result<Vec<String>> {
    let mut steps = Vec::new();

    for (url, earlier) in journal.unused_rules() {
        steps.extend(rules::restore(&url, earlier, writes, client).await?);
        journal.forget_rule(&url);
        journal.save()?;
    }

    for name in journal.take_unused_providers() {
        match remove_provider(&name, writes, client).await {
            Ok(()) => steps.push(format!(
                "sign out of {name}, and remove its provider and profile"
            )),
            // Something else has come to use it.
            Err(error) if error.reason() == Reason::Usage => warning(format!("kept: {error}")),
            Err(error) => return Err(error),
        }
    }
    journal.save()?;
    Ok(steps)
}

/// Removes a provider and the profile of its name, as far as they are still there.
async fn remove_provider(name: &str, writes: Writes, client: &Client) -> Result<()> {
    if writes == Writes::DryRun {
        return Ok(());
    }

    let mut rpc = client.rpc().await?;
    let request = v1::Name {
        name: name.to_owned(),
    };

    let profiles = rpc.list_profiles(v1::Empty {}).await?.into_inner().profiles;
    if profiles.iter().any(|profile| profile.name == name) {
        rpc.remove_profile(request.clone()).await?;
    }

    let providers = rpc
        .list_providers(v1::Empty {})
        .await?
        .into_inner()
        .providers;
    if providers.iter().any(|provider| provider.name == name) {
        rpc.remove_provider(request).await?;
    }
    Ok(())
}
