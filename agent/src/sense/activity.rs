//! Whether processes are still at work after a wake.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dozed_policy::{Activity, AppId};

use crate::kernel::processes::{self, Process};
use crate::kernel::{clock, timer_list};

/// A process is computing if it has had this share of a CPU since the last look.
const BUSY_SHARE: u32 = 10;
/// A look that is older says nothing of now.
const FRESH: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct ActivityMeter {
    /// By process, the clock ticks that it and its reaped children had used.
    ticks: BTreeMap<i32, u64>,
    /// On the monotonic clock.
    looked: Duration,
    /// Where threads waited as the device last went to sleep.
    places: BTreeSet<Place>,
}

/// A thread that waits for input, with the number, the first argument and the instruction of its call.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    pid: i32,
    thread: i32,
    call: String,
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

fn places() -> impl Iterator<Item = Place> {
    let own = std::process::id().cast_signed();
    let processes =
        processes::all().into_iter().filter(move |process| process.pid != own && process.parent != own);
    let threads = processes.flat_map(|Process { pid, .. }| {
        processes::numbered(format!("/proc/{pid}/task")).map(move |thread| (pid, thread))
    });
    threads.take(MOST_THREADS).filter_map(|(pid, thread)| {
        let call = input_call(&std::fs::read_to_string(format!("/proc/{pid}/task/{thread}/syscall")).ok()?)?;
        Some(Place { pid, thread, call })
    })
}

/// The line has the call's number, its arguments, the stack pointer and the instruction.
fn input_call(line: &str) -> Option<String> {
    let mut words = line.split_whitespace();
    let number: libc::c_long =
        words.next()?.parse().ok().filter(|number| *number >= 0 && !OTHER_WAITS.contains(number))?;
    Some(format!("{number} {} {}", words.next()?, words.last()?))
}

impl ActivityMeter {
    /// Call this before a sleep.
    pub fn note_places(&mut self) {
        self.places = places().collect();
    }

    /// It takes longer to find out who `awaits` input as well.
    pub fn look(&mut self, awaits: bool, owner: impl Fn(&Process) -> AppId) -> Activity {
        let span = clock::monotonic().saturating_sub(std::mem::replace(&mut self.looked, clock::monotonic()));
        // A single tick may be a moment's work that the tick happened to hit.
        let busy_ticks = ((span / BUSY_SHARE).as_millis() as u64 * procfs::ticks_per_second() / 1000).max(2);
        let (before, own) = (std::mem::take(&mut self.ticks), std::process::id().cast_signed());
        let mut activity = Activity::default();
        for pid in processes::numbered("/proc").filter(|&pid| pid != own) {
            let Ok(stat) = procfs::process::Process::new(pid).and_then(|process| process.stat()) else {
                continue;
            };
            // The guardian answers each pass of the agent's.
            if processes::is_kernel_thread(pid, stat.ppid) || stat.ppid == own {
                continue;
            }
            let ticks = (stat.utime + stat.stime).saturating_add_signed(stat.cutime + stat.cstime);
            self.ticks.insert(pid, ticks);
            let has_computed = span < FRESH && ticks >= before.get(&pid).unwrap_or(&0) + busy_ticks;
            if has_computed || matches!(stat.state, 'R' | 'D') {
                activity.computing.extend(Process::read(pid).as_ref().map(&owner));
            }
        }
        if awaits {
            let moved = places().filter(|place| !self.places.contains(place));
            activity.awaiting = moved.filter_map(|place| Some(owner(&Process::read(place.pid)?))).collect();
        }
        let left = timer_list::pending_timers().map(|timers| timers.iter().map(|timer| timer.left).min());
        activity.next_timer = left.unwrap_or(Some(Duration::ZERO)).map(|left| clock::now() + left);
        activity
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_is_a_wait_for_input_and_a_sleep_is_not() {
        let call = |number| input_call(&format!("{number} 0x3 0x7f00 0x10 0x0 0x0 0x0 0x7ffc 0x4012\n"));
        assert_eq!(call(libc::SYS_read), Some(format!("{} 0x3 0x4012", libc::SYS_read)));
        assert_eq!(
            [call(libc::SYS_clock_nanosleep), input_call("running"), input_call("-1 0x7ffc 0x4012")],
            [None, None, None]
        );
    }
}
