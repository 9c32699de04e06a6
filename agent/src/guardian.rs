//! The guardian: a child of the agent that undoes the journal when the agent dies or hangs.
//!
//! It waits on two descriptors, and never wakes while the agent is well. One is the agent's pidfd,
//! and the other a timer that the agent keeps putting off.

use std::ffi::CStr;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::time::Duration;

use anyhow::Context;
use dozed_sys::kernel::clock::timespec;
use dozed_sys::kernel::syscalls;
use nix::sys::signal::SigSet;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::CWD;
use rustix::mount::{OpenTreeFlags, open_tree};
use rustix::process::{PidfdFlags, Signal, getpid, getppid, kill_process, pidfd_open, pidfd_send_signal};
use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, timerfd_create, timerfd_settime,
};
use tracing::{error, warn};

use crate::enforce::SharedMaps;
use crate::paths::Paths;
use crate::{enforce, instance};

/// `pkill dozed` must not match it.
const NAME: &CStr = c"doze-guardian";
/// This path works after an upgrade has replaced the file.
const PROGRAM: &str = "/proc/self/exe";
/// Time awake without a sign of life.
const SILENCE: Duration = Duration::from_secs(45);
/// On some boards the timer also runs out in sleep, so the agent gets this many more seconds, one by one.
const LAST_CHANCES: u32 = 5;

/// The agent's end.
pub struct Guardian {
    timer: OwnedFd,
    /// The reading end shows that the agent has died, on a kernel that has no pidfds.
    lifeline: (io::PipeReader, io::PipeWriter),
    maps: SharedMaps,
    child: Option<Child>,
    cannot_start: bool,
}

impl Guardian {
    pub fn new(maps: SharedMaps) -> io::Result<Self> {
        let timer = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::CLOEXEC)?;
        Ok(Self { timer, lifeline: io::pipe()?, maps, child: None, cannot_start: false })
    }

    /// Shows that the agent is well, and starts a guardian if there is none. Says whether one runs.
    pub fn reassure(&mut self) -> bool {
        let setting = Itimerspec { it_value: timespec(SILENCE), it_interval: timespec(Duration::ZERO) };
        let _ = timerfd_settime(&self.timer, TimerfdTimerFlags::empty(), &setting);
        if let Some(Ok(Some(status))) = self.child.as_mut().map(Child::try_wait) {
            warn!("the guardian ended ({status}); starting another");
            self.child = None;
        }
        if self.child.is_none() {
            let child = self.spawn();
            if let (Err(error), false) = (&child, self.cannot_start) {
                error!("cannot start the guardian: {error}; until it starts, only the network is restricted");
            }
            self.cannot_start = child.is_err();
            self.child = child.ok();
        }
        self.child.is_some()
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.as_mut().is_some_and(|child| !matches!(child.try_wait(), Ok(None)))
    }

    fn spawn(&self) -> io::Result<Child> {
        // `pidof dozed` also goes by the name of a process's file, and a mount of that file alone has none.
        let nameless =
            open_tree(CWD, PROGRAM, OpenTreeFlags::OPEN_TREE_CLONE | OpenTreeFlags::OPEN_TREE_CLOEXEC);
        let from_mount = |mount: OwnedFd| self.spawn_from(&format!("/proc/self/fd/{}", mount.as_raw_fd()));
        nameless.map_err(io::Error::from).and_then(from_mount).or_else(|_| self.spawn_from(PROGRAM))
    }

    fn spawn_from(&self, program: &str) -> io::Result<Child> {
        let mut command = Command::new(program);
        // Its own group spares it the terminal's signals.
        command.arg0(&*NAME.to_string_lossy()).arg("--guardian").args(self.maps.arguments()).process_group(0);
        let agent = pidfd_open(getpid(), PidfdFlags::empty())
            .or_else(|_| self.lifeline.0.try_clone().map(OwnedFd::from))?;
        command.stdin(agent).stdout(self.timer.try_clone()?).spawn()
    }

    /// For an agent that has undone everything itself.
    pub fn dismiss(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

/// The guardian's whole life.
pub fn watch(paths: &Paths, maps: SharedMaps) -> anyhow::Result<()> {
    // A service manager asks the rest of a unit to end as soon as its main process has died.
    SigSet::all().thread_block()?;
    let _ = nix::sys::prctl::set_name(NAME);
    let _ = std::fs::write("/proc/self/oom_score_adj", "-1000");
    let maps = maps.open();
    syscalls::release_code();
    let (stdin, stdout) = (io::stdin(), io::stdout());
    let (agent, timer) = (stdin.as_fd(), stdout.as_fd());

    let second = Some(Duration::from_secs(1));
    let hung = loop {
        readable(&[agent, timer], None)?;
        let mut chances = 0;
        while chances < LAST_CHANCES
            && readable(&[timer], Some(Duration::ZERO))?
            && !readable(&[agent], second)?
        {
            chances += 1;
        }
        if readable(&[agent], Some(Duration::ZERO))? {
            break false;
        }
        if chances == LAST_CHANCES && readable(&[timer], Some(Duration::ZERO))? {
            break true;
        }
    };
    if hung {
        // If it woke up later, it would act on what it last knew.
        if pidfd_send_signal(agent, Signal::KILL).is_err() && !readable(&[agent], Some(Duration::ZERO))? {
            getppid().into_iter().for_each(|parent| _ = kill_process(parent, Signal::KILL));
        }
    }
    let is_dead = readable(&[agent], second)?;

    // Without the lock, as on a full disk, a repair is still better than none.
    let repair = instance::lock_repair(paths);
    let vacancy = repair.as_ref().ok().and_then(|repair| instance::try_lock_agent(paths, repair).ok());
    if is_dead && matches!(vacancy, Some(Err(_))) {
        // A new agent runs, and has made the repair.
        return Ok(());
    }
    let repaired = enforce::repair(paths, maps);
    // Only now, since it may have been the log that blocked the agent.
    drop((vacancy, repair));
    let fate = if hung { "hung and was killed" } else { "died" };
    warn!(
        "the agent {fate}; the guardian has undone {} changes",
        repaired.with_context(|| format!("the agent {fate}"))?
    );
    Ok(())
}

fn readable(sources: &[BorrowedFd], timeout: Option<Duration>) -> io::Result<bool> {
    let mut sources: Vec<PollFd> = sources.iter().map(|source| PollFd::new(source, PollFlags::IN)).collect();
    Ok(rustix::io::retry_on_intr(|| poll(&mut sources, timeout.map(timespec).as_ref()))? > 0)
}
