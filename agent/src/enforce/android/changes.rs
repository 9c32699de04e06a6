//! What has been changed in Android, with what was there before. Each is stored before it is made.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dozed_sys::android::{Setting, Settings, Shell, packages};
use serde::{Deserialize, Serialize};

use crate::paths::Paths;
use crate::undo::{Changes, UndoLog};

/// Android writes a changed setting to its disk within this time.
pub const WRITE_DELAY: Duration = Duration::from_secs(11);

/// Each with its cause.
pub type Failures = BTreeMap<Setting, String>;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Entries {
    changes: Vec<Change>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Change {
    setting: Setting,
    old: Option<String>,
    /// For what somebody else may change: the value, once Android has taken it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    made: Option<String>,
    /// The owner has changed it in Settings since. It is neither made again nor undone.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    overruled: bool,
    /// Android has yet to write that to its disk, so it would come back if the power failed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    undone: bool,
}

impl Changes for Entries {
    const OUTLAST_A_REBOOT: bool = true;
}

pub struct AndroidChanges {
    log: UndoLog<Entries>,
    shell: Shell,
    paths: Paths,
}

impl AndroidChanges {
    /// A log that cannot be read is never written over.
    pub fn open(paths: &Paths) -> anyhow::Result<Self> {
        Ok(Self {
            log: UndoLog::open(paths.android_changes())?,
            shell: paths.android_shell(),
            paths: paths.clone(),
        })
    }

    pub fn has(&self, setting: &Setting) -> bool {
        self.log.entries.changes.iter().any(|change| change.setting == *setting && !change.undone)
    }

    pub fn overruled(&self) -> impl Iterator<Item = &Setting> {
        self.log.entries.changes.iter().filter(|change| change.overruled).map(|change| &change.setting)
    }

    /// Notices each entry of the allowlist that the owner has taken away.
    pub fn heed_the_owner(&mut self) -> anyhow::Result<()> {
        for change in &mut self.log.entries.changes {
            if matches!(change.setting, Setting::Allowlist(_))
                && change.made.is_some()
                && !change.overruled
                && !change.undone
            {
                change.overruled = matches!(change.setting.read(&self.shell), Ok(None));
            }
        }
        Ok(self.log.save()?)
    }

    /// Tries each that `picks`. Gives how many it has undone.
    pub fn undo(&mut self, picks: impl Fn(&Setting) -> bool) -> anyhow::Result<(usize, Failures)> {
        let is_picked = |change: &mut Change| !change.undone && picks(&change.setting);
        let mut picked: Vec<Change> = self.log.entries.changes.extract_if(.., is_picked).collect();
        picked.retain(|change| !change.overruled);
        picked.sort_by(|a, b| a.setting.cmp(&b.setting));
        let mut failures = Failures::new();
        for change in &mut picked {
            let undone = change.setting.undo(change.old.as_deref(), change.made.as_deref(), &self.shell);
            let failure = undone.err().filter(|_| !self.went_with_its_package(&change.setting));
            change.undone = failure.is_none();
            failures.extend(failure.map(|error| (change.setting.clone(), format!("{error:#}"))));
        }
        let count = picked.len() - failures.len();
        let is_op = |change: &Change| matches!(change.setting, Setting::BackgroundRestricted(_));
        let are_ops_written =
            picked.iter().any(is_op) && self.shell.cmd(&["appops", "write-settings"]).is_ok();
        picked.retain(|change| {
            !change.undone || (change.setting.is_stored() && !(is_op(change) && are_ops_written))
        });
        self.log.entries.changes.extend(picked);
        self.log.save()?;
        Ok((count, failures))
    }

    pub fn has_undone(&self) -> bool {
        self.log.entries.changes.iter().any(|change| change.undone)
    }

    /// Call this once Android has had [`WRITE_DELAY`] awake.
    pub fn forget_undone(&mut self) -> anyhow::Result<()> {
        self.log.entries.changes.retain(|change| !change.undone);
        Ok(self.log.save()?)
    }

    /// For when system_server may have started again since.
    pub fn doubt_undone(&mut self) {
        self.log.entries.changes.iter_mut().for_each(|change| change.undone = false);
    }

    fn went_with_its_package(&self, setting: &Setting) -> bool {
        let (package, user) = match setting {
            Setting::BackgroundRestricted(app) => (&app.package, Some(app.user)),
            Setting::NetworkDenied(package) => (package, None),
            _ => return false,
        };
        let installed = packages::read(&self.paths.packages());
        let is_unlisted =
            installed.problem.is_none() && installed.ids.iter().all(|(name, _)| name != package);
        is_unlisted || user.is_some_and(|user| !self.paths.android_users_of(package).contains(&user))
    }

    /// Tries each for which `is_still_due` at that moment, and gives those that Android has taken. The old values are
    /// stored together, so that a window costs the flash few writes.
    pub fn make(
        &mut self,
        settings: &Settings,
        is_still_due: impl Fn(&Setting) -> anyhow::Result<bool>,
    ) -> anyhow::Result<(BTreeSet<Setting>, Failures)> {
        let (mut made, mut failures, mut new) = (BTreeSet::new(), Failures::new(), Vec::new());
        for setting in settings.keys().filter(|it| !self.has(it) && !matches!(it, Setting::UidIdle(_))) {
            match setting.read(&self.shell) {
                Ok(old) => new.push(Change {
                    setting: setting.clone(),
                    old,
                    made: None,
                    overruled: false,
                    undone: false,
                }),
                Err(error) => _ = failures.insert(setting.clone(), format!("{error:#}")),
            }
        }
        self.log.record(|entries| {
            entries.changes.retain(|undone| new.iter().all(|change| change.setting != undone.setting));
            entries.changes.extend(new);
        })?;
        for (setting, value) in settings {
            let change = self.log.entries.changes.iter_mut().find(|change| change.setting == *setting);
            if failures.contains_key(setting) || change.as_ref().is_some_and(|change| change.overruled) {
                continue;
            }
            match is_still_due(setting)
                .and_then(|is_due| is_due.then(|| setting.make(value, &self.shell)).transpose())
            {
                Err(error) => _ = failures.insert(setting.clone(), format!("{error:#}")),
                Ok(None) => {}
                Ok(Some(())) => {
                    made.insert(setting.clone());
                    let is_others_too = setting.is_timing() || matches!(setting, Setting::Allowlist(_));
                    change
                        .filter(|_| is_others_too)
                        .into_iter()
                        .for_each(|change| change.made = Some(value.clone()));
                }
            }
        }
        self.log.save()?;
        Ok((made, failures))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_opens_whole() {
        let first = include_str!("../../../tests/fixtures/android-v1.json");
        let with_restraints = include_str!("../../../tests/fixtures/android-v1-restraints.json");
        for (text, old) in [(first, "1234"), (with_restraints, "allow")] {
            let directory = tempfile::tempdir().unwrap();
            let (stored, new) = (directory.path().join("old"), directory.path().join("new"));
            std::fs::write(&stored, text).unwrap();
            let stored = UndoLog::<Entries>::open(stored).unwrap().entries;
            UndoLog::empty(new.clone()).record(|empty| *empty = stored.clone()).unwrap();
            let json = |text: &str| text.parse::<serde_json::Value>().unwrap();
            assert_eq!(json(&std::fs::read_to_string(new).unwrap()), json(text));
            assert_eq!(stored.changes[1].old.as_deref(), Some(old));
        }
    }
}
