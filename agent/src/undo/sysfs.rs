//! Settings of a sensor that are changed for a while.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use dozed_sys::blocking;
use dozed_sys::kernel::sysfs;
use serde::{Deserialize, Serialize};

use super::{Changes, UndoLog};

/// A sensor that hangs must not hold up a stop or a repair.
pub const TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Overridden {
    /// Each file, with what it held.
    settings: Vec<(PathBuf, String)>,
}

impl Changes for Overridden {}

/// Dropping it puts the settings back, which may block. It has no log where nothing may be changed, as in a
/// copied tree.
#[derive(Debug)]
pub struct SysfsOverride(Option<UndoLog<Overridden>>);

impl SysfsOverride {
    pub fn new(directory: Option<&Path>) -> Self {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        let name = format!("{}-{}.json", std::process::id(), SERIAL.fetch_add(1, Ordering::Relaxed));
        Self(directory.map(|directory| UndoLog::empty(directory.join(name))))
    }

    pub fn set(&mut self, setting: &Path, value: &str) -> io::Result<()> {
        let old = sysfs::text(setting)?;
        if old == value {
            return Ok(());
        }
        let log = self.0.as_mut().ok_or(io::ErrorKind::PermissionDenied)?;
        // Another device may take this one's number, but not its place.
        let place = setting.canonicalize()?;
        log.record(|entries| entries.settings.push((place, old)))?;
        write(setting, value).inspect_err(|_| _ = log.entries.settings.pop())
    }
}

impl Drop for SysfsOverride {
    fn drop(&mut self) {
        let Some(log) = &mut self.0 else { return };
        while let Some((setting, old)) = log.entries.settings.pop() {
            // The device may have gone.
            let _ = write(&setting, &old);
        }
        let _ = log.save();
    }
}

/// Puts back what a dead agent had changed, and says how many settings that was.
pub fn restore_all(directory: &Path) -> usize {
    let restore = |file: PathBuf| {
        let log = UndoLog::<Overridden>::open(file.clone()).ok();
        let count = log.as_ref().map_or(0, |log| log.entries.settings.len());
        let restored = blocking::within(TIMEOUT, move || drop(SysfsOverride(log)));
        // It may have been damaged, or of another boot.
        restored.inspect(|()| _ = fs::remove_file(file)).map_or(0, |()| count)
    };
    sysfs::list(directory).unwrap_or_default().into_iter().map(restore).sum()
}

fn write(setting: &Path, value: &str) -> io::Result<()> {
    OpenOptions::new().write(true).truncate(true).open(setting)?.write_all(format!("{value}\n").as_bytes())
}

#[cfg(test)]
mod tests {
    use dozed_sys::boot_file;

    use super::*;

    #[test]
    fn a_setting_comes_back_after_use_and_after_a_crash() {
        let tree = sysfs::tree(&["sensor rate=0"]);
        let (rate, records) = (tree.path().join("class/sensor/rate"), tree.path().join("loans"));
        for end in [drop, std::mem::forget] {
            let mut settings = SysfsOverride::new(Some(&records));
            settings.set(&rate, "25").unwrap();
            assert_eq!(sysfs::text(&rate).unwrap(), "25");
            end(settings);
            restore_all(&records);
            assert_eq!(sysfs::text(&rate).unwrap(), "0");
            assert_eq!(sysfs::list(&records), Ok(Vec::new()));
        }
    }

    #[test]
    fn nothing_is_changed_that_cannot_be_written_down() {
        let tree = sysfs::tree(&["sensor rate=0"]);
        let rate = tree.path().join("class/sensor/rate");
        for records in [None, Some(rate.as_path())] {
            let mut settings = SysfsOverride::new(records);
            assert!(settings.set(&rate, "25").is_err());
            assert_eq!(sysfs::text(&rate).unwrap(), "0");
        }
    }

    #[test]
    fn a_record_of_version_1_is_honoured_in_its_own_boot_only() {
        for (boot, expected) in [(boot_file::boot_id(), "0"), ("another".into(), "25")] {
            let tree = sysfs::tree(&["sensor rate=25", "../loans"]);
            let (rate, records) = (tree.path().join("class/sensor/rate"), tree.path().join("loans"));
            let record = boot_file::fixture("loan-v1.json").replace(&boot_file::boot_id(), &boot);
            let record = record.replace("/sys", tree.path().to_str().unwrap());
            fs::write(records.join("7-0.json"), record).unwrap();
            restore_all(&records);
            assert_eq!(sysfs::text(&rate).unwrap(), expected);
        }
    }
}
