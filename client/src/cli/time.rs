//! The API's times, for people.

use std::time::{Duration, SystemTime};

use crate::token::system_time;

/// A time of the API with its distance from now, or nothing if it is not set.
pub(super) fn moment(unix_seconds: i64) -> String {
    let Some(time) = system_time(unix_seconds) else {
        return String::new();
    };

    let distance = match time.duration_since(SystemTime::now()) {
        Ok(ahead) => format!("in {}", rough(ahead)),
        Err(behind) => format!("{} ago", rough(behind.duration())),
    };

    format!("{} ({distance})", humantime::format_rfc3339_seconds(time))
}

/// How long it is until a time of the API, if it is set.
pub(super) fn time_left(unix_seconds: i64) -> Option<Duration> {
    let time = system_time(unix_seconds)?;
    Some(time.duration_since(SystemTime::now()).unwrap_or_default())
}

/// A span in the one unit that suits it.
fn rough(span: Duration) -> String {
    match span.as_secs() {
        seconds @ 0..120 => format!("{seconds} s"),
        seconds @ 120..7200 => format!("{} min", seconds / 60),
        seconds @ 7200..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}
