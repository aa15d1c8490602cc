//! The audit file and its rotation.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use crate::platform::{self, Presence};

/// Files kept beside the current one.
const OLDER_FILES: u32 = 3;

pub(super) struct Log {
    path: PathBuf,
    /// Kept open, since closing it would wake the watch on its directory.
    open: Option<(File, Presence)>,
}

pub(super) struct AppendFailure {
    pub cause: io::Error,
    pub lines_written: usize,
}

impl Log {
    pub(super) fn new(path: PathBuf) -> Self {
        Self { path, open: None }
    }

    /// Appends whole lines, so that no file passes `max_bytes` unless one line does.
    pub(super) fn append(&mut self, lines: &str, max_bytes: u64) -> Result<(), AppendFailure> {
        let mut written = 0;

        while written < lines.len() {
            let step = self.fill_or_rotate(&lines.as_bytes()[written..], max_bytes);
            written += step.map_err(|cause| AppendFailure {
                cause,
                lines_written: lines[..written].lines().count(),
            })?;
        }
        Ok(())
    }

    /// What has been written up to now, oldest first.
    pub(super) fn open_all(&self) -> Vec<io::Take<File>> {
        let oldest_first = (0..=OLDER_FILES).rev();
        oldest_first
            .filter_map(|age| self.open_aged(age).ok())
            .collect()
    }

    /// Writes the lines that fit, or rotates if none does. Returns the bytes written.
    fn fill_or_rotate(&mut self, lines: &[u8], max_bytes: u64) -> io::Result<usize> {
        let file = self.file()?;
        let length = end_last_line(file)?;

        let fitting = fitting_lines(lines, length, max_bytes);
        if fitting.is_empty() {
            self.rotate()?;
            return Ok(0);
        }

        let written = file.write_all(fitting);
        if written.is_err() {
            let _ = file.set_len(length);
        }
        written.map(|()| fitting.len())
    }

    /// The current file, made again if someone has removed it.
    fn file(&mut self) -> io::Result<&mut File> {
        let open = match self.open.take() {
            Some((file, presence)) if presence.is_intact() => (file, presence),
            _ => {
                let mut options = platform::private_file();
                let file = options
                    .read(true)
                    .append(true)
                    .create(true)
                    .open(&self.path)?;
                (file, Presence::of(&self.path)?)
            }
        };

        let (file, _) = self.open.insert(open);
        Ok(file)
    }

    fn rotate(&mut self) -> io::Result<()> {
        self.open = None;

        for age in (1..OLDER_FILES).rev() {
            let _ = fs::rename(self.aged(age), self.aged(age + 1));
        }
        fs::rename(&self.path, self.aged(1))
    }

    fn open_aged(&self, age: u32) -> io::Result<io::Take<File>> {
        let file = File::open(self.aged(age))?;
        let length = file.metadata()?.len();
        Ok(file.take(length))
    }

    /// The path of the file that has been rotated `age` times.
    fn aged(&self, age: u32) -> PathBuf {
        if age == 0 {
            self.path.clone()
        } else {
            self.path.with_extension(format!("log.{age}"))
        }
    }
}

/// The first lines, as many as a file of `length` has room for. An empty file takes at least one.
fn fitting_lines(lines: &[u8], length: u64, max_bytes: u64) -> &[u8] {
    let mut end = 0;

    for line in lines.split_inclusive(|byte| *byte == b'\n') {
        let is_first_in_file = length == 0 && end == 0;
        if length + (end + line.len()) as u64 > max_bytes && !is_first_in_file {
            break;
        }
        end += line.len();
    }
    &lines[..end]
}

/// Closes a line that a crash cut short, so that it does not spoil the next. Returns the file's length.
fn end_last_line(file: &mut File) -> io::Result<u64> {
    let length = file.metadata()?.len();
    if length == 0 {
        return Ok(0);
    }

    let mut last = [0];
    file.seek(SeekFrom::End(-1))?;
    file.read_exact(&mut last)?;
    if last == *b"\n" {
        return Ok(length);
    }

    file.write_all(b"\n")?;
    Ok(length + 1)
}
