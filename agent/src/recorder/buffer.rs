//! The records that wait to be written. It puts them on the wall clock, and keeps them to a rate at which a week fits.

use std::time::Duration;

use dozed_policy::BootTime;

use crate::history::{self, Event, Moment, Record};
use crate::words::millis;

/// The size limit lasts this many days. One of them can be spent at once, and one goes with the oldest file.
const DAYS: u64 = 10;
const DAY: Duration = Duration::from_secs(24 * 3600);
/// After a flood, recording goes on in full once this much time's worth has been saved up.
const RECOVERY: Duration = Duration::from_secs(3600);
/// A smaller difference is the clock being slewed.
const CLOCK_STEP_MS: i64 = 1000;

struct Flood {
    since: BootTime,
    resumes: u64,
    asleep_ms: u64,
}

#[derive(Default)]
pub struct RecordBuffer {
    waiting: Vec<(BootTime, Event)>,
    /// The wall clock less the boot clock, in the last batch.
    offset: Option<Moment>,
    /// Bytes beyond what the rate has allowed so far.
    debt: u64,
    settled: BootTime,
    flood: Option<Flood>,
}

impl RecordBuffer {
    /// Says whether a flood has just ended, after which the state has to be noted again.
    pub fn settle(&mut self, limit: u64, now: BootTime) -> bool {
        let daily = (limit / DAYS).max(1);
        let earned = |time: Duration| (u128::from(daily) * time.as_millis() / DAY.as_millis()) as u64;
        // Time that has not earned a whole byte is left to add up.
        if let bytes @ 1.. = earned(now.since(self.settled)) {
            (self.debt, self.settled) = (self.debt.saturating_sub(bytes), now);
        }
        if self.flood.is_none() && self.debt > daily {
            self.flood = Some(Flood { since: now, resumes: 0, asleep_ms: 0 });
        }
        let ended = self.flood.take_if(|_| self.debt + earned(RECOVERY) <= daily);
        ended.map(|flood| self.note(now, flood.summed(now))).is_some()
    }

    pub fn is_flooded(&self) -> bool {
        self.flood.is_some()
    }

    pub fn note(&mut self, at: BootTime, event: Event) {
        match (&mut self.flood, event) {
            (Some(flood), Event::Sleep { length_ms, .. }) => {
                flood.resumes += 1;
                flood.asleep_ms += length_ms;
            }
            (Some(_), Event::State(_) | Event::Moved | Event::Touched | Event::Grant { .. }) => {}
            (_, event) => {
                let record = Record { at: Moment::from(u32::MAX) * 1000, event };
                self.debt += history::encode([&record]).len() as u64;
                self.waiting.push((at, record.event));
            }
        }
    }

    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    pub fn take_from(&mut self, time: BootTime) -> Vec<(BootTime, Event)> {
        self.waiting.extract_if(.., |(at, _)| *at >= time).collect()
    }

    pub fn put_back(&mut self, events: Vec<(BootTime, Event)>) {
        self.waiting.extend(events);
    }

    /// What waits, with `open` as if it had been noted. `offset` is the wall clock less the boot clock.
    pub fn records(&self, open: Vec<(BootTime, Event)>, offset: Moment) -> Vec<Record> {
        let stepped = self.step(offset);
        let offset = self.offset.filter(|_| stepped.is_none()).unwrap_or(offset);
        let mut events: Vec<_> = self.waiting.iter().cloned().chain(open).collect();
        events.sort_by_key(|&(at, _)| at);
        let step = stepped.zip(events.first()).map(|(by_ms, &(at, _))| (at, Event::ClockSet { by_ms }));
        let record = |(at, event): (BootTime, Event)| Record {
            at: offset.saturating_add_unsigned(millis(at.since_boot())),
            event,
        };
        step.into_iter().chain(events).map(record).collect()
    }

    /// Lets the sums of a flood go with the next batch.
    pub fn sum_up(&mut self, now: BootTime) {
        if let Some(flood) = &mut self.flood {
            let sums = std::mem::replace(flood, Flood { since: now, resumes: 0, asleep_ms: 0 }).summed(now);
            self.note(now, sums);
        }
    }

    /// The sums of a flood that is still going on.
    pub fn open_flood(&self, now: BootTime) -> Option<Event> {
        self.flood.as_ref().map(|flood| flood.summed(now))
    }

    /// For when [`Self::records`] have been passed on.
    pub fn clear(&mut self, offset: Moment) {
        if !self.waiting.is_empty() && (self.offset.is_none() || self.step(offset).is_some()) {
            self.offset = Some(offset);
        }
        self.waiting.clear();
    }

    fn step(&self, offset: Moment) -> Option<i64> {
        self.offset
            .map(|old| offset.saturating_sub(old))
            .filter(|step| step.saturating_abs() >= CLOCK_STEP_MS)
    }
}

impl Flood {
    fn summed(&self, now: BootTime) -> Event {
        Event::Skipped {
            length_ms: millis(now.since(self.since)),
            resumes: self.resumes,
            asleep_ms: self.asleep_ms,
        }
    }
}
