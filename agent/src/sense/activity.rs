//! Whether processes are still at work after a wake.

use std::collections::BTreeMap;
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
}

impl ActivityMeter {
    pub fn look(&mut self, owner: impl Fn(&Process) -> AppId) -> Activity {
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
        let left = timer_list::pending_timers().map(|timers| timers.iter().map(|timer| timer.left).min());
        activity.next_timer = left.unwrap_or(Some(Duration::ZERO)).map(|left| clock::now() + left);
        activity
    }
}
