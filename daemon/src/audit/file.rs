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

impl Log {
    pub(super) fn new(path: PathBuf) -> Self {
        Self { path, open: None }
    }

    /// Appends whole lines, so that no file passes `max_bytes` unless one line does. On failure, `lines`
    /// is left at what was not written.
    pub(super) fn append(&mut self, lines: &mut &[u8], max_bytes: u64) -> io::Result<()> {
        while !lines.is_empty() {
            let file = self.file()?;
            let length = end_last_line(file)?;
            let room = usize::try_from(max_bytes.saturating_sub(length))
                .unwrap_or(usize::MAX)
                .min(lines.len());
            let last_break = lines[..room].iter().rposition(|byte| *byte == b'\n');
            let first_break = || {
                lines
                    .iter()
                    .position(|byte| *byte == b'\n')
                    .filter(|_| length == 0)
            };
            match last_break.or_else(first_break) {
                Some(end) => {
                    file.write_all(&lines[..=end])
                        .inspect_err(|_| drop(file.set_len(length)))?;
                    *lines = &lines[end + 1..];
                }
                None => self.rotate()?,
            }
        }
        Ok(())
    }

    /// What has been written up to now, oldest first.
    pub(super) fn open_all(&self) -> Vec<io::Take<File>> {
        let files = (0..=OLDER_FILES)
            .rev()
            .filter_map(|age| File::open(self.aged(age)).ok());
        files
            .filter_map(|file| {
                file.metadata()
                    .ok()
                    .map(|metadata| file.take(metadata.len()))
            })
            .collect()
    }

    /// Makes the file again if someone has removed it.
    fn file(&mut self) -> io::Result<&mut File> {
        let open = match self
            .open
            .take()
            .filter(|(_, presence)| presence.is_intact())
        {
            Some(open) => open,
            None => (
                platform::private_file()
                    .read(true)
                    .append(true)
                    .create(true)
                    .open(&self.path)?,
                Presence::of(&self.path)?,
            ),
        };
        Ok(&mut self.open.insert(open).0)
    }

    fn rotate(&mut self) -> io::Result<()> {
        self.open = None;
        for age in (1..OLDER_FILES).rev() {
            let _ = fs::rename(self.aged(age), self.aged(age + 1));
        }
        fs::rename(&self.path, self.aged(1))
    }

    fn aged(&self, age: u32) -> PathBuf {
        if age == 0 {
            self.path.clone()
        } else {
            self.path.with_extension(format!("log.{age}"))
        }
    }
}

/// Closes a line that a crash cut short, so that it does not spoil the next. Returns the file's length.
fn end_last_line(file: &mut File) -> io::Result<u64> {
    let length = file.metadata()?.len();
    let mut last = [b'\n'];
    if length > 0 {
        file.seek(SeekFrom::End(-1))?;
        file.read_exact(&mut last)?;
    }
    if last == [b'\n'] {
        Ok(length)
    } else {
        file.write_all(b"\n").map(|()| length + 1)
    }
}
