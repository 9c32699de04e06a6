//! Reads the kernel's running totals, and adds what is new to the totals.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dozed_common::{Counts, Wakelock};
use dozed_policy::{AppId, BootTime, Reach};
use dozed_sys::android::ISOLATED_IDS;
use dozed_sys::kernel::{clock, power, processes};

use super::Sources;
use super::totals::SliceTotals;
use crate::platform::AppModel;
use crate::sense::cpu::CpuMeter;
use crate::sense::wake_sources::{self, Activity, WakeSources};
use crate::words::millis;

/// A registration that has been active for less is not worth the search for its owner.
const LONG_HOLD: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Meters {
    counts: BTreeMap<u32, Counts>,
    failed_suspends: Option<u64>,
    /// The held alarms that have been counted, each with when the app wanted it.
    overdue: BTreeSet<(u32, Duration)>,
    reaches: BTreeMap<AppId, Reach>,
    transfers_cut_off: BTreeMap<AppId, u64>,
    cpu: CpuMeter,
    wake_sources: WakeSources,
}

impl Meters {
    /// Quick enough to come before the apps are let go.
    pub fn read_counts(&mut self, sources: &Sources, totals: &mut SliceTotals) {
        let counts = sources.reports.as_ref().map(|reports| reports.counts()).unwrap_or_default();
        let before = std::mem::replace(&mut self.counts, counts);
        for (&uid, &new) in &self.counts {
            let old = before.get(&uid).copied().unwrap_or_default();
            if new != old {
                let blocked =
                    |counts: Counts| counts.calls + counts.packets_out + counts.packets_in + counts.unwanted;
                let usage = totals.of(AppId { number: uid });
                usage.packets_passed += new.passed.saturating_sub(old.passed);
                usage.packets_blocked += blocked(new).saturating_sub(blocked(old));
                usage.wakelocks_refused += new.wakelocks.saturating_sub(old.wakelocks);
            }
        }
        let overdue = overdue_alarms(sources, clock::now());
        overdue
            .difference(&self.overdue)
            .for_each(|&(uid, _)| totals.of(AppId { number: uid }).alarms_held += 1);
        self.overdue = overdue;
    }

    pub fn read_reaches(&mut self, sources: &Sources, totals: &mut SliceTotals, now: BootTime) {
        let before = std::mem::replace(&mut self.reaches, sources.model.policy.reaches().clone());
        for (&app, new) in self.reaches.iter().filter(|_| sources.model.policy.is_enforcing()) {
            let old = before.get(&app).unwrap_or(new);
            let gap = if new.last_gap == old.last_gap { new.gap(now) } else { new.last_gap };
            if !gap.is_zero() || new.turns != old.turns {
                let usage = totals.of(app);
                usage.turns += new.turns.saturating_sub(old.turns);
                usage.turns_unused += new.unused_turns.saturating_sub(old.unused_turns);
                usage.out_of_reach_ms = usage.out_of_reach_ms.max(millis(gap));
            }
        }
    }

    pub fn read_transfers(&mut self, sources: &Sources, totals: &mut SliceTotals) {
        for (&app, &count) in sources.model.policy.transfers_cut_off() {
            if let new @ 1.. = count - self.transfers_cut_off.insert(app, count).unwrap_or(0) {
                totals.of(app).transfers_cut_off += new;
            }
        }
    }

    pub fn read_failures(&mut self, totals: &mut SliceTotals) {
        let failures = power::failures().and_then(|count| count.parse::<u64>().ok());
        let known = std::mem::replace(&mut self.failed_suspends, failures);
        totals.failed_suspends += failures.zip(known).map_or(0, |(new, old)| new.saturating_sub(old));
    }

    /// Takes a scan of `/proc`.
    pub fn read_processes(&mut self, sources: &Sources, totals: &mut SliceTotals) {
        let units = &sources.model.apps.units;
        for (pid, length) in self.cpu.take() {
            let owner = processes::Process::read(pid).map(|process| units.owner(&process));
            let is_isolated =
                |app: &AppId| units.model == AppModel::Packages && ISOLATED_IDS.contains(&app.number);
            if let Some(app) = owner.filter(|app| !is_isolated(app)) {
                totals.of(app).cpu_ms += millis(length);
            }
        }
        if totals.apps.values().any(|usage| usage.alarms > 0) {
            for process in
                processes::all().iter().filter(|process| process.has(caps::Capability::CAP_WAKE_ALARM))
            {
                if let Some(usage) =
                    totals.apps.get_mut(&units.owner(process)).filter(|usage| usage.alarms > 0)
                {
                    usage.posix_timer |= process.has_posix_alarm();
                }
            }
        }
    }

    /// An `EPOLLWAKEUP` registration gets its owner only while it is active, so call this often.
    pub fn read_wakelocks(&mut self, sources: &Sources, totals: &mut SliceTotals) {
        let (active, locks) =
            (self.wake_sources.take(), &sources.enforcer.journaled.journal.entries.wakelocks);
        let named = if active.is_empty() { BTreeSet::new() } else { power::all_wakelocks() };
        let (registrations, others): (Vec<&Activity>, Vec<&Activity>) =
            active.iter().partition(|source| !source.has_device && !named.contains(&source.name));
        // An app's locks overlap, so only its longest counts.
        let mut held: BTreeMap<AppId, Duration> = BTreeMap::new();
        let mut hold = |app, length: Duration| {
            _ = held.insert(app, length.max(held.get(&app).copied().unwrap_or_default()))
        };
        for source in others {
            match locks.get(&source.name).filter(|owner| !source.has_device && owner.app != Wakelock::SHARED)
            {
                Some(owner) => hold(AppId { number: owner.app }, source.length),
                None => totals.source(&source.name, source.length),
            }
        }
        let long = registrations.iter().filter(|source| source.ongoing >= LONG_HOLD);
        let longest = long.map(|source| source.length).max();
        let holders = if longest.is_some() { wake_sources::epoll_holders() } else { Vec::new() };
        holders
            .iter()
            .for_each(|process| hold(sources.model.apps.units.owner(process), longest.unwrap_or_default()));
        // Where the agent objects to sleep, the registration may be its own.
        if holders.is_empty() && (sources.awake.is_none() || !sources.model.policy.is_enforcing()) {
            let longest = registrations.iter().map(|source| source.length).max();
            longest
                .filter(|&length| length >= LONG_HOLD)
                .into_iter()
                .for_each(|length| totals.source("EPOLLWAKEUP", length));
        }
        held.into_iter().for_each(|(app, length)| totals.of(app).wakelock_ms += millis(length));
    }
}

/// The alarms that have come due, and are kept from firing.
fn overdue_alarms(sources: &Sources, now: BootTime) -> BTreeSet<(u32, Duration)> {
    let journaled = &sources.enforcer.journaled;
    let moved = journaled
        .journal
        .entries
        .alarms
        .iter()
        .filter(|moved| moved.due <= moved.clock.now() && moved.clock.now() < moved.moved_to);
    let stopped = journaled.sleepers.stopped_alarms(journaled.frozen()).into_iter();
    let stopped = stopped.filter(|alarm| crate::sense::alarms::due(alarm) <= now);
    let stopped = stopped.map(|alarm| (alarm.app, Duration::from_nanos(alarm.expires.cast_unsigned())));
    moved.map(|moved| (moved.app, moved.due)).chain(stopped).collect()
}
