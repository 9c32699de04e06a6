//! Whose a unit is.

use std::path::Path;

use dozed_sys::kernel::cgroups;
use dozed_sys::kernel::processes::Process;

use super::Unit;

/// Only systemd has units, and it mounts the tree here.
const TREE: &str = "/sys/fs/cgroup";

impl Unit {
    /// Whether it is in the user's slice, or is a system service that runs as the user.
    pub fn is_of(&self, uid: u32) -> bool {
        let processes = || cgroups::processes(&Path::new(TREE).join(&self.path)).into_iter();
        self.path.starts_with(format!("user.slice/user-{uid}.slice"))
            || processes().filter_map(Process::read).any(|process| process.uid == uid)
    }
}
