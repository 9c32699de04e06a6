//! The CPU time that processes have used since they were last looked at.

use std::collections::BTreeMap;
use std::time::Duration;

use dozed_sys::kernel::processes;

/// Reaped children count for their parent, so that a script's short commands are not missed.
#[derive(Clone, Copy)]
struct Reading {
    started: u64,
    parent: i32,
    ticks: u64,
    /// A service manager reaps other apps' processes, whose last ticks are then nobody's.
    is_manager: bool,
}

#[derive(Default)]
pub struct CpuMeter {
    last: BTreeMap<i32, Reading>,
}

impl CpuMeter {
    /// By process. The kernel's own threads are left out.
    pub fn take(&mut self) -> Vec<(i32, Duration)> {
        let read = |pid| {
            let stat = processes::stat(pid)?;
            let is_manager = pid == 1 || stat.comm == "systemd";
            let of_children = if is_manager { 0 } else { stat.cutime + stat.cstime };
            let ticks = (stat.utime + stat.stime).saturating_add_signed(of_children);
            let reading = Reading { started: stat.starttime, parent: stat.ppid, ticks, is_manager };
            (!processes::is_kernel_thread(pid, stat.ppid)).then_some((pid, reading))
        };
        let used = self.advance(processes::pids().into_iter().filter_map(read).collect());
        let length = |ticks: u64| Duration::from_millis(ticks * 1000 / procfs::ticks_per_second().max(1));
        used.into_iter().filter(|&(_, ticks)| ticks > 0).map(|(pid, ticks)| (pid, length(ticks))).collect()
    }

    fn advance(&mut self, now: BTreeMap<i32, Reading>) -> BTreeMap<i32, u64> {
        let lives = |pid: &i32| {
            self.last.get(pid).filter(|old| now.get(pid).is_some_and(|new| new.started == old.started))
        };
        let since = |(pid, new): (&i32, &Reading)| {
            (*pid, new.ticks.saturating_sub(lives(pid).map_or(0, |old| old.ticks)))
        };
        let mut used: BTreeMap<i32, u64> = now.iter().map(since).collect();
        // What an ended process had used by the last look was counted then, and has passed to an ancestor since.
        for (_, ended) in self.last.iter().filter(|(pid, _)| lives(pid).is_none()) {
            let ancestors = std::iter::successors(Some(ended.parent), |pid| Some(self.last.get(pid)?.parent));
            let heir = ancestors.take(self.last.len()).find(|pid| lives(pid).is_some());
            let heir = heir.filter(|heir| lives(heir).is_some_and(|heir| !heir.is_manager));
            if let Some(ticks) = heir.and_then(|heir| used.get_mut(&heir)) {
                *ticks = ticks.saturating_sub(ended.ticks);
            }
        }
        self.last = now;
        used
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each is a PID, its start, its parent and its ticks.
    fn look(meter: &mut CpuMeter, processes: &[(i32, u64, i32, u64)]) -> Vec<(i32, u64)> {
        let readings = processes.iter().map(|&(pid, started, parent, ticks)| {
            (pid, Reading { started, parent, ticks, is_manager: pid == 1 })
        });
        meter.advance(readings.collect()).into_iter().collect()
    }

    #[test]
    fn a_child_s_time_counts_once_when_it_passes_to_its_parent() {
        let mut meter = CpuMeter::default();
        look(&mut meter, &[(10, 0, 1, 5), (11, 0, 10, 100), (12, 0, 11, 20)]);
        assert_eq!(look(&mut meter, &[(10, 0, 1, 5 + 100 + 20 + 7)]), [(10, 7)]);
    }

    #[test]
    fn a_service_manager_has_only_its_own_time() {
        let mut meter = CpuMeter::default();
        look(&mut meter, &[(1, 0, 0, 5), (11, 0, 1, 100)]);
        assert_eq!(look(&mut meter, &[(1, 0, 0, 7)]), [(1, 2)]);
    }

    #[test]
    fn a_reused_pid_is_a_new_process() {
        let mut meter = CpuMeter::default();
        look(&mut meter, &[(10, 0, 1, 50)]);
        assert_eq!(look(&mut meter, &[(10, 9, 1, 3)]), [(10, 3)]);
    }
}
