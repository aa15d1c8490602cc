//! A copy of its program for each row, so that no row finds the caches warmed by another.

use std::path::{Path, PathBuf};

use authd_testkit::Cmd;
use tempfile::TempDir;

/// How a program's file came into memory. That decides how much a page fault in it costs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    JustInstalled,
    /// As after a restart.
    ReadFromDisk,
}

impl Origin {
    pub(crate) fn describe(self) -> &'static str {
        match self {
            Self::JustInstalled => "just installed",
            Self::ReadFromDisk => "read from disk",
        }
    }
}

pub(crate) struct Copies {
    origin: Origin,
    dirs: Vec<TempDir>,
}

impl Copies {
    pub(crate) fn new(origin: Origin) -> Self {
        Self {
            origin,
            dirs: Vec::new(),
        }
    }

    /// A new copy of `program`, with the same name.
    pub(crate) fn of(&mut self, program: &Path) -> PathBuf {
        // Beside the benchmark, since the temporary directory may have no disk behind it.
        let benchmark = std::env::current_exe().unwrap();
        let dir = tempfile::tempdir_in(benchmark.parent().unwrap()).unwrap();
        let copy = dir.path().join(program.file_name().unwrap());
        self.dirs.push(dir);

        Cmd::new("install").arg(program).arg(&copy).ok();
        Cmd::new("sync").arg(&copy).ok();
        if self.origin == Origin::ReadFromDisk {
            drop_from_memory(&copy);
        }
        copy
    }
}

fn drop_from_memory(file: &Path) {
    Cmd::new("dd")
        .arg(format!("if={}", file.display()))
        .words("iflag=nocache count=0")
        .ok();
}
