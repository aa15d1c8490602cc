//! Server-sent events, read as their bytes arrive.

use std::time::Duration;

use authd_client::Result;

use crate::message::{MAX_MESSAGE_BYTES, too_long};

const BOM: &[u8] = "\u{feff}".as_bytes();

/// Turns the pieces of an event stream into the data of its `message` events.
#[derive(Debug, Default)]
pub struct EventParser {
    line: Vec<u8>,
    /// Whether the last byte was a CR, so that an LF after it ends no further line.
    follows_cr: bool,
    event: Event,
    last_id: Option<String>,
    retry: Option<Duration>,
}

/// An event whose closing blank line has not come yet.
#[derive(Debug, Default)]
struct Event {
    name: Vec<u8>,
    data: Vec<u8>,
    id: Option<String>,
}

impl EventParser {
    /// Takes the next bytes, and gives the data of each event that they complete. Comments and
    /// events with no data are skipped.
    pub fn feed(&mut self, bytes: &[u8]) -> Result<Vec<Vec<u8>>> {
        let mut completed = Vec::new();

        for byte in bytes {
            match byte {
                b'\n' if self.follows_cr => {}
                b'\n' | b'\r' => completed.extend(self.end_line()),
                _ => self.line.push(*byte),
            }
            self.follows_cr = *byte == b'\r';

            if self.line.len() + self.event.data.len() > MAX_MESSAGE_BYTES {
                return Err(too_long("the server's event"));
            }
        }

        Ok(completed)
    }

    /// The id of the last whole event, from which the stream can be resumed.
    pub(crate) fn last_id(&self) -> Option<&str> {
        self.last_id.as_deref().filter(|id| !id.is_empty())
    }

    /// How long the server wants us to wait before we reconnect.
    pub(crate) fn retry(&self) -> Option<Duration> {
        self.retry
    }

    /// Forgets what a broken connection left unfinished.
    pub(crate) fn restart(&mut self) {
        self.line.clear();
        self.event = Event::default();
    }

    /// Reads the line that has just ended. A blank one completes the event.
    fn end_line(&mut self) -> Option<Vec<u8>> {
        let line = std::mem::take(&mut self.line);
        let line = line.strip_prefix(BOM).unwrap_or(&line);
        if line.is_empty() {
            return self.end_event();
        }

        let mut parts = line.splitn(2, |byte| *byte == b':');
        let field = parts.next().unwrap_or_default();
        let value = parts.next().unwrap_or_default();
        let value = value.strip_prefix(b" ").unwrap_or(value);

        match field {
            b"event" => self.event.name = value.to_vec(),
            b"id" => self.event.id = Some(String::from_utf8_lossy(value).into_owned()),
            b"retry" => self.retry = parse_milliseconds(value).or(self.retry),
            b"data" => {
                self.event.data.extend(value);
                self.event.data.push(b'\n');
            }
            _ => {}
        }
        None
    }

    fn end_event(&mut self) -> Option<Vec<u8>> {
        let event = std::mem::take(&mut self.event);
        if event.id.is_some() {
            self.last_id = event.id;
        }

        let is_message = matches!(event.name.as_slice(), b"" | b"message");
        (is_message && !event.data.trim_ascii().is_empty()).then_some(event.data)
    }
}

fn parse_milliseconds(value: &[u8]) -> Option<Duration> {
    let number = std::str::from_utf8(value).ok()?.parse().ok()?;
    Some(Duration::from_millis(number))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const STREAM: &str = "\u{feff}: ping\r\nid: 1\r\nretry: 50\r\ndata:\r\n\r\n\
        event: other\ndata: no\n\n\
        event: message\rid: 2\rdata: {\rdata:}\r\r\
        id: 3\ndata: unfinished\n";

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_stream_reads_the_same_however_it_is_cut(size in 1..STREAM.len()) {
            let mut parser = EventParser::default();
            let mut events = Vec::new();
            for piece in STREAM.as_bytes().chunks(size) {
                events.extend(parser.feed(piece).unwrap());
            }

            prop_assert_eq!(events, [b"{\n}\n"]);
            prop_assert_eq!(parser.last_id(), Some("2"));
            prop_assert_eq!(parser.retry(), Some(Duration::from_millis(50)));
        }
    }

    #[test]
    fn an_endless_event_is_refused() {
        let mut parser = EventParser::default();
        parser.event.data = vec![b'x'; MAX_MESSAGE_BYTES - 10];

        assert!(parser.feed(b"data: x\n").is_ok());
        assert!(parser.feed(b"data: xxxxx").is_err());
    }
}
