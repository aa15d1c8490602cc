//! `setup list`.

use authd_proto::{Result, v1};
use serde_json::{Value, json};

use super::journal::{Journal, Record};
use super::options::Writes;
use super::recorded;
use super::text_file::TextFile;
use super::tool::Kind;
use crate::Client;
use crate::cli::flags::JsonFlag;
use crate::cli::output::{or_null, print_json, print_table, say};

/// One set-up, and whose token it gives.
struct Row {
    record: Record,
    provider: String,
    profile: String,
}

pub(super) async fn run(args: JsonFlag, client: &Client) -> Result<()> {
    let records = Journal::open(Writes::DryRun).await?.records();

    let mut rules = Vec::new();
    if records.iter().any(|record| record.rule.is_some()) {
        let mut rpc = client.rpc().await?;
        rules = rpc.list_hosts(v1::Empty {}).await?.into_inner().hosts;
    }
    let rows: Vec<Row> = records.into_iter().map(|it| Row::new(it, &rules)).collect();

    if args.json {
        return print_json(&rows.iter().map(Row::to_json).collect());
    }
    if rows.is_empty() {
        say("nothing is set up; see `auth-client setup --help`");
        return Ok(());
    }

    let headings = ["TOOL", "FOR", "PROVIDER", "PROFILE", "FILE"];
    print_table(headings, rows.into_iter().map(Row::into_cells))
}

impl Row {
    fn new(record: Record, rules: &[v1::Host]) -> Self {
        if matches!(record.name.kind, Kind::Aws | Kind::Kubectl) {
            let words = helper_words(&record).unwrap_or_default();
            return Self {
                provider: flag_value(&words, "--provider="),
                profile: flag_value(&words, "--profile="),
                record,
            };
        }

        let rule = rules
            .iter()
            .find(|rule| record.rule.as_ref() == Some(&rule.url));
        let rule = rule.cloned().unwrap_or_default();
        Self {
            record,
            provider: rule.provider,
            profile: rule.profile,
        }
    }

    fn into_cells(self) -> [String; 5] {
        [
            self.record.name.kind.to_string(),
            self.record.name.target,
            self.provider,
            self.profile,
            self.record.path.display().to_string(),
        ]
    }

    fn to_json(&self) -> Value {
        json!({
            "tool": self.record.name.kind.to_string(),
            "target": self.record.name.target,
            "file": self.record.path.display().to_string(),
            "rule": self.record.rule,
            "provider": or_null(&self.provider),
            "profile": or_null(&self.profile),
        })
    }
}

/// The helper's command line, as the tool's file has it now.
fn helper_words(record: &Record) -> Option<Vec<String>> {
    let file = TextFile::open(&record.path).ok()?;
    recorded::edit(record).tool.helper(file.text())
}

fn flag_value(words: &[String], flag: &str) -> String {
    let value = words.iter().find_map(|word| word.strip_prefix(flag));
    value.unwrap_or_default().to_owned()
}
