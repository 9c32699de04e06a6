//! The settings that are changed, each with what it held.

use std::io;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::setting::Setting;
use crate::undo::{Changes, UndoLog};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    pub setting: Setting,
    pub old: String,
}

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Paused {
    changes: Vec<Change>,
}

impl Changes for Paused {}

pub type Journal = UndoLog<Paused>;

pub fn open(path: PathBuf) -> Journal {
    Journal::open_or_warn(path, "if Wi-Fi does not scan, restart wpa_supplicant or iwd")
}

impl Journal {
    pub fn changes(&self) -> &[Change] {
        &self.entries.changes
    }

    /// Do not make the change if this fails.
    pub fn add(&mut self, change: Change) -> io::Result<()> {
        self.record(|paused| match paused.changes.iter_mut().find(|known| known.setting == change.setting) {
            Some(known) => *known = change,
            None => paused.changes.push(change),
        })
    }

    pub fn remove(&mut self, setting: &Setting) {
        self.entries.changes.retain(|change| change.setting != *setting);
        // An entry that stays in the file is harmless, since undoing is safe to repeat.
        let _ = self.save();
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use anyhow::Result;
    use dozed_sys::boot_file;

    use super::*;

    #[test]
    fn a_record_of_version_1_opens_whole() -> Result<()> {
        let directory = tempfile::tempdir()?;
        let path = directory.path().join("scans.json");
        fs::write(&path, boot_file::fixture("scans-v1.json"))?;
        let journal = open(path);
        let old: Vec<_> = journal.changes().iter().map(|change| &change.old).collect();
        assert_eq!(old, ["5", "NULL", "periodic:9", "true", "4", "true"]);
        Ok(())
    }

    #[test]
    fn a_change_that_cannot_be_written_down_is_not_kept() {
        let mut journal = open("/proc/self/none/scans.json".into());
        let change = Change { setting: Setting::Managed { interface: "wlan0".into() }, old: "true".into() };
        assert!(journal.add(change.clone()).is_err() && journal.add(change).is_err());
    }
}
