//! Keeps track of which processes hold timerfd wake alarms.

use std::collections::{BTreeMap, BTreeSet};
use std::os::fd::RawFd;
use std::time::Duration;

use dozed_common::Alarm;
use dozed_policy::{AppId, BootTime};
use dozed_sys::kernel::clock::{self, AlarmClock};
use dozed_sys::kernel::processes::{self, Process};
use dozed_sys::kernel::timer_list::pending_alarms;
use dozed_sys::kernel::timerfd::{self, AlarmTimer};

use super::pending_alarms::{ArmedAlarms, PendingAlarms};
use crate::apps::units::Units;

/// Two readings that are this close are of one alarm.
pub const TOLERANCE: Duration = Duration::from_millis(100);
/// A smaller change of the wall clock cannot be told from the time between two readings.
pub const LEAST_STEP: Duration = Duration::from_secs(1);
/// Of one process. Any more are left to fire.
const MOST_TIMERS: usize = 256;

/// One descriptor of one process. Several may lead to the same timer.
#[derive(Clone, Debug)]
pub struct HeldTimer {
    pub process: Process,
    pub fd: RawFd,
    pub timer: AlarmTimer,
    /// The alarm that is pending at its time may be another's.
    pub may_be_disarmed: bool,
}

#[derive(Default)]
pub struct AlarmHolders {
    pub pending: PendingAlarms,
    holders: BTreeMap<i32, (Process, Vec<RawFd>)>,
}

impl AlarmHolders {
    pub fn new(traced: Option<ArmedAlarms>) -> Self {
        Self { pending: PendingAlarms::new(traced), holders: BTreeMap::new() }
    }

    pub fn scan_all(&mut self) {
        self.holders.clear();
        processes::all().into_iter().for_each(|process| self.add(process));
    }

    pub fn scan(&mut self, pids: impl Iterator<Item = i32>) {
        match pids.map(Process::read).collect::<Option<Vec<_>>>() {
            Some(processes) => processes.into_iter().for_each(|process| self.add(process)),
            // One that has ended may have left its timers to a child.
            None => self.scan_all(),
        }
    }

    pub fn add(&mut self, process: Process) {
        let is_alarm = |&fd: &RawFd| AlarmTimer::read(&process, fd).is_some();
        let timers: Vec<RawFd> =
            process.descriptors_of(timerfd::LINK).into_iter().filter(is_alarm).take(MOST_TIMERS).collect();
        if timers.is_empty()
            || process.pid.cast_unsigned() == std::process::id()
            || process.started().is_none()
        {
            self.holders.remove(&process.pid);
        } else {
            self.holders.insert(process.pid, (process, timers));
        }
    }

    /// Reads the known timers as they are now.
    pub fn read(&mut self) -> Vec<HeldTimer> {
        let found = self.read_known();
        if found.len() == self.holders.values().map(|(_, timers)| timers.len()).sum::<usize>() {
            return found;
        }
        // A timer that left one descriptor may live on in another process.
        self.scan_all();
        self.read_known()
    }

    fn read_known(&mut self) -> Vec<HeldTimer> {
        let alive = self.holders.values().filter(|(process, _)| process.has_its_pid());
        let descriptors = alive.flat_map(|(process, fds)| fds.iter().map(move |&fd| (process, fd)));
        let read = |(process, fd): (&Process, RawFd)| {
            let timer = AlarmTimer::read(process, fd)?;
            Some(HeldTimer { timer, process: process.clone(), fd, may_be_disarmed: false })
        };
        let mut found: Vec<HeldTimer> = descriptors.filter_map(read).collect();
        self.pending.confirm(&mut found);
        found
    }
}

/// When an alarm that the tracepoint saw is due.
pub fn due(alarm: &Alarm) -> BootTime {
    let clock = if alarm.clock == Alarm::REALTIME { AlarmClock::Realtime } else { AlarmClock::Boottime };
    clock.boot_time_of(Duration::from_nanos(alarm.expires.try_into().unwrap_or(0)))
}

/// The kernel shows no expiry for a POSIX timer or a sleep that began before the agent watched. So
/// every pending alarm that `known` does not explain counts as that of each app which has one of those.
pub fn guess_older(apps: &BTreeSet<AppId>, units: &Units, known: &[BootTime]) -> Vec<(u32, BootTime)> {
    let processes = processes::all().into_iter().filter(|process| apps.contains(&units.owner(process)));
    let owners: BTreeSet<u32> =
        processes.filter(Process::has_other_alarms).map(|process| units.owner(&process).number).collect();
    let (now, pending) = (clock::now(), (!owners.is_empty()).then(pending_alarms).flatten());
    let mut unexplained: Vec<BootTime> =
        pending.into_iter().flatten().map(|alarm| now + alarm.left).collect();
    for known in known {
        let is_it = |due: &BootTime| due.since_boot().abs_diff(known.since_boot()) < TOLERANCE;
        if let Some(index) = unexplained.iter().position(is_it) {
            unexplained.swap_remove(index);
        }
    }
    owners.into_iter().flat_map(|uid| unexplained.iter().map(move |&due| (uid, due))).collect()
}
