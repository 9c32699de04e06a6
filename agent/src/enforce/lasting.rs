//! The changes that outlive the agent, made and undone in a safe order. The guardian runs this too.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use anyhow::Context;
use caps::Capability;
use dozed_policy::BootTime;
use dozed_sys::kernel::mounts::CgroupRoot;
use dozed_sys::kernel::processes::{self, Process};
use dozed_sys::kernel::{egress, loans, power};

use super::freezer::Freezer;
use super::journal::Journal;
use super::shared_maps::{OpenMaps, SharedMaps};
use super::sleepers::Sleepers;
use super::wakelocks::Wakelocks;
use super::wakeups::Wakeups;
use super::{Look, Wanted, alarms};
use crate::paths::Paths;
use crate::sense::alarms::AlarmHolders;

/// Journal entries of alarms that are gone are cleared out once there are this many.
const MAX_STALE_ALARMS: usize = 64;

pub struct Lasting {
    pub journal: Journal,
    pub freezer: Option<Freezer>,
    pub sleepers: Sleepers,
    pub wakelocks: Wakelocks,
    pub wakeups: Wakeups,
    pub shared_maps: SharedMaps,
    /// The apps that may hold a wakelock with no known owner. Frozen, they could never release it.
    suspects: BTreeSet<u32>,
}

/// Undoes what the journal holds. Gives how many changes that was.
pub fn repair(paths: &Paths, maps: OpenMaps) -> anyhow::Result<usize> {
    let filters = if paths.is_system() { egress::remove_filters() } else { 0 };
    let lifted = lift_restrictions(paths, maps);
    let unforced = super::android::unforce(paths);
    // Last, since a sensor or a daemon can hang.
    let returned = loans::return_all(&paths.loans());
    let resumed = super::scans::repair(&paths.scans());
    Ok(filters + lifted? + unforced? + returned + resumed?)
}

fn lift_restrictions(paths: &Paths, maps: OpenMaps) -> anyhow::Result<usize> {
    let journal = Journal::open(paths.journal());
    let changes = journal.entries.changes();
    if changes == 0 && maps.wakeups.is_none() {
        return Ok(0);
    }
    let mut lasting = Lasting::new(journal, CgroupRoot::open().ok().map(Freezer::new));
    // First, in case it was an app's descriptor that the agent hung on. A failure is tried again below.
    let _ = lasting.freezer.as_mut().map(|freezer| freezer.thaw_all(&lasting.journal));
    lasting.wakelocks =
        maps.wakelocks.map(|records| Wakelocks::new(records, &lasting.journal)).unwrap_or_default();
    lasting.wakeups = maps.wakeups.map(Wakeups::new).unwrap_or_default();
    lasting
        .apply(&Wanted::default(), &Look::Everywhere, &mut AlarmHolders::default())
        .into_iter()
        .collect::<anyhow::Result<()>>()?;
    let left = lasting.journal.entries.changes();
    anyhow::ensure!(
        left == 0,
        "{left} of {changes} changes could not be undone; run `dozectl release` again"
    );
    Ok(changes)
}

impl Lasting {
    pub fn new(journal: Journal, freezer: Option<Freezer>) -> Self {
        Self {
            journal,
            freezer,
            sleepers: Sleepers::default(),
            wakelocks: Wakelocks::default(),
            wakeups: Wakeups::default(),
            shared_maps: SharedMaps::default(),
            suspects: BTreeSet::new(),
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
        look: &Look,
        holders: &mut AlarmHolders,
    ) -> Vec<anyhow::Result<()>> {
        let defers = wanted.restrictions.defers;
        let mut processes = match look {
            Look::Nowhere => return Vec::new(),
            _ if !defers => Vec::new(),
            Look::At(pids) => pids.iter().copied().filter_map(Process::read).collect(),
            Look::Everywhere => processes::all(),
        };
        let ignored = |uid| wanted.on(uid).wakelocks_ignored;
        let mut outcomes = Vec::new();
        let mut step = |what: &'static str, outcome: io::Result<()>| outcomes.push(outcome.context(what));

        step("cannot give EPOLLWAKEUP back", self.wakeups.give_back(&mut self.journal, wanted));
        if power::has_named_wakelocks() {
            step("cannot set a wakelock", self.wakelocks.reconcile(&mut self.journal, ignored));
        }
        if self.find_suspects(defers, wanted) && defers {
            processes = processes::all();
        }
        let frozen = |uid, stuck: &BTreeSet<u32>| {
            wanted.on(uid).frozen && !self.suspects.contains(&uid) && !stuck.contains(&uid)
        };
        let journal = &mut self.journal;
        match &mut self.freezer {
            Some(freezer) if defers => {
                let frozen = |uid| frozen(uid, &self.wakeups.stuck);
                step(
                    "cannot park a thread",
                    self.sleepers.park(journal, freezer, &processes, wanted, frozen),
                );
                step("cannot thaw", freezer.thaw(journal, frozen));
                step("cannot freeze", freezer.freeze(journal, &processes, &wanted.units, frozen));
                step("cannot release a thread", self.sleepers.release(journal, freezer, wanted));
            }
            Some(freezer) => step("cannot thaw", freezer.thaw_all(journal)),
            None => {}
        }
        step("cannot take EPOLLWAKEUP away", self.wakeups.take_away(journal, &processes, wanted));
        step("cannot move an alarm", move_alarms(journal, wanted, holders, *look == Look::Everywhere));
        match &mut self.freezer {
            // For the apps that have just turned out to be stuck.
            Some(freezer) if defers => {
                step("cannot thaw", freezer.thaw(journal, |uid| frozen(uid, &self.wakeups.stuck)));
            }
            // Last, because moving processes is slow.
            Some(freezer) => {
                self.sleepers.forget();
                step("cannot remove a cgroup", freezer.dismantle(journal));
            }
            None => {}
        }
        outcomes
    }

    /// Says whether they have changed.
    fn find_suspects(&mut self, defers: bool, wanted: &Wanted) -> bool {
        let candidates =
            if defers && !self.wakelocks.unattributed.is_empty() { processes::all() } else { Vec::new() };
        let suspects = candidates
            .iter()
            .filter(|process| process.has(Capability::CAP_BLOCK_SUSPEND))
            .map(|process| wanted.owner(process).number);
        std::mem::replace(&mut self.suspects, suspects.collect()) != self.suspects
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
