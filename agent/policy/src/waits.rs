//! Lends a restricted app the right to run while a process that may run waits for it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::time::Timer;
use crate::{Allowance, AppId, Awake, BootTime, Objection, Policy};

/// For one wait. One that lasts longer is part of how the two live, as with a supervisor or a log reader.
pub const LONGEST_HELP: Duration = Duration::from_secs(60);
/// For all the waits on one app. An app that keeps making new ones gets back a twentieth of the time that passes.
pub const HELP_BUDGET: Duration = Duration::from_secs(3 * 60);
const REFILL: u32 = 20;
/// Less is not worth a thaw.
const LEAST_HELP: Duration = Duration::from_secs(1);
/// Nothing shows whether a request that has been read has also been answered.
const TIME_TO_ANSWER: Duration = Duration::from_secs(2);
const LOOK_INTERVAL: Duration = Duration::from_millis(500);
/// A reader that has a line to deal with is not seen to wait, and its wait is still the same one.
const MOST_MISSES: u8 = 2;
/// On one app. Any more wait until some of these have ended.
const MOST_WAITS: usize = 256;
/// By then the budget is full again, so forgetting an app gives it little.
const MEMORY: Duration = Duration::from_secs(24 * 3600);

/// What one process needs from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resource {
    Lock,
    /// Room to write.
    Reader,
    /// Something to read.
    Writer,
    /// The answer of a server.
    Answer,
    Child,
    Mount,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wait {
    pub holder: AppId,
    pub waiter: AppId,
    /// The name of the process that waits.
    pub process: String,
    pub resource: Resource,
    /// Tells this wait from the others on that holder.
    pub id: u64,
    /// Otherwise it may only be the way that the two are connected, and so it is helped once.
    pub is_certain: bool,
}

#[derive(Clone, Debug)]
struct Record {
    wait: Wait,
    /// The help that it has had since it was first seen, and since it last became certain.
    in_all: Duration,
    since_certain: Duration,
    /// Until when it counts as certain after it was last seen to be.
    lingers_until: BootTime,
    /// The last looks that did not see it.
    misses: u8,
    is_helped: bool,
}

impl Record {
    fn deserves_help(&self, now: BootTime) -> bool {
        let is_certain = self.wait.is_certain || now < self.lingers_until;
        (self.misses == 0 && self.in_all < LONGEST_HELP) || (is_certain && self.since_certain < LONGEST_HELP)
    }
}

#[derive(Clone, Debug, Default)]
struct Holder {
    records: BTreeMap<u64, Record>,
    /// Of its budget.
    spent: Duration,
    looked: BootTime,
}

impl Holder {
    fn helped(&self) -> impl Iterator<Item = &Record> {
        self.records.values().filter(|record| record.is_helped)
    }

    fn pass(&mut self, elapsed: Duration) {
        let is_helped = self.helped().next().is_some();
        // A sleep of the user's may have come in between.
        let used = if is_helped { elapsed.min(4 * LOOK_INTERVAL) } else { Duration::ZERO };
        self.spent = (self.spent + used).saturating_sub(elapsed / REFILL);
        for record in self.records.values_mut().filter(|record| record.is_helped) {
            record.in_all += used;
            record.since_certain += used;
        }
    }

    fn has_budget(&self) -> bool {
        let needed = if self.helped().next().is_some() { Duration::ZERO } else { LEAST_HELP };
        self.spent + needed < HELP_BUDGET
    }

    fn observe<'a>(&mut self, waits: impl Iterator<Item = &'a Wait>, now: BootTime) {
        self.looked = now;
        let mut seen = BTreeMap::new();
        for wait in waits {
            let known = seen.entry(wait.id).or_insert(wait);
            *known = if known.is_certain { known } else { wait };
        }
        self.records.retain(|id, record| {
            if !seen.contains_key(id) {
                (record.misses, record.wait.is_certain) = (record.misses.saturating_add(1), false);
            }
            let is_standing = record.in_all >= LONGEST_HELP && record.misses <= MOST_MISSES;
            seen.contains_key(id) || is_standing || now < record.lingers_until
        });
        for (id, wait) in seen {
            if self.records.len() >= MOST_WAITS && !self.records.contains_key(&id) {
                continue;
            }
            let record = self.records.entry(id).or_insert_with(|| Record {
                wait: wait.clone(),
                in_all: Duration::ZERO,
                since_certain: Duration::ZERO,
                lingers_until: BootTime::BOOT,
                misses: 0,
                is_helped: false,
            });
            if wait.is_certain && !record.wait.is_certain {
                record.since_certain = Duration::ZERO;
            }
            if wait.is_certain && wait.resource == Resource::Answer {
                record.lingers_until = now + TIME_TO_ANSWER;
            }
            (record.wait, record.misses) = (wait.clone(), 0);
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Waits {
    holders: BTreeMap<AppId, Holder>,
    /// The apps that are helped, and whether each has the network for it.
    pub helped: BTreeMap<AppId, bool>,
    advanced: BootTime,
    looked: BootTime,
}

impl Policy {
    /// Whether it is time to see if the waits that are being helped have ended.
    pub fn wants_waits(&self, now: BootTime) -> bool {
        self.next_look_at_waits().is_some_and(|due| due <= now)
    }

    /// `waits` are all that there are on the `holders`. Call [`Self::advance`] after this.
    pub fn observe_waits(&mut self, holders: &BTreeSet<AppId>, waits: &[Wait], now: BootTime) {
        self.count_help(now);
        self.waits.looked = now;
        let mut by_holder: BTreeMap<AppId, Vec<&Wait>> =
            holders.iter().chain(self.waits.helped.keys()).map(|&app| (app, Vec::new())).collect();
        for wait in waits.iter().filter(|wait| wait.waiter != wait.holder || wait.resource == Resource::Mount)
        {
            by_holder.entry(wait.holder).or_default().push(wait);
        }
        for (app, waits) in by_holder {
            self.waits.holders.entry(app).or_default().observe(waits.into_iter(), now);
        }
        self.waits.holders.retain(|_, holder| {
            now < holder.looked + MEMORY && !(holder.records.is_empty() && holder.spent.is_zero())
        });
    }

    pub fn is_helped(&self, app: AppId) -> bool {
        self.waits.helped.contains_key(&app)
    }

    /// The waits that matter as the apps are restricted now, each with whether it is being helped.
    pub fn waits(&self) -> impl Iterator<Item = (&Wait, bool)> {
        // The last look left out an app that had ended, or was not restricted.
        let is_current = |holder: &&Holder| self.is_enforcing() && holder.looked == self.waits.looked;
        let records =
            self.waits.holders.values().filter(is_current).flat_map(|holder| holder.records.values());
        let is_left = |wait: &Wait| wait.is_certain && self.is_held_up(wait) && !self.is_stopped(wait.waiter);
        records.filter(move |it| it.is_helped || is_left(&it.wait)).map(|it| (&it.wait, it.is_helped))
    }

    fn count_help(&mut self, now: BootTime) {
        let elapsed = now.since(std::mem::replace(&mut self.waits.advanced, now));
        self.waits.holders.values_mut().for_each(|holder| holder.pass(elapsed));
    }

    /// Whether the app's restrictions keep it from running, help or no help.
    fn is_stopped(&self, app: AppId) -> bool {
        self.unhelped_plan(app).frozen.is_some()
    }

    fn is_held_up(&self, wait: &Wait) -> bool {
        self.is_stopped(wait.holder)
            || (wait.resource == Resource::Mount && self.unhelped_plan(wait.holder).network.is_some())
    }

    /// Help passes along a chain of waits, but only from a process that may run by its own right.
    pub(crate) fn advance_waits(&mut self, now: BootTime) {
        self.count_help(now);
        let holders = self.waits.holders.values().filter(|holder| self.is_enforcing() && holder.has_budget());
        let records = holders.flat_map(|holder| holder.records.values());
        let mut open: Vec<&Wait> = records
            .filter(|it| it.deserves_help(now) && self.is_held_up(&it.wait))
            .map(|it| &it.wait)
            .collect();
        let (mut helped, mut served) = (BTreeMap::new(), BTreeSet::new());
        loop {
            // No device can suspend while anyone at all waits for a mount.
            let counts = |wait: &mut &Wait| {
                wait.resource == Resource::Mount
                    || !self.is_stopped(wait.waiter)
                    || helped.contains_key(&wait.waiter)
            };
            let found: Vec<&Wait> = open.extract_if(.., counts).collect();
            if found.is_empty() {
                break;
            }
            for wait in found {
                // A server may have to ask another, but no app gets the network for one that lacks it.
                let needs_network = matches!(wait.resource, Resource::Answer | Resource::Mount)
                    && self.unhelped_plan(wait.waiter).network.is_none();
                *helped.entry(wait.holder).or_default() |= needs_network;
                served.insert((wait.holder, wait.id));
            }
        }
        for (&app, holder) in &mut self.waits.holders {
            holder
                .records
                .iter_mut()
                .for_each(|(&id, record)| record.is_helped = served.contains(&(app, id)));
        }
        self.waits.helped = helped;
    }

    fn next_look_at_waits(&self) -> Option<BootTime> {
        (!self.waits.helped.is_empty()).then_some(self.waits.looked + LOOK_INTERVAL)
    }

    pub(crate) fn wait_objections(&self) -> impl Iterator<Item = Objection> {
        self.waits.helped.keys().map(|&app| Awake::Working(app, Allowance::Awaited).until(None))
    }

    pub(crate) fn wait_timers(&self) -> impl Iterator<Item = Timer> {
        self.next_look_at_waits().map(Timer::lazy).into_iter()
    }
}
