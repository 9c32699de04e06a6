//! Defers `clock_nanosleep` alarms.
//!
//! Freezing a thread cancels its alarm, and thawing it resumes the sleep, or ends it if it is overdue.
//! That covers a frozen app. Of an app that runs on, only the sleeping thread is frozen: it is parked.

use std::collections::BTreeMap;
use std::io;

use dozed_common::{Alarm, ThreadAlarm};
use dozed_policy::BootTime;
use dozed_sys::kernel::clock;
use dozed_sys::kernel::maps::Table;
use dozed_sys::kernel::processes::{self, Process};

use super::Wanted;
use super::freezer::{Freezer, briefly_wait_for};
use super::journal::Journal;
use crate::sense::alarms::due;

#[derive(Default)]
pub struct Sleepers {
    /// Without it nothing says when a sleep ends, and no thread is parked.
    records: Option<Table<u32, ThreadAlarm>>,
    /// By thread.
    parked: BTreeMap<i32, (Process, ThreadAlarm)>,
}

/// Whether an alarm that was still pending has been cancelled since `time`.
fn interrupted_since(record: &ThreadAlarm, time: BootTime) -> bool {
    let cancelled = BootTime::after_boot(std::time::Duration::from_nanos(record.cancelled_at));
    cancelled >= time && due(&record.alarm) > cancelled
}

impl Sleepers {
    pub fn new(records: Table<u32, ThreadAlarm>) -> Self {
        Self { records: Some(records), parked: BTreeMap::new() }
    }

    fn record(&self, thread: i32) -> Option<ThreadAlarm> {
        self.records.as_ref()?.get(&thread.cast_unsigned(), 0).ok()
    }

    /// The app and the end of each sleep that is stopped, and so not pending in the kernel.
    pub fn stopped(&self, frozen: &BTreeMap<u32, BootTime>) -> Vec<(u32, BootTime)> {
        self.stopped_alarms(frozen).iter().map(|alarm| (alarm.app, due(alarm))).collect()
    }

    pub fn stopped_alarms(&self, frozen: &BTreeMap<u32, BootTime>) -> Vec<Alarm> {
        let records =
            self.records.iter().filter(|_| !frozen.is_empty()).flat_map(|records| records.iter().flatten());
        let mut stopped: BTreeMap<i32, ThreadAlarm> = records
            .filter(|(_, record)| {
                frozen.get(&record.alarm.app).is_some_and(|&since| interrupted_since(record, since))
            })
            .map(|(thread, record)| (thread.cast_signed(), record))
            .collect();
        stopped.extend(self.parked.iter().map(|(&thread, &(_, record))| (thread, record)));
        stopped.values().map(|record| record.alarm).collect()
    }

    /// Call this before thawing, or an overdue sleep would end with the thaw.
    pub fn park(
        &mut self,
        journal: &mut Journal,
        freezer: &Freezer,
        processes: &[Process],
        wanted: &Wanted,
        stays_frozen: impl Fn(u32) -> bool,
    ) -> io::Result<()> {
        let (mut outcome, mut unconfirmed) = (Ok(()), Vec::new());
        let start = clock::now();
        for process in processes.iter().filter(|process| {
            self.records.is_some() && !stays_frozen(process.uid) && freezer.moves(process, &wanted.units)
        }) {
            let Some(hold) = wanted.on(process.uid).alarms else { continue };
            let frozen_since = freezer.frozen().get(&process.uid).copied();
            let threads = match frozen_since {
                Some(since) => {
                    let was_asleep = |&thread: &i32| {
                        self.record(thread).is_some_and(|record| interrupted_since(&record, since))
                    };
                    processes::threads(process.pid).filter(was_asleep).collect()
                }
                None => process.threads_in_alarm_sleep(),
            };
            for thread in threads.into_iter().filter(|thread| !self.parked.contains_key(thread)) {
                // A sleep that is older than the agent shows its end only once it is interrupted.
                if self.record(thread).is_none_or(|record| hold.holds(due(&record.alarm))) {
                    outcome = outcome.and(freezer.set_parked(journal, process, thread, true));
                    unconfirmed.push((process, thread, frozen_since.unwrap_or(start)));
                }
            }
        }
        briefly_wait_for(|| {
            unconfirmed.retain(|&(process, thread, since)| {
                let record = self.record(thread).filter(|record| interrupted_since(record, since));
                self.parked.extend(record.map(|record| (thread, (process.clone(), record))));
                record.is_none()
            });
            unconfirmed.is_empty()
        });
        // These woke just before they were parked, and have work to do.
        unconfirmed
            .into_iter()
            .map(|(process, thread, _)| freezer.set_parked(journal, process, thread, false))
            .fold(outcome, Result::and)
    }

    /// Lets go of the threads whose alarm is not held any more, or that have a signal to take.
    pub fn release(&mut self, journal: &mut Journal, freezer: &Freezer, wanted: &Wanted) -> io::Result<()> {
        let mut outcome = Ok(());
        self.parked.retain(|&thread, (process, record)| {
            let Some(signalled) = process.signal_waits_for(thread) else { return false };
            let is_held = wanted.on(process.uid).alarms.is_some_and(|hold| hold.holds(due(&record.alarm)));
            if freezer.frozen().contains_key(&process.uid) || (is_held && !signalled) {
                return true;
            }
            freezer.set_parked(journal, process, thread, false).map_err(|error| outcome = Err(error)).is_err()
        });
        outcome
    }

    /// For when the cgroups that held them are gone.
    pub fn forget(&mut self) {
        self.parked.clear();
    }
}
