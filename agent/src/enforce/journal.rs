//! The main loop's entries in the undo log.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use dozed_sys::kernel::clock::AlarmClock;
use serde::{Deserialize, Serialize};

use crate::undo::{Changes, UndoLog};

pub type Journal = UndoLog<Entries>;

/// A timerfd that was moved. It is known again by the time it was moved to, which no other has, so
/// it is found whichever process holds it by then.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MovedAlarm {
    pub app: u32,
    pub clock: AlarmClock,
    /// Both on the timer's own clock.
    pub due: Duration,
    pub moved_to: Duration,
    pub interval: Duration,
    /// For an alarm on the wall clock: when it is due on the boot clock, as the wall clock was last seen.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub due_after_boot: Option<Duration>,
}

/// A cgroup that the agent may have frozen. One that it made is also undone by moving its processes to its parent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AppCgroup {
    pub app: u32,
    /// From the root of the tree.
    pub path: PathBuf,
    /// The id of a unit's own cgroup, which is frozen where it is.
    pub unit: Option<u64>,
}

/// Whose a named wakelock is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LockOwner {
    pub app: u32,
    /// When a timed lock ends, on `CLOCK_BOOTTIME`.
    pub until: Option<Duration>,
    /// The agent has let go of it, and the app still wants it.
    pub released: bool,
}

/// An epoll registration that lacks `EPOLLWAKEUP` only because of the agent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeniedWakeup {
    pub app: u32,
    pub uid: u32,
    pub pid: i32,
    pub epoll_fd: i32,
    pub fd: i32,
    /// The app's own tag, which tells the registration from a later one under the same numbers.
    pub data: u64,
    pub events: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Entries {
    /// In the order of the times that they were moved to.
    pub alarms: Vec<MovedAlarm>,
    pub cgroups: Vec<AppCgroup>,
    /// By name. Owners are kept from one run of the agent to the next.
    pub wakelocks: BTreeMap<String, LockOwner>,
    pub wakeups: Vec<DeniedWakeup>,
}

impl Entries {
    /// How many changes there are to undo.
    pub fn changes(&self) -> usize {
        let released = self.wakelocks.values().filter(|owner| owner.released).count();
        self.alarms.len() + self.cgroups.len() + released + self.wakeups.len()
    }
}

impl Changes for Entries {}

pub fn open(path: PathBuf) -> Journal {
    let mut journal =
        Journal::open_or_warn(path, "alarms that an earlier agent moved will fire at its next window");
    journal.entries.alarms.sort_by_key(|moved| moved.moved_to);
    journal
}

#[cfg(test)]
mod tests {
    use dozed_sys::boot_file;

    use super::*;

    #[test]
    fn a_journal_of_version_1_opens_whole() {
        let (directory, text) = (tempfile::tempdir().unwrap(), boot_file::fixture("journal-v1.json"));
        let (old, new) = (directory.path().join("old"), directory.path().join("new"));
        std::fs::write(&old, &text).unwrap();
        let entries = open(old).entries;
        assert_eq!((entries.changes(), entries.alarms[0].due), (6, Duration::from_millis(4_200_500)));

        open(new.clone()).record(|empty| *empty = entries).unwrap();
        let json = |text: &str| text.parse::<serde_json::Value>().unwrap();
        assert_eq!(json(&std::fs::read_to_string(new).unwrap()), json(&text));
    }

    #[test]
    fn fuzzed_journal() {
        let file = tempfile::NamedTempFile::new().unwrap();
        dozed_sys::fuzz::bytes(&[&boot_file::fixture("journal-v1.json")], |text| {
            std::fs::write(&file, text).unwrap();
            let entries = open(file.path().into()).entries;
            assert!(entries.alarms.is_sorted_by_key(|moved| moved.moved_to));
            entries.changes() > 0
        });
    }
}
