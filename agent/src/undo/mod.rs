//! The undo log. A change that would outlive the agent is written down before it is made, so that the
//! guardian, `dozectl release` or the next agent can take it back.
//!
//! Each writer has a file to itself, so that none waits for another: the main loop, the task that talks
//! to the Wi-Fi daemons, each reader of a sensor, and the thread that runs Android's commands.

pub mod sysfs;

use std::io;
use std::path::PathBuf;

use dozed_sys::boot_file;
use dozed_sys::files::{self, Survives};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;

/// The entries of one writer.
pub trait Changes: Clone + Default + PartialEq + Serialize + DeserializeOwned {
    /// Most changes end with the boot, and then so do their entries.
    const OUTLAST_A_REBOOT: bool = false;
}

#[derive(Debug)]
pub struct UndoLog<T> {
    path: PathBuf,
    pub entries: T,
    saved: T,
    pub last_write_failed: bool,
}

#[derive(Serialize, Deserialize)]
struct Persistent<T> {
    version: u32,
    #[serde(flatten)]
    entries: T,
}

impl<T: Changes> UndoLog<T> {
    pub fn empty(path: PathBuf) -> Self {
        Self { path, entries: T::default(), saved: T::default(), last_write_failed: false }
    }

    /// Takes over what an earlier agent left.
    pub fn open(path: PathBuf) -> anyhow::Result<Self> {
        let left = match T::OUTLAST_A_REBOOT {
            true => files::read_versioned::<Persistent<T>>(&path, VERSION)?.map(|stored| stored.entries),
            false => boot_file::read(&path, VERSION)?,
        };
        let entries: T = left.unwrap_or_default();
        Ok(Self { path, saved: entries.clone(), entries, last_write_failed: false })
    }

    /// A file that cannot be read counts as empty, with a warning that names the `consequence`.
    pub fn open_or_warn(path: PathBuf, consequence: &str) -> Self {
        Self::open(path.clone()).unwrap_or_else(|error| {
            tracing::warn!("{error:#}; {consequence}");
            Self::empty(path)
        })
    }

    /// Writes down a change that is about to be made. If this fails it is forgotten, and must not be made.
    pub fn record(&mut self, add: impl FnOnce(&mut T)) -> io::Result<()> {
        let before = self.entries.clone();
        add(&mut self.entries);
        self.save().inspect_err(|_| self.entries = before)
    }

    /// Make no new change if this fails.
    pub fn save(&mut self) -> io::Result<()> {
        // Somebody may have cleared the directory.
        if self.entries != self.saved || (self.saved != T::default() && !self.path.exists()) {
            let written = self.write();
            self.last_write_failed = written.is_err();
            written?;
            self.saved = self.entries.clone();
        }
        Ok(())
    }

    fn write(&self) -> io::Result<()> {
        if T::OUTLAST_A_REBOOT {
            let text =
                serde_json::to_string_pretty(&Persistent { version: VERSION, entries: &self.entries })?;
            let written = files::replace(&self.path, (text + "\n").as_bytes(), 0o600, Survives::PowerLoss);
            let cause = |error| format!("cannot write {}: {error}", self.path.display());
            written.map_err(|error| io::Error::new(error.kind(), cause(error)))
        } else if self.entries == T::default() && std::fs::remove_file(&self.path).is_ok() {
            Ok(())
        } else {
            boot_file::write(&self.path, VERSION, &self.entries)
        }
    }
}
