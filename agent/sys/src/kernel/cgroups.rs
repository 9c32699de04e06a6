//! The files of one cgroup.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// A process's cgroup, from the root of the v2 tree.
pub fn of_process(pid: i32) -> Option<PathBuf> {
    let text = String::from_utf8(super::processes::read_file(pid, "cgroup")?).ok()?;
    let path = text.lines().find_map(|line| line.strip_prefix("0::/"))?;
    // A path that climbs is outside the agent's cgroup namespace.
    (!path.split('/').any(|part| part == "..")).then(|| path.into())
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
    let listing = fs::read_to_string(cgroup.join("cgroup.procs")).unwrap_or_default();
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
