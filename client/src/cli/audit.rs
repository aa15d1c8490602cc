//! `audit`.

use std::time::{Duration, SystemTime};

use authd_files::table::Columns;
use authd_proto::{Result, printable, v1};
use serde_json::Value;
use tonic::Streaming;

use super::output::{Reader, escape_json, print, print_to_reader};
use crate::Client;

const HEADINGS: [&str; 10] = [
    "TIME", "EVENT", "OUTCOME", "SOCKET", "PROGRAM", "PID", "PROVIDER", "ORG", "AUDIENCE", "DETAIL",
];

/// The columns' usual widths, for when the table is printed before its rows are known.
const USUAL_WIDTHS: [usize; 10] = [24, 8, 14, 7, 20, 7, 8, 8, 10, 0];

/// The rows that are held back to fit the columns. A wider one after them widens its column.
const FITTED_ROWS: usize = 1000;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Print the lines as they are stored, one JSON object each
    #[arg(long)]
    json: bool,
    /// Start this long ago, such as 10m, or at an RFC 3339 time
    #[arg(long, value_name = "WHEN", value_parser = parse_since_now)]
    since: Option<i64>,
    /// Keep printing new lines
    #[arg(long, short)]
    follow: bool,
}

pub(super) async fn run(args: Args, client: &Client) -> Result<()> {
    let request = v1::ReadAuditRequest {
        since: args.since.unwrap_or(0),
        follow: args.follow,
    };
    let lines = client.rpc().await?.read_audit(request).await?.into_inner();

    if args.json {
        return print_each(lines, |json| printable(&escape_json(json)) + "\n").await;
    }
    if args.follow {
        return print_growing_table(lines).await;
    }
    print_fitted_table(lines).await
}

/// Fits the columns to the first rows, and prints the rest as they arrive.
async fn print_fitted_table(mut lines: Streaming<v1::AuditLine>) -> Result<()> {
    let mut first_rows = vec![HEADINGS.map(str::to_owned)];
    while first_rows.len() <= FITTED_ROWS
        && let Some(line) = lines.message().await?
    {
        first_rows.push(row(&line.json));
    }

    let mut columns = Columns::default();
    for cells in &first_rows {
        columns.widen(cells);
    }
    for cells in first_rows {
        print(&columns.line(&cells))?;
    }

    print_each(lines, |json| columns.line(&row(json))).await
}

async fn print_growing_table(lines: Streaming<v1::AuditLine>) -> Result<()> {
    let mut columns = Columns::default();
    columns.widen(&USUAL_WIDTHS.map(|width| " ".repeat(width)));
    print(&columns.line(&HEADINGS))?;

    print_each(lines, |json| columns.line(&row(json))).await
}

/// Prints each line as it arrives, until they end or the reader leaves.
async fn print_each(
    mut lines: Streaming<v1::AuditLine>,
    mut show: impl FnMut(&str) -> String,
) -> Result<()> {
    while let Some(line) = lines.message().await? {
        let reader = print_to_reader(&show(&line.json))?;
        if reader == Reader::Gone {
            break;
        }
    }

    Ok(())
}

/// The cells of one audit line, in the order of [`HEADINGS`].
fn row(json: &str) -> [String; 10] {
    let line: Value = serde_json::from_str(json).unwrap_or_default();

    HEADINGS.map(|heading| match heading {
        "PROGRAM" => file_name(&cell(&line["program"])).to_owned(),
        "AUDIENCE" if line["audience"].is_null() => cell(&line["resource"]),
        "DETAIL" if !line["count"].is_null() => {
            format!("count {} {}", cell(&line["count"]), cell(&line["detail"]))
        }
        _ => cell(&line[heading.to_lowercase()]),
    })
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => printable(text),
        other => printable(&other.to_string()),
    }
}

/// The last part of a path of any system.
fn file_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or_default()
}

fn parse_since_now(text: &str) -> Result<i64, &'static str> {
    parse_since(text, SystemTime::now())
}

/// Reads a span before `now`, or a time, as Unix seconds.
fn parse_since(text: &str, now: SystemTime) -> Result<i64, &'static str> {
    let time = match humantime::parse_duration(text) {
        Ok(span) => now.checked_sub(span).unwrap_or(SystemTime::UNIX_EPOCH),
        Err(_) => parse_time(text)
            .ok_or("use a span such as 10m or 2h, or a time such as 2030-01-31T09:00:00Z")?,
    };

    let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH);
    let seconds = since_epoch.unwrap_or_default().as_secs();
    Ok(i64::try_from(seconds).unwrap_or(i64::MAX))
}

/// Reads an RFC 3339 time. humantime reads UTC alone, so an offset is applied here.
fn parse_time(text: &str) -> Option<SystemTime> {
    let text = text.to_ascii_uppercase().replacen(' ', "T", 1);
    if text.ends_with('Z') {
        return humantime::parse_rfc3339(&text).ok();
    }

    let offset_start = text.len().checked_sub("+00:00".len())?;
    let (local, offset) = text.split_at_checked(offset_start)?;
    let local = humantime::parse_rfc3339(&format!("{local}Z")).ok()?;

    let (sign, offset) = offset.split_at_checked(1)?;
    let (hours, minutes) = offset.split_once(':')?;
    let minutes = hours.parse::<u64>().ok()? * 60 + minutes.parse::<u64>().ok()?;
    let shift = Duration::from_secs(minutes * 60);

    match sign {
        "+" => local.checked_sub(shift),
        "-" => local.checked_add(shift),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn since_takes_spans_and_times_with_any_offset() {
        let since = |text| parse_since(text, SystemTime::UNIX_EPOCH + Duration::from_secs(90_000));
        for text in [
            "1h",
            "60m",
            "1970-01-02T00:00:00Z",
            "1970-01-02 05:30:00+05:30",
            "1970-01-01t22:00:00-02:00",
        ] {
            assert_eq!(since(text), Ok(86_400), "{text}");
        }
        assert_eq!(since("9999years"), Ok(0));
        for bad in ["", "10", "yesterday", "1970-01-02T00:00:00", "ééééé"] {
            assert!(since(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_row_shows_what_the_line_has() {
        let row = row(r#"{"event":"token","pid":7,"program":"/usr/bin/git","resource":"urn:a"}"#);
        assert_eq!(row, ["", "token", "", "", "git", "7", "", "", "urn:a", ""]);
    }
}
