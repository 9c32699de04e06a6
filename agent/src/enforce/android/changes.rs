//! What has been changed in Android, with what was there before. Each is stored before it is made.

use dozed_sys::android::{Cmd, Setting, Settings};
use serde::{Deserialize, Serialize};

use crate::paths::Paths;
use crate::undo::{Changes, UndoLog};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Entries {
    changes: Vec<Change>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Change {
    setting: Setting,
    old: Option<String>,
}

impl Changes for Entries {
    const OUTLAST_A_REBOOT: bool = true;
}

pub struct AndroidChanges {
    log: UndoLog<Entries>,
    cmd: Cmd,
}

impl AndroidChanges {
    /// A log that cannot be read is never written over.
    pub fn open(paths: &Paths) -> anyhow::Result<Self> {
        Ok(Self { log: UndoLog::open(paths.android_changes())?, cmd: paths.cmd() })
    }

    /// Tries each that `picks`, and gives how many that was.
    pub fn undo(&mut self, picks: impl Fn(&Setting) -> bool) -> anyhow::Result<usize> {
        let mut picked: Vec<Change> =
            self.log.entries.changes.extract_if(.., |change| picks(&change.setting)).collect();
        picked.sort_by(|a, b| a.setting.cmp(&b.setting));
        let mut outcome = Ok(picked.len());
        for change in &picked {
            if let Err(error) = change.setting.undo(change.old.as_deref(), &self.cmd) {
                self.log.entries.changes.push(change.clone());
                outcome = outcome.and(Err(error));
            }
        }
        self.log.save()?;
        outcome
    }

    /// Tries each change. `made` is what need not be made again.
    pub fn reconcile(&mut self, wanted: &Settings, made: &Settings) -> anyhow::Result<()> {
        let undone = self.undo(|setting| !wanted.contains_key(setting)).map(drop);
        // Undoing one entry of the except-idle list has emptied it.
        let is_due = |(setting, value): &(&Setting, &String)| {
            made.get(setting) != Some(value) || matches!(setting, Setting::ExceptIdle(_))
        };
        wanted
            .iter()
            .filter(is_due)
            .map(|(setting, value)| self.make(setting, value))
            .fold(undone, Result::and)
    }

    fn make(&mut self, setting: &Setting, value: &str) -> anyhow::Result<()> {
        if !self.log.entries.changes.iter().any(|change| change.setting == *setting) {
            let change = Change { setting: setting.clone(), old: setting.read(&self.cmd)? };
            self.log.record(|entries| entries.changes.push(change))?;
        }
        setting.make(value, &self.cmd)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_opens_whole() {
        let text = include_str!("../../../tests/fixtures/android-v1.json");
        let directory = tempfile::tempdir().unwrap();
        let (old, new) = (directory.path().join("old"), directory.path().join("new"));
        std::fs::write(&old, text).unwrap();
        let stored = UndoLog::<Entries>::open(old).unwrap().entries;
        UndoLog::empty(new.clone()).record(|empty| *empty = stored.clone()).unwrap();
        let json = |text: &str| text.parse::<serde_json::Value>().unwrap();
        assert_eq!(json(&std::fs::read_to_string(new).unwrap()), json(text));
        assert_eq!(stored.changes[1].old.as_deref(), Some("1234"));
    }
}
