//! The files of one cgroup.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirEntryExt, MetadataExt};
use std::path::{Path, PathBuf};

/// A process's cgroup, from the root of the v2 tree.
pub fn of_process(pid: i32) -> Option<PathBuf> {
    let text = String::from_utf8(super::processes::read_file(pid, "cgroup")?).ok()?;
    let path = text.lines().find_map(|line| line.strip_prefix("0::/"))?;
    // A path that climbs is outside the agent's cgroup namespace.
    (!path.split('/').any(|part| part == "..")).then(|| path.into())
}

/// Whether it is in a `net_cls` or `net_prio` cgroup that the agent is not in. Only the older trees have those.
pub fn has_other_traffic_class(pid: i32) -> bool {
    let classes = |pid| -> Vec<String> {
        let text = super::processes::read_file(pid, "cgroup").unwrap_or_default();
        let is_class = |line: &&str| line.split(':').nth(1).is_some_and(|names| names.contains("net_"));
        String::from_utf8_lossy(&text).lines().filter(is_class).map(String::from).collect()
    };
    let theirs = classes(pid);
    !theirs.is_empty() && theirs != classes(std::process::id().cast_signed())
}

pub fn write(cgroup: &Path, file: &str, value: impl ToString) -> io::Result<()> {
    let path = cgroup.join(file);
    let written = OpenOptions::new()
        .write(true)
        .open(&path)
        .and_then(|mut file| file.write_all(value.to_string().as_bytes()));
    match written {
        // The process has ended.
        Err(error) if error.raw_os_error() == Some(libc::ESRCH) => Ok(()),
        written => written,
    }
}

pub fn create(cgroup: &Path) -> io::Result<()> {
    match fs::create_dir(cgroup) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
        created => created,
    }
}

pub fn processes(cgroup: &Path) -> Vec<i32> {
    ids(&cgroup.join("cgroup.procs"))
}

/// A process that was moved here after its main thread had ended shows only in this list.
pub fn threads(cgroup: &Path) -> Vec<i32> {
    ids(&cgroup.join("cgroup.threads"))
}

fn ids(file: &Path) -> Vec<i32> {
    let listing = fs::read_to_string(file).unwrap_or_default();
    // Zero stands for a process in another PID namespace, and written back it would mean the agent.
    listing.lines().filter_map(|pid| pid.parse().ok()).filter(|&pid| pid != 0).collect()
}

/// Whether every process in it has stopped.
pub fn is_frozen(cgroup: &Path) -> bool {
    fs::read_to_string(cgroup.join("cgroup.events")).is_ok_and(|events| events.contains("frozen 1"))
}

/// `None` if it has gone.
pub fn is_set_to_freeze(cgroup: &Path) -> Option<bool> {
    fs::read_to_string(cgroup.join("cgroup.freeze")).ok().map(|setting| setting.trim() == "1")
}

pub fn id(cgroup: &Path) -> Option<u64> {
    fs::metadata(cgroup).ok().map(|directory| directory.ino())
}

/// Whether it or a cgroup inside it has a process.
pub fn is_populated(cgroup: &Path) -> bool {
    fs::read_to_string(cgroup.join("cgroup.events")).is_ok_and(|events| events.contains("populated 1"))
}

/// Only root can set or see an attribute of this kind.
const MARK: &str = "trusted.dozed";

pub fn set_marked(cgroup: &Path, is_marked: bool) -> io::Result<()> {
    Ok(match is_marked {
        true => rustix::fs::setxattr(cgroup, MARK, b"1", rustix::fs::XattrFlags::empty()),
        false => rustix::fs::removexattr(cgroup, MARK),
    }?)
}

pub fn is_marked(cgroup: &Path) -> bool {
    rustix::fs::getxattr(cgroup, MARK, &mut [0_u8; 1]).is_ok()
}

/// The cgroups directly inside `parent`, each with its id. Both paths start at `root`.
pub fn children(root: &Path, parent: &Path) -> impl Iterator<Item = (PathBuf, u64)> {
    let entries = fs::read_dir(root.join(parent)).into_iter().flatten().flatten();
    let directories = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
    // The journal could not hold any other name.
    let directories = directories.filter(|entry| entry.file_name().to_str().is_some());
    directories.map(move |entry| (parent.join(entry.file_name()), entry.ino()))
}
