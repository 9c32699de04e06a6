//! Gives what `dozectl run` starts a cgroup of its own, where no service manager does.

use std::{fs, io};

use dozed_sys::kernel::cgroups;
use dozed_sys::kernel::mounts::CgroupRoot;
use dozed_sys::kernel::processes::Process;

use crate::apps::units::{Units, names};
use crate::platform::CgroupManager;

/// Beside the app that the process is in, if any, so that each stays apart from the other.
pub fn enter(manager: CgroupManager, units: &Units, process: &Process, id: &str) -> io::Result<()> {
    let root = match manager {
        CgroupManager::Agent => CgroupRoot::open().map_err(|_| "there is no cgroup v2 tree"),
        CgroupManager::Systemd => Err("systemd owns the cgroup tree; start the app with systemd-run"),
        CgroupManager::Android => Err("Android owns the cgroup tree; name the program's UID in an [[app]]"),
    };
    let root = root.map_err(io::Error::other)?;
    let beside = units.unit_of(process).and_then(|unit| unit.path.parent());
    let parent = beside.or(process.cgroup()).ok_or(io::Error::other("the caller's cgroup is unknown"))?;
    let cgroup = root.path().join(parent).join(names::own_scope(id, process.pid));
    cgroups::create(&cgroup)?;
    cgroups::write(&cgroup, "cgroup.procs", process.pid).inspect_err(|_| _ = fs::remove_dir(&cgroup))
}

/// The kernel refuses to remove one that has a process.
pub fn remove_ended(units: &Units) {
    if let Some(Ok(root)) = (!units.ended.is_empty()).then(CgroupRoot::open) {
        units.ended.iter().for_each(|path| _ = fs::remove_dir(root.path().join(path)));
    }
}
