//! The settings that are changed, each with what it held.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use dozed_sys::boot_file;
use serde::{Deserialize, Serialize};

use super::setting::Setting;

const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    pub setting: Setting,
    pub old: String,
}

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Record {
    changes: Vec<Change>,
}

pub struct Journal {
    path: PathBuf,
    record: Record,
}

impl Journal {
    /// Takes over what an earlier agent left in this boot.
    pub fn open(path: PathBuf) -> Self {
        let left = boot_file::read(&path, VERSION).unwrap_or_else(|error| {
            tracing::warn!("{error:#}; if Wi-Fi does not scan, restart wpa_supplicant");
            None
        });
        Self { path, record: left.unwrap_or_default() }
    }

    pub fn changes(&self) -> &[Change] {
        &self.record.changes
    }

    /// Do not make the change if this fails.
    pub fn add(&mut self, change: Change) -> Result<()> {
        let mut record = self.record.clone();
        match record.changes.iter_mut().find(|known| known.setting == change.setting) {
            Some(known) => *known = change,
            None => record.changes.push(change),
        }
        if record != self.record {
            self.write(&record)?;
            self.record = record;
        }
        Ok(())
    }

    pub fn remove(&mut self, setting: &Setting) {
        self.record.changes.retain(|change| change.setting != *setting);
        // An entry that stays in the file is harmless, since undoing is safe to repeat.
        if self.record.changes.is_empty() {
            let _ = fs::remove_file(&self.path);
        } else {
            let _ = self.write(&self.record);
        }
    }

    fn write(&self, record: &Record) -> Result<()> {
        Ok(boot_file::write(&self.path, VERSION, record)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_of_version_1_opens_whole() -> Result<()> {
        let directory = tempfile::tempdir()?;
        let path = directory.path().join("scans.json");
        fs::write(&path, boot_file::fixture("scans-v1.json"))?;
        let journal = Journal::open(path);
        let old: Vec<_> = journal.changes().iter().map(|change| &change.old).collect();
        assert_eq!(old, ["5", "NULL", "periodic:9", "true"]);
        Ok(())
    }

    #[test]
    fn a_change_that_cannot_be_written_down_is_not_kept() {
        let mut journal = Journal::open("/proc/self/none/scans.json".into());
        let change = Change { setting: Setting::Managed { interface: "wlan0".into() }, old: "true".into() };
        assert!(journal.add(change.clone()).is_err() && journal.add(change).is_err());
    }
}
