//! Finds cgroup v2, tracefs and securityfs. Where a bare system has not mounted them, the agent uses a mount
//! that nobody else sees and that ends with it.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use procfs::process::MountInfo;
use rustix::mount::{FsMountFlags, FsOpenFlags, MountAttrFlags, fsconfig_create, fsmount, fsopen};

const TRACEFS: &str = "/sys/kernel/tracing";

/// The root of the cgroup v2 tree.
#[derive(Debug)]
pub struct CgroupRoot {
    pub directory: File,
    pub is_private: bool,
    _mount: Option<OwnedFd>,
}

impl CgroupRoot {
    pub fn path(&self) -> PathBuf {
        through_descriptor(&self.directory)
    }

    pub fn open() -> anyhow::Result<Self> {
        // One path that is not UTF-8 must not hide the tree: mounting it again would reset its options.
        let table = fs::read("/proc/self/mountinfo").unwrap_or_default();
        let table = String::from_utf8_lossy(&table);
        let mounts = table.lines().flat_map(MountInfo::from_line);
        let mut whole_trees = mounts.filter(|mount| mount.fs_type == "cgroup2" && mount.root == "/");
        if let Some(directory) = whole_trees.find_map(|mount| open_cgroup(&mount.mount_point)) {
            return Ok(Self { directory, is_private: false, _mount: None });
        }
        let private = || -> io::Result<Self> {
            let mount = private_mount("cgroup2")?;
            Ok(Self {
                directory: File::open(through_descriptor(&mount))?,
                is_private: true,
                _mount: Some(mount),
            })
        };
        private().map_err(|error| {
            anyhow!(
                "cgroup v2 is not mounted, and mounting it failed: {error}; \
                 run `mount -t cgroup2 none /sys/fs/cgroup`, on a kernel with CONFIG_CGROUPS"
            )
        })
    }
}

fn private_mount(file_system: &str) -> io::Result<OwnedFd> {
    let context = fsopen(file_system, FsOpenFlags::FSOPEN_CLOEXEC)?;
    fsconfig_create(&context)?;
    Ok(fsmount(&context, FsMountFlags::FSMOUNT_CLOEXEC, MountAttrFlags::empty())?)
}

/// Their names, with commas between. `None` on a kernel without securityfs.
pub fn active_security_modules() -> Option<String> {
    let private = || fs::read_to_string(through_descriptor(&private_mount("securityfs")?).join("lsm"));
    fs::read_to_string("/sys/kernel/security/lsm").or_else(|_| private()).ok()
}

/// Another mount may cover the one that the table names.
fn open_cgroup(path: &Path) -> Option<File> {
    path.join("cgroup.procs").exists().then(|| File::open(path).ok())?
}

fn through_descriptor(directory: &impl AsRawFd) -> PathBuf {
    format!("/proc/self/fd/{}", directory.as_raw_fd()).into()
}

/// Runs `work` where tracefs is at its usual place, which it is given.
pub fn with_tracefs<T: Send>(work: impl FnOnce(&Path) -> anyhow::Result<T> + Send) -> anyhow::Result<T> {
    for place in [TRACEFS, "/sys/kernel/debug/tracing"].map(Path::new) {
        if place.join("events").is_dir() {
            return work(place);
        }
    }
    with_mount("tracefs", TRACEFS, || work(Path::new(TRACEFS)))
        .context("tracefs is not mounted on /sys/kernel/tracing, and mounting it failed")?
}

/// Runs `work` on a thread that alone sees `file_system` on `place`, which is under `/sys`.
pub fn with_mount<T: Send>(file_system: &str, place: &str, work: impl FnOnce() -> T + Send) -> io::Result<T> {
    let in_own_namespace = || {
        let none = None::<&str>;
        unshare(CloneFlags::CLONE_NEWNS)?;
        mount(none, "/sys", none, MsFlags::MS_REC | MsFlags::MS_PRIVATE, none)?;
        mount(Some(file_system), place, Some(file_system), MsFlags::empty(), none)?;
        Ok(work())
    };
    std::thread::scope(|scope| scope.spawn(in_own_namespace).join())
        .map_err(|_| io::Error::other("it panicked"))?
}
