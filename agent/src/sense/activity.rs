//! Whether processes are still at work after a wake.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dozed_policy::{Activity, AppId};
use dozed_sys::kernel::blocked::Call;
use dozed_sys::kernel::processes::{self, Process};
use dozed_sys::kernel::{clock, timer_list};
use procfs::process::Stat;
use procfs::{CurrentSI, KernelStats};
use rustix::time::{ClockId, clock_gettime};

/// A single clock tick may be a moment's work that the tick happened to hit.
const BUSY_TICKS: u64 = 2;

#[derive(Default)]
pub struct ActivityMeter {
    /// By process, the clock ticks that it and its reaped children had used at the last search.
    ticks: BTreeMap<i32, u64>,
    /// What all but the agent had used at the last look.
    total_ticks: u64,
    /// Where threads waited as the device last went to sleep.
    blocked_calls: BTreeSet<BlockedCall>,
}

/// A thread that waits for input, with the number, the first argument and the instruction of its call.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct BlockedCall {
    pid: i32,
    thread: i32,
    call: (libc::c_long, u64, u64),
}

/// What these wait for shows by itself: a timer, or another process's work.
const OTHER_WAITS: [libc::c_long; 8] = [
    libc::SYS_nanosleep,
    libc::SYS_clock_nanosleep,
    libc::SYS_restart_syscall,
    libc::SYS_futex,
    libc::SYS_wait4,
    libc::SYS_waitid,
    libc::SYS_rt_sigsuspend,
    libc::SYS_rt_sigtimedwait,
];
const MOST_THREADS: usize = 4096;

fn blocked_calls() -> impl Iterator<Item = BlockedCall> {
    let own = std::process::id().cast_signed();
    let processes =
        processes::all().into_iter().filter(move |process| process.pid != own && process.parent != own);
    let threads =
        processes.flat_map(|Process { pid, .. }| processes::threads(pid).map(move |thread| (pid, thread)));
    threads.take(MOST_THREADS).filter_map(|(pid, thread)| {
        let call = Call::of(pid, thread).filter(|call| !OTHER_WAITS.contains(&call.number))?;
        Some(BlockedCall { pid, thread, call: (call.number, call.arguments[0], call.instruction) })
    })
}

impl ActivityMeter {
    /// Call this before a sleep.
    pub fn note_blocked_calls(&mut self) {
        self.blocked_calls = blocked_calls().collect();
    }

    /// It takes longer to find out what processes wait for, so that is done only while it `counts_waiting`.
    pub fn look(&mut self, counts_waiting: bool, owner: impl Fn(&Process) -> AppId) -> Activity {
        let owners =
            |pids: Vec<i32>| pids.into_iter().filter_map(Process::read).map(|it| owner(&it)).collect();
        let mut activity = Activity::default();
        if self.anything_computes() {
            activity.computing = owners(self.search());
        }
        if counts_waiting {
            let moved = blocked_calls().filter(|call| !self.blocked_calls.contains(call));
            activity.awaiting = owners(moved.map(|call| call.pid).collect());
            let left = timer_list::pending_timers().map(|timers| timers.iter().map(|timer| timer.left).min());
            activity.next_timer = left.unwrap_or(Some(Duration::ZERO)).map(|left| clock::now() + left);
        }
        activity
    }

    /// The kernel's totals spare most looks the search through every process.
    fn anything_computes(&mut self) -> bool {
        let Ok(KernelStats { total, procs_running, procs_blocked, .. }) = KernelStats::current() else {
            return true;
        };
        let own = Duration::try_from(clock_gettime(ClockId::ProcessCPUTime)).unwrap_or_default();
        let own_ticks = own.as_millis() as u64 * procfs::ticks_per_second() / 1000;
        let ticks = (total.user + total.nice + total.system).saturating_sub(own_ticks);
        let before = std::mem::replace(&mut self.total_ticks, ticks);
        ticks >= before + BUSY_TICKS || procs_running > Some(1) || procs_blocked > Some(0)
    }

    fn search(&mut self) -> Vec<i32> {
        let (before, own) = (std::mem::take(&mut self.ticks), std::process::id().cast_signed());
        let computes = |&pid: &i32| {
            // The guardian answers each pass of the agent's.
            let is_other = |stat: &Stat| !processes::is_kernel_thread(pid, stat.ppid) && stat.ppid != own;
            let Some(stat) = processes::stat(pid).filter(is_other) else { return false };
            let ticks = (stat.utime + stat.stime).saturating_add_signed(stat.cutime + stat.cstime);
            self.ticks.insert(pid, ticks);
            ticks >= before.get(&pid).unwrap_or(&0) + BUSY_TICKS || matches!(stat.state, 'R' | 'D')
        };
        processes::pids().into_iter().filter(|&pid| pid != own).filter(computes).collect()
    }
}
