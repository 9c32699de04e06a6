//! The kernel's wake sources: how long each holds the device awake, and which has woken it.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use caps::Capability;
use dozed_sys::kernel::processes::{self, Process};
use dozed_sys::kernel::sysfs::number;
use dozed_sys::kernel::{epoll, power};

pub struct Activity {
    pub name: String,
    /// A driver's, and neither a named wakelock nor an `EPOLLWAKEUP` registration.
    pub has_device: bool,
    /// Since the last look.
    pub length: Duration,
    /// For how long it has been active now, without a break.
    pub ongoing: Duration,
}

#[derive(Default)]
pub struct WakeSources {
    /// Milliseconds, by the source's entry in sysfs.
    totals: BTreeMap<OsString, u64>,
}

fn sources() -> impl Iterator<Item = PathBuf> {
    fs::read_dir("/sys/class/wakeup").into_iter().flatten().flatten().map(|entry| entry.path())
}

fn text(file: impl AsRef<Path>) -> Option<String> {
    Some(String::from_utf8_lossy(&fs::read(file).ok()?).trim_end_matches('\n').to_owned())
}

fn millis(source: &Path, file: &str) -> u64 {
    number(source, file).and_then(|millis| millis.try_into().ok()).unwrap_or(0)
}

impl WakeSources {
    pub fn take(&mut self) -> Vec<Activity> {
        let (last, mut active) = (std::mem::take(&mut self.totals), Vec::new());
        for source in sources() {
            let (entry, total) = (source.file_name().unwrap_or_default(), millis(&source, "total_time_ms"));
            self.totals.insert(entry.to_owned(), total);
            // A smaller total is that of a new source with an old number.
            let length = total - last.get(entry).copied().filter(|&last| last <= total).unwrap_or(0);
            if length > 0 {
                active.push(Activity {
                    name: text(source.join("name")).unwrap_or_default(),
                    has_device: source.join("device").exists(),
                    length: Duration::from_millis(length),
                    ongoing: Duration::from_millis(millis(&source, "active_time_ms")),
                });
            }
        }
        active
    }
}

/// What ended the last sleep, at `woke` on the monotonic clock. Drivers are active on every resume, so
/// without an interrupt a source counts only if it is the one that did.
pub fn last_waker(woke: Duration) -> Option<String> {
    let by_interrupt = power::wakeup_interrupt().map(|number| {
        let name = text(format!("/sys/kernel/irq/{number}/actions")).filter(|name| !name.is_empty());
        name.unwrap_or_else(|| format!("interrupt {number}"))
    });
    by_interrupt.or_else(|| {
        let was_active = |source: &PathBuf| {
            Duration::from_millis(millis(source, "last_change_ms") + 1) >= woke
                && source.join("device").exists()
        };
        let mut names: BTreeSet<String> =
            sources().filter(was_active).filter_map(|source| text(source.join("name"))).collect();
        names.pop_first().filter(|_| names.is_empty())
    })
}

/// The processes with an `EPOLLWAKEUP` event that they have not read. The kernel stores no owner.
pub fn epoll_holders() -> Vec<Process> {
    let may_hold = |process: &Process| {
        process.has(Capability::CAP_BLOCK_SUSPEND) && process.pid.cast_unsigned() != std::process::id()
    };
    let has_event = |process: &Process| {
        epoll::items(process)
            .iter()
            .any(|item| item.wakes() && !item.is_spent() && epoll::is_ready(process, item))
    };
    processes::all().into_iter().filter(may_hold).filter(has_event).collect()
}
