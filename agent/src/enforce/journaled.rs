//! The changes that outlive the agent, made and undone in a safe order. The guardian runs this too.

use std::collections::BTreeMap;
use std::io;

use anyhow::Context;
use dozed_policy::BootTime;
use dozed_sys::kernel::power;
use dozed_sys::kernel::processes::{self, Process};

use super::freezer::Freezer;
use super::journal::Journal;
use super::shared_maps::SharedMaps;
use super::shortfall::Skipped;
use super::sleepers::Sleepers;
use super::wakelocks::Wakelocks;
use super::wakeups::Wakeups;
use super::{Wanted, alarms};
use crate::sense::Rescan;
use crate::sense::alarms::AlarmHolders;

/// Journal entries of alarms that are gone are cleared out once there are this many.
const MAX_STALE_ALARMS: usize = 64;

pub struct Journaled {
    pub journal: Journal,
    pub freezer: Option<Freezer>,
    pub sleepers: Sleepers,
    pub wakelocks: Wakelocks,
    pub wakeups: Wakeups,
    pub shared_maps: SharedMaps,
    pub skipped: Skipped,
}

impl Journaled {
    pub fn new(journal: Journal, freezer: Option<Freezer>) -> Self {
        Self {
            journal,
            freezer,
            sleepers: Sleepers::default(),
            wakelocks: Wakelocks::default(),
            wakeups: Wakeups::default(),
            shared_maps: SharedMaps::default(),
            skipped: Skipped::default(),
        }
    }

    /// The frozen apps, and since when.
    pub fn frozen(&self) -> &BTreeMap<u32, BootTime> {
        const NONE: &BTreeMap<u32, BootTime> = &BTreeMap::new();
        self.freezer.as_ref().map_or(NONE, Freezer::frozen)
    }

    /// Every step is tried, whatever became of the others.
    pub fn apply(
        &mut self,
        wanted: &Wanted,
        rescan: &Rescan,
        holders: &mut AlarmHolders,
    ) -> Vec<anyhow::Result<()>> {
        let defers = wanted.restrictions.defers;
        let processes = match rescan {
            Rescan::Nothing => return Vec::new(),
            _ if !defers => Vec::new(),
            Rescan::Processes(pids) => pids.iter().copied().filter_map(Process::read).collect(),
            Rescan::Everything => processes::all(),
        };
        // A process that was left running shows again only in a scan of all.
        self.skipped.freeze &= *rescan != Rescan::Everything;
        let ignored = |uid| wanted.on(uid).wakelocks_ignored;
        let mut outcomes = Vec::new();
        let mut step = |what: &'static str, outcome: io::Result<()>| outcomes.push(outcome.context(what));

        step("cannot give EPOLLWAKEUP back", self.wakeups.give_back(&mut self.journal, wanted));
        if power::has_named_wakelocks() {
            step("cannot set a wakelock", self.wakelocks.reconcile(&mut self.journal, ignored));
        }
        let frozen = |uid| wanted.on(uid).frozen;
        let journal = &mut self.journal;
        match &mut self.freezer {
            Some(freezer) if defers => {
                step(
                    "cannot park a thread",
                    self.sleepers.park(journal, freezer, &processes, wanted, frozen),
                );
                step("cannot thaw", freezer.thaw(journal, frozen));
                let outcome = freezer.freeze(journal, &processes, &wanted.units, frozen);
                let runs = |process| wanted.on_process(process).frozen && !freezer.holds(process);
                self.skipped.freeze |= outcome.is_err() && processes.iter().any(runs);
                step("cannot freeze", outcome);
                step("cannot release a thread", self.sleepers.release(journal, freezer, wanted));
            }
            Some(freezer) => step("cannot thaw", freezer.thaw_all(journal)),
            None => {}
        }
        step("cannot take EPOLLWAKEUP away", self.wakeups.take_away(journal, &processes, wanted));
        self.skipped.wakelock_release = self.wakelocks.left_held || !self.wakeups.stuck.is_empty();
        let outcome = move_alarms(journal, wanted, holders, *rescan == Rescan::Everything);
        self.skipped.alarm_move = outcome.is_err() && alarms::any_unmoved(journal, &holders.read(), wanted);
        step("cannot move an alarm", outcome);
        // Last, because moving processes is slow.
        if let Some(freezer) = self.freezer.as_mut().filter(|_| !defers) {
            self.sleepers.forget();
            step("cannot remove a cgroup", freezer.dismantle(journal));
        }
        outcomes
    }
}

fn move_alarms(
    journal: &mut Journal,
    wanted: &Wanted,
    holders: &mut AlarmHolders,
    scan_all: bool,
) -> io::Result<()> {
    if !wanted.any(|verdict| verdict.alarms.is_some()) && journal.entries.alarms.is_empty() {
        return Ok(());
    }
    if scan_all {
        holders.scan_all();
    }
    let unmatched = alarms::reconcile(journal, &holders.read(), wanted)?;
    if unmatched > 0 && (scan_all || unmatched > MAX_STALE_ALARMS) {
        // They are gone, unless a process that started during the scan has inherited them.
        holders.scan_all();
        alarms::reconcile(journal, &holders.read(), wanted)?;
        alarms::forget_missing(journal, &holders.read())?;
    }
    Ok(())
}
