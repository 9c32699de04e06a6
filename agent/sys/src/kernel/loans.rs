//! Sensor settings that are changed for a while. Each is written down first, so that it is put back
//! after a crash too. They have files of their own, since they are changed off the main loop.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::sysfs;
use crate::{blocking, boot_file};

const VERSION: u32 = 1;
/// A sensor that hangs must not hold up a stop or a repair.
pub const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug, Default, Serialize, Deserialize)]
struct Record {
    /// Each file, with what it held.
    settings: Vec<(PathBuf, String)>,
}

/// Dropping it puts the settings back, which may block.
#[derive(Debug)]
pub struct Loan {
    /// `None` where nothing may be changed, as in a copied tree.
    file: Option<PathBuf>,
    record: Record,
}

impl Loan {
    pub fn new(directory: Option<&Path>) -> Self {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        let name = format!("{}-{}.json", std::process::id(), SERIAL.fetch_add(1, Ordering::Relaxed));
        Self { file: directory.map(|directory| directory.join(name)), record: Record::default() }
    }

    pub fn set(&mut self, setting: &Path, value: &str) -> io::Result<()> {
        let old = sysfs::text(setting)?;
        if old == value {
            return Ok(());
        }
        let file = self.file.as_ref().ok_or(io::ErrorKind::PermissionDenied)?;
        // Another device may take this one's number, but not its place.
        self.record.settings.push((setting.canonicalize()?, old));
        let written = boot_file::write(file, VERSION, &self.record);
        written.and_then(|()| write(setting, value)).inspect_err(|_| _ = self.record.settings.pop())
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        for (setting, old) in self.record.settings.iter().rev() {
            // The device may have gone.
            let _ = write(setting, old);
        }
        let _ = self.file.as_ref().map(fs::remove_file);
    }
}

/// Puts back what a dead agent had borrowed, and says how many settings that was.
pub fn return_all(directory: &Path) -> usize {
    let records = sysfs::list(directory).unwrap_or_default().into_iter();
    let give_back = |file: PathBuf| {
        let Ok(Some(record)) = boot_file::read::<Record>(&file, VERSION) else {
            let _ = fs::remove_file(file);
            return 0;
        };
        let count = record.settings.len();
        blocking::within(PATIENCE, move || drop(Loan { file: Some(file), record })).map_or(0, |()| count)
    };
    records.map(give_back).sum()
}

fn write(setting: &Path, value: &str) -> io::Result<()> {
    OpenOptions::new().write(true).truncate(true).open(setting)?.write_all(format!("{value}\n").as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_setting_comes_back_after_use_and_after_a_crash() {
        let tree = sysfs::tree(&["sensor rate=0"]);
        let (rate, records) = (tree.path().join("class/sensor/rate"), tree.path().join("loans"));
        for end in [drop, std::mem::forget] {
            let mut loan = Loan::new(Some(&records));
            loan.set(&rate, "25").unwrap();
            assert_eq!(sysfs::text(&rate).unwrap(), "25");
            end(loan);
            return_all(&records);
            assert_eq!(sysfs::text(&rate).unwrap(), "0");
            assert_eq!(sysfs::list(&records), Ok(Vec::new()));
        }
    }

    #[test]
    fn nothing_is_changed_that_cannot_be_written_down() {
        let tree = sysfs::tree(&["sensor rate=0"]);
        let rate = tree.path().join("class/sensor/rate");
        for records in [None, Some(rate.as_path())] {
            let mut loan = Loan::new(records);
            assert!(loan.set(&rate, "25").is_err());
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
            return_all(&records);
            assert_eq!(sysfs::text(&rate).unwrap(), expected);
        }
    }
}
