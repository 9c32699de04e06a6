//! Tells which timerfds are armed. A disarmed one goes on showing the time that it was last set to, and moving
//! it would arm it. So a timer counts as armed only if the kernel has an alarm pending then.

use std::collections::{BTreeMap, BTreeSet};
use std::os::fd::RawFd;
use std::time::Duration;

use aya::Ebpf;
use dozed_common::ArmedAlarm;
use dozed_sys::kernel::maps::{self, Array, Table};
use dozed_sys::kernel::processes::Process;
use dozed_sys::kernel::timer_list::pending_alarms;
use dozed_sys::kernel::timerfd::{self, AlarmTimer, Expiry};

use super::alarms::HeldTimer;

/// Those that were armed since the agent started, but for the next period of a periodic timerfd.
pub struct ArmedAlarms {
    alarms: Table<u64, ArmedAlarm>,
    unknown_cancels: Array<u64>,
}

impl ArmedAlarms {
    pub fn open(object: &mut Ebpf) -> anyhow::Result<Self> {
        let alarms = maps::take(object, "ARMED_ALARMS")?;
        Ok(Self { alarms, unknown_cancels: maps::take(object, "UNKNOWN_CANCELS")? })
    }

    /// By expiry, the processes that armed one.
    fn read(&self) -> BTreeMap<Duration, Vec<i32>> {
        let mut armers: BTreeMap<_, Vec<_>> = BTreeMap::new();
        // A walk starts again if its alarm goes meanwhile.
        for alarm in self.alarms.iter().flatten().collect::<BTreeMap<_, _>>().into_values() {
            let expires = Duration::from_nanos(alarm.expires.try_into().unwrap_or(0));
            armers.entry(expires).or_default().push(alarm.pid as i32);
        }
        armers
    }
}

#[derive(Default)]
pub struct PendingAlarms {
    traced: Option<ArmedAlarms>,
    /// For the other timers: when each showed to be due, and how many alarms `/proc/timer_list` had then.
    listed: BTreeMap<(i32, RawFd), (Expiry, usize)>,
    unknown_cancels: Option<u64>,
}

impl PendingAlarms {
    pub fn new(traced: Option<ArmedAlarms>) -> Self {
        Self { traced, ..Self::default() }
    }

    /// The expiries of at least those alarms that were set since the agent started. `None` if they are unknown.
    pub fn new_expiries(&self) -> Option<BTreeSet<Duration>> {
        match &self.traced {
            Some(traced) => Some(traced.read().into_keys().collect()),
            None => Some(read_list()?.into_keys().collect()),
        }
    }

    /// Takes the expiry from each timer that is not armed, and makes that of the others exact.
    pub fn confirm(&mut self, timers: &mut [HeldTimer]) {
        let mut shown: Vec<&mut HeldTimer> =
            timers.iter_mut().filter(|it| it.timer.expiry.is_some()).collect();
        let mut known = std::mem::take(&mut self.listed);
        let traced = self.traced.as_ref().filter(|_| !shown.is_empty());
        let cancels = traced.and_then(|traced| traced.unknown_cancels.get(&0, 0).ok());
        let has_cancelled = std::mem::replace(&mut self.unknown_cancels, cancels) != cancels;
        known.retain(|_, &mut (_, count)| cancels.is_some() && !(count > 0 && has_cancelled));

        let armers = traced.map(ArmedAlarms::read).unwrap_or_default();
        shown.retain_mut(|found| {
            let shows = found.timer.expiry;
            if narrow(found, &armers).is_some() {
                return false;
            }
            let same =
                known.remove(&key(found)).filter(|(expiry, _)| shows.is_some_and(|it| it.overlaps(expiry)));
            let Some((expiry, count)) = same else { return true };
            found.timer.expiry = (count > 0).then_some(expiry);
            self.listed.insert(key(found), (expiry, count));
            false
        });
        self.ask_the_list(shown);
        self.mark_doubtful(timers, &armers);
    }

    fn ask_the_list(&mut self, mut timers: Vec<&mut HeldTimer>) {
        // The list can skip an entry when it changes while it is read.
        for _ in 0..2 {
            let Some(counts) = (!timers.is_empty()).then(read_list).flatten() else { return };
            timers.retain_mut(|found| {
                let Some(&count) = narrow(found, &counts) else { return true };
                self.listed.extend(found.timer.expiry.map(|expiry| (key(found), (expiry, count))));
                false
            });
        }
        for found in timers {
            self.listed.extend(found.timer.expiry.take().map(|expiry| (key(found), (expiry, 0))));
        }
    }

    /// Those that show a time at which their holders have fewer alarms pending than timers.
    fn mark_doubtful(&self, timers: &mut [HeldTimer], armers: &BTreeMap<Duration, Vec<i32>>) {
        let mut by_time: BTreeMap<Duration, Vec<&mut HeldTimer>> = BTreeMap::new();
        for found in timers {
            if let Some(time) = round_time(found) {
                by_time.entry(time).or_default().push(found);
            }
        }
        for (time, timers) in by_time {
            let holders = timers.iter().map(|found| found.process.pid);
            let holders: BTreeSet<i32> = holders.chain([std::process::id().cast_signed()]).collect();
            let pending = match armers.get(&time) {
                Some(armers) => Some(armers.iter().filter(|pid| holders.contains(pid)).count()),
                // The list does not say whose an alarm is. Few programs keep the interval of a timer that they disarm.
                None if timers.iter().any(|found| found.timer.interval.is_zero()) => Some(0),
                None => timers.iter().filter_map(|found| Some(self.listed.get(&key(found))?.1)).min(),
            };
            let is_doubtful = pending.is_some_and(|pending| pending < timers.len());
            timers.into_iter().for_each(|found| found.may_be_disarmed = is_doubtful);
        }
    }
}

/// Alarms fall on the very same nanosecond only if they were set for a round time.
pub fn round_time(found: &HeldTimer) -> Option<Duration> {
    found
        .timer
        .expiry
        .map(|expiry| expiry.earliest)
        .filter(|time| time.subsec_nanos().is_multiple_of(1_000_000))
}

/// Those of `times` at which the alarm that counted for one of `timers` may be no app's timerfd at all: its holder
/// also has a POSIX timer or a sleep, or the agent means to wake then. It reads each thread, so ask seldom.
pub fn with_other_alarms(times: &BTreeSet<Duration>, timers: &[HeldTimer]) -> BTreeSet<Duration> {
    let mut known = BTreeMap::new();
    let mut has_others =
        |holder: &Process| *known.entry(holder.pid).or_insert_with(|| holder.has_other_alarms());
    let of_holders = timers.iter().filter_map(|found| {
        round_time(found).filter(|time| times.contains(time) && has_others(&found.process))
    });
    let agent = (!times.is_empty()).then(|| Process::read(std::process::id().cast_signed())).flatten();
    let own = agent.iter().flat_map(|agent| {
        agent.descriptors_of(timerfd::LINK).into_iter().filter_map(|fd| AlarmTimer::read(agent, fd)?.expiry)
    });
    let of_agent = own.flat_map(|expiry| times.iter().copied().filter(move |&time| expiry.may_be(time)));
    of_holders.chain(of_agent).collect()
}

fn key(found: &HeldTimer) -> (i32, RawFd) {
    (found.process.pid, found.fd)
}

/// How many alarms are pending at each time.
fn read_list() -> Option<BTreeMap<Duration, usize>> {
    let mut counts = BTreeMap::new();
    pending_alarms()?.iter().for_each(|alarm| *counts.entry(alarm.expires).or_default() += 1);
    Some(counts)
}

/// Gives what is known of the first time that fits the timer.
fn narrow<'a, T>(found: &mut HeldTimer, pending: &'a BTreeMap<Duration, T>) -> Option<&'a T> {
    let Expiry { earliest, latest } = found.timer.expiry?;
    let mut candidates = pending.range(earliest..=latest.max(earliest));
    let (&first, known) = candidates.next()?;
    found.timer.expiry =
        Some(Expiry { earliest: first, latest: candidates.next_back().map_or(first, |it| *it.0) });
    Some(known)
}
