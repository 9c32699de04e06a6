//! Gives what `dozectl run` starts a cgroup of its own, where no service manager does.

use std::path::Path;
use std::{fs, io};

use dozed_sys::kernel::cgroups;
use dozed_sys::kernel::processes::Process;

use crate::sense::units::{Units, names};

/// Beside the app that the process is in, if any, so that each stays apart from the other.
pub fn enter(root: &Path, units: &Units, process: &Process, id: &str) -> io::Result<()> {
    let beside = units.unit_of(process).and_then(|unit| unit.path.parent());
    let parent = beside.or(process.cgroup()).ok_or(io::Error::other("the caller's cgroup is unknown"))?;
    let cgroup = root.join(parent).join(names::own_scope(id, process.pid));
    cgroups::create(&cgroup)?;
    cgroups::write(&cgroup, "cgroup.procs", process.pid).inspect_err(|_| _ = fs::remove_dir(&cgroup))
}

/// The kernel refuses to remove one that has a process.
pub fn remove_ended(root: &Path, units: &Units) {
    let is_own = |path: &&Path| {
        path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(names::OWN_PREFIX))
    };
    let own = units.all.iter().map(|unit| unit.path.as_path()).filter(is_own);
    own.for_each(|path| _ = fs::remove_dir(root.join(path)));
}
