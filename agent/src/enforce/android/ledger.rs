//! What has been changed in Android, with what was there before. Each is stored before it is made.

use std::path::PathBuf;

use anyhow::Context;
use dozed_sys::android::{Cmd, Setting, Settings};
use dozed_sys::files::{self, Survives};
use serde::{Deserialize, Serialize};

use crate::paths::Paths;

const VERSION: u32 = 1;

#[derive(Default, Serialize, Deserialize)]
struct Stored {
    version: u32,
    changes: Vec<Change>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Change {
    setting: Setting,
    old: Option<String>,
}

pub struct Ledger {
    file: PathBuf,
    cmd: Cmd,
    changes: Vec<Change>,
}

impl Ledger {
    /// One that cannot be read is never written over.
    pub fn open(paths: &Paths) -> anyhow::Result<Self> {
        let file = paths.android_changes();
        let stored: Stored = files::read_versioned(&file, VERSION)?.unwrap_or_default();
        Ok(Self { file, cmd: paths.cmd(), changes: stored.changes })
    }

    fn save(&self) -> anyhow::Result<()> {
        let text = serde_json::to_string_pretty(&Stored { version: VERSION, changes: self.changes.clone() })?;
        files::replace(&self.file, (text + "\n").as_bytes(), 0o600, Survives::PowerLoss)
            .with_context(|| format!("cannot write {}", self.file.display()))
    }

    /// Tries each that `picks`, and gives how many that was.
    pub fn undo(&mut self, picks: impl Fn(&Setting) -> bool) -> anyhow::Result<usize> {
        let mut picked: Vec<Change> = self.changes.extract_if(.., |change| picks(&change.setting)).collect();
        picked.sort_by(|a, b| a.setting.cmp(&b.setting));
        let mut outcome = Ok(picked.len());
        for change in &picked {
            if let Err(error) = change.setting.undo(change.old.as_deref(), &self.cmd) {
                self.changes.push(change.clone());
                outcome = outcome.and(Err(error));
            }
        }
        if picked.is_empty() { outcome } else { self.save().and(outcome) }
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
        if !self.changes.iter().any(|change| change.setting == *setting) {
            self.changes.push(Change { setting: setting.clone(), old: setting.read(&self.cmd)? });
            self.save().inspect_err(|_| _ = self.changes.pop())?;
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
        let stored: Stored = serde_json::from_str(text).unwrap();
        assert_eq!(serde_json::json!(stored), text.parse::<serde_json::Value>().unwrap());
        assert_eq!(stored.changes[1].old.as_deref(), Some("1234"));
    }
}
