//! Other processes, through `/proc`. Any of them may end at any moment, so errors mean "gone".

use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs;
use std::io::Read;
use std::os::fd::{AsFd, OwnedFd, RawFd};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

use dozed_policy::BootTime;
use procfs::FromRead;
use procfs::process::Stat;
use rustix::fs::{AtFlags, CWD, FileType, StatxFlags, makedev, statx};
use rustix::process::{Pid, PidfdFlags, PidfdGetfdFlags, pidfd_getfd, pidfd_open};

use super::blocked::Call;
use super::clock::AlarmClock;

const KTHREADD: i32 = 2;
/// Of one process, so that none can make a look at it take long. They are its lowest.
const MOST_DESCRIPTORS: usize = 4096;
/// An epoll set has a line for each registration, and this is over 10,000 of them.
pub const LONGEST_INFO: usize = 1 << 20;

#[derive(Clone, Debug)]
pub struct Process {
    pub pid: i32,
    pub parent: i32,
    /// The real UID, which is also the one that the eBPF programs see.
    pub uid: u32,
    pub name: String,
    /// A thread that runs. Once the main one has ended, `/proc` shows the rest only under another's id.
    thread: i32,
    /// The capabilities that it may use, as a mask.
    permitted: u64,
    /// Both read when they are first asked for.
    cgroup: OnceLock<Option<PathBuf>>,
    started: OnceLock<Option<BootTime>>,
}

/// The entries of a directory that are numbers.
pub fn numbered(directory: impl AsRef<Path>) -> impl Iterator<Item = i32> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok())
}

/// The value of a `name: value` line.
pub fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.lines().find_map(|line| Some(line.strip_prefix(name)?.strip_prefix(':')?.trim()))
}

fn mask(status: &str, name: &str) -> Option<u64> {
    u64::from_str_radix(field(status, name)?, 16).ok()
}

/// A file of a process's that has a few lines. `fs::read` takes ten calls for one, since it shows no size.
pub fn read_file(pid: i32, name: &str) -> Option<Vec<u8>> {
    let (file, mut text) = (fs::File::open(format!("/proc/{pid}/{name}")).ok()?, Vec::with_capacity(4096));
    // `take` spares it the calls that ask for the size.
    file.take(u64::MAX).read_to_end(&mut text).ok().map(|_| text)
}

/// Of every process. The kernel's own threads, often half of all, are left out where it lists them.
pub fn pids() -> Vec<i32> {
    let mut pids: Vec<i32> = numbered("/proc").collect();
    // Second, so that no process is taken for a thread that had its PID before.
    let threads = read_file(KTHREADD, "task/2/children").unwrap_or_default();
    let threads: BTreeSet<i32> =
        String::from_utf8_lossy(&threads).split(' ').filter_map(|pid| pid.parse().ok()).collect();
    pids.retain(|pid| !threads.contains(pid));
    pids
}

pub fn threads(pid: i32) -> impl Iterator<Item = i32> {
    numbered(format!("/proc/{pid}/task"))
}

pub fn stat(pid: i32) -> Option<Stat> {
    Stat::from_read(&*read_file(pid, "stat")?).ok()
}

/// Every process but the kernel's own threads.
pub fn all() -> Vec<Process> {
    let processes = pids().into_iter().filter_map(Process::read);
    processes.filter(|process| !is_kernel_thread(process.pid, process.parent)).collect()
}

/// Parents first.
pub fn descendants(all: &[Process], ancestor: i32) -> Vec<&Process> {
    let children =
        |parent| all.iter().filter(move |process| process.parent == parent && process.pid != ancestor);
    let (mut family, mut visited): (Vec<_>, _) = (children(ancestor).collect(), 0);
    while let Some(parent) = family.get(visited) {
        family.extend(children(parent.pid));
        visited += 1;
    }
    family
}

pub fn is_kernel_thread(pid: i32, parent: i32) -> bool {
    pid == KTHREADD || parent == KTHREADD
}

impl Process {
    pub fn read(pid: i32) -> Option<Self> {
        let status = read_file(pid, "status")?;
        let of_thread = |thread| {
            let status = read_file(pid, &format!("task/{thread}/status"))?;
            Some(Self { thread, ..Self::from_status(pid, &status)? })
        };
        Self::from_status(pid, &status).or_else(|| threads(pid).find_map(of_thread))
    }

    /// The path of one of its files in `/proc`.
    pub fn path(&self, name: impl Display) -> String {
        format!("/proc/{}/{name}", self.thread)
    }

    pub fn file(&self, name: &str) -> Option<Vec<u8>> {
        read_file(self.thread, name)
    }

    /// Whether two descriptors are one open file.
    pub fn shares(&self, fd: RawFd, other: &Self, other_fd: RawFd) -> std::io::Result<bool> {
        super::syscalls::same_file((self.thread, fd), (other.thread, other_fd))
    }

    /// An app chooses its name, which need not be UTF-8, and procfs refuses the whole file for that.
    fn from_status(pid: i32, status: &[u8]) -> Option<Self> {
        let status = String::from_utf8_lossy(status);
        if field(&status, "State")?.starts_with(['Z', 'X']) {
            return None;
        }
        Some(Self {
            pid,
            thread: pid,
            cgroup: OnceLock::new(),
            started: OnceLock::new(),
            permitted: mask(&status, "CapPrm")?,
            parent: field(&status, "PPid")?.parse().ok()?,
            uid: field(&status, "Uid")?.split_whitespace().next()?.parse().ok()?,
            name: field(&status, "Name")?.to_owned(),
        })
    }

    pub fn cgroup(&self) -> Option<&Path> {
        self.cgroup.get_or_init(|| self.current_cgroup()).as_deref()
    }

    /// As it is now, and not as it was first read.
    pub fn current_cgroup(&self) -> Option<PathBuf> {
        super::cgroups::of_process(self.thread)
    }

    pub fn stat(&self) -> Option<Stat> {
        stat(self.pid)
    }

    /// Rounded down to a clock tick. From the first call on, it tells this process from a later one with its PID.
    pub fn started(&self) -> Option<BootTime> {
        *self.started.get_or_init(|| self.read_start())
    }

    fn read_start(&self) -> Option<BootTime> {
        let millis = self.stat()?.starttime.saturating_mul(1000).checked_div(procfs::ticks_per_second())?;
        Some(BootTime::after_boot(Duration::from_millis(millis)))
    }

    /// False once its PID has passed to another, if its start was asked for before that.
    pub fn has_its_pid(&self) -> bool {
        self.started.get().is_none_or(|&known| known == self.read_start())
    }

    /// Whether it still has its PID and its UID.
    pub fn is_unchanged(&self) -> bool {
        Self::read(self.pid).is_some_and(|now| now.uid == self.uid) && self.has_its_pid()
    }

    /// The device number of its controlling terminal.
    pub fn terminal(&self) -> Option<u64> {
        self.stat().map(|stat| stat.tty_nr.cast_unsigned().into())
    }

    pub fn has(&self, capability: caps::Capability) -> bool {
        self.permitted & capability.bitmask() != 0
    }

    /// Its threads that are in `clock_nanosleep` on an alarm clock. A frozen one may not show it.
    pub fn threads_in_alarm_sleep(&self) -> Vec<i32> {
        let sleeps = |&thread: &i32| Call::of(self.pid, thread).is_some_and(|call| call.is_alarm_sleep());
        threads(self.pid).filter(sleeps).collect()
    }

    /// Whether it has a POSIX timer on an alarm clock. The kernel does not show for when.
    pub fn has_posix_alarm(&self) -> bool {
        let timers = fs::read_to_string(self.path("timers")).unwrap_or_default();
        timers
            .lines()
            .filter_map(|line| field(line, "ClockID")?.parse().ok())
            .any(|id| AlarmClock::from_id(id).is_some())
    }

    /// Whether it has a wake alarm that is no timerfd.
    pub fn has_other_alarms(&self) -> bool {
        self.has_posix_alarm() || !self.threads_in_alarm_sleep().is_empty()
    }

    /// Whether a signal waits that the thread would take. `None` if the thread has ended.
    pub fn signal_waits_for(&self, thread: i32) -> Option<bool> {
        let status = read_file(self.pid, &format!("task/{thread}/status"))?;
        let status = String::from_utf8_lossy(&status);
        Some((mask(&status, "SigPnd")? | mask(&status, "ShdPnd")?) & !mask(&status, "SigBlk")? != 0)
    }

    /// The descriptors that link to `target`, such as `anon_inode:[timerfd]`.
    pub fn descriptors_of(&self, target: &str) -> Vec<RawFd> {
        self.descriptors().filter(|(_, link)| link == target).map(|(fd, _)| fd).collect()
    }

    /// Each with what it links to.
    pub fn descriptors(&self) -> impl Iterator<Item = (RawFd, String)> {
        self.descriptor_numbers().filter_map(|fd| Some((fd, self.link(fd)?)))
    }

    pub fn descriptor_numbers(&self) -> impl Iterator<Item = RawFd> + use<> {
        numbered(self.path("fd")).take(MOST_DESCRIPTORS)
    }

    pub fn link(&self, fd: RawFd) -> Option<String> {
        Some(fs::read_link(self.path(format_args!("fd/{fd}"))).ok()?.to_string_lossy().into_owned())
    }

    pub fn descriptor_info(&self, fd: RawFd) -> Option<String> {
        let info = fs::File::open(self.path(format_args!("fdinfo/{fd}"))).ok()?;
        std::io::read_to_string(info.take(LONGEST_INFO as u64)).ok()
    }

    /// Whether the agent lacks the right to [`Self::borrow`] from it. `None` if it has ended.
    pub fn refuses_borrowing(&self) -> Option<bool> {
        let handle = pidfd_open(Pid::from_raw(self.pid)?, PidfdFlags::empty()).ok()?;
        // The kernel checks the right before it looks for the descriptor.
        match pidfd_getfd(handle, RawFd::MAX, PidfdGetfdFlags::empty()) {
            Err(rustix::io::Errno::SRCH) => None,
            outcome => Some(outcome.err() != Some(rustix::io::Errno::BADF)),
        }
    }

    /// A copy of one of its descriptors. Hold it briefly: it keeps the file open after the app closes it.
    ///
    /// A file outside sysfs is refused, since closing it may wait for a FUSE server of the app's own.
    /// So is a socket that would lose its traffic class, since the kernel gives it the borrower's.
    pub fn borrow(&self, fd: RawFd) -> std::io::Result<OwnedFd> {
        // Before Linux 6.9 there is no such flag, and no way to a process without its main thread.
        let of_thread = PidfdFlags::from_bits_retain(libc::PIDFD_THREAD);
        let flags = if self.thread == self.pid { PidfdFlags::empty() } else { of_thread };
        let handle = pidfd_open(Pid::from_raw(self.thread).ok_or(rustix::io::Errno::SRCH)?, flags)?;
        // With the handle open, this shows that the PID has not passed to another process.
        if !self.is_unchanged() {
            return Err(rustix::io::Errno::SRCH.into());
        }
        if !closes_at_once(CWD, &self.path(format_args!("fd/{fd}"))) {
            return Err(rustix::io::Errno::BADF.into());
        }
        let is_socket = self.link(fd).is_some_and(|link| link.starts_with("socket:"));
        if is_socket && super::cgroups::has_other_traffic_class(self.thread) {
            return Err(rustix::io::Errno::PERM.into());
        }
        let copy = pidfd_getfd(handle, fd, PidfdGetfdFlags::empty())?;
        if closes_at_once(&copy, "") {
            return Ok(copy);
        }
        // The app has swapped it in this very moment.
        let _ = std::thread::Builder::new().spawn(move || drop(copy));
        Err(rustix::io::Errno::BADF.into())
    }
}

/// Asks no file system's server.
fn closes_at_once(directory: impl AsFd, path: &str) -> bool {
    let status = statx(directory, path, AtFlags::EMPTY_PATH | AtFlags::STATX_DONT_SYNC, StatxFlags::TYPE);
    status.is_ok_and(|status| {
        let device = makedev(status.stx_dev_major, status.stx_dev_minor);
        FileType::from_raw_mode(status.stx_mode.into()) != FileType::RegularFile
            || rustix::fs::stat("/sys").is_ok_and(|sysfs| sysfs.st_dev == device)
    })
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsRawFd;

    use super::*;

    fn own() -> Process {
        Process::read(std::process::id().cast_signed()).unwrap()
    }

    #[test]
    fn only_what_closes_at_once_is_borrowed() {
        let event = rustix::event::eventfd(0, rustix::event::EventfdFlags::CLOEXEC).unwrap();
        assert!(closes_at_once(event, "") && closes_at_once(std::io::pipe().unwrap().0, ""));
        assert!(closes_at_once(CWD, "/sys/kernel/uevent_seqnum"));
        let file = tempfile::tempfile().unwrap();
        assert!(!closes_at_once(CWD, &format!("/proc/self/fd/{}", file.as_raw_fd())));
    }

    #[test]
    fn a_process_that_started_at_another_time_is_another() {
        let (process, earlier) = (own(), Process { started: Some(BootTime::BOOT).into(), ..own() });
        assert!(process.started().is_some() && process.has_its_pid() && !earlier.has_its_pid());
    }

    #[test]
    fn fuzzed_status() {
        let status = "Name:\tmail\nState:\tS (sleeping)\nPPid:\t1\nUid:\t1500\t0\t0\t0\nThreads:\t1\nCapPrm:\t0000000800000000\n";
        crate::fuzz::bytes(&[status], |status| Process::from_status(7, status).is_some());
    }
}
