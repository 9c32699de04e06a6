//! The hardware watchdog that some process feeds.

use std::path::{Path, PathBuf};
use std::time::Duration;

use dozed_policy::Role;
use dozed_sys::kernel::processes::Process;
use dozed_sys::kernel::sysfs::{devices, name, number, word};

use crate::apps::roles::{DnsPorts, by_descriptor};

/// Most drivers' default.
const USUAL_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Watchdog {
    pub name: String,
    /// A kernel without `CONFIG_WATCHDOG_SYSFS` does not show it.
    pub known_timeout: Option<Duration>,
}

impl Watchdog {
    /// The one with the shortest timeout.
    pub fn find(sysfs: &Path, processes: &[Process]) -> Option<Self> {
        let is_held = || {
            let ports = DnsPorts::default();
            let holds_one = |process: &Process| {
                process
                    .descriptors()
                    .any(|(fd, link)| by_descriptor(process, fd, &link, &ports) == Some(Role::Watchdog))
            };
            processes.iter().any(holds_one)
        };
        let is_active =
            |device: &&PathBuf| word(device, "state").map_or_else(is_held, |state| state == "active");
        let read = |device: &PathBuf| Self {
            name: name(device),
            known_timeout: number(device, "timeout")
                .and_then(|it| it.try_into().ok())
                .map(Duration::from_secs),
        };
        devices(sysfs, "watchdog").iter().filter(is_active).map(read).min_by_key(Self::timeout)
    }

    pub fn timeout(&self) -> Duration {
        self.known_timeout.unwrap_or(USUAL_TIMEOUT)
    }
}
