//! Keeps each sleep short enough for a watchdog that counts on in it.
//!
//! A feeder's own timer stops in sleep. So between two feeds the watchdog counts a sleep and a whole
//! interval of the feeder's, and the device must stay up for a feed before it sleeps again.

use std::time::Duration;

use crate::{Awake, BootTime, Objection, Phase, Policy, SHORTEST_SLEEP};

/// For an RTC that counts whole seconds, and for resuming.
pub const WATCHDOG_MARGIN: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, Default)]
pub(crate) struct Feeds {
    last: Option<BootTime>,
    slept_since: Duration,
    /// The time awake before each of the last two.
    intervals: [Option<Duration>; 2],
    awake_since: BootTime,
}

impl Feeds {
    fn unseen_since(&self) -> BootTime {
        self.awake_since.max(self.last.unwrap_or_default())
    }

    pub fn slept(&mut self, length: Duration, now: BootTime) {
        (self.slept_since, self.awake_since) = (self.slept_since.saturating_add(length), now);
    }
}

impl Policy {
    /// Whether it has to be told of each feed.
    pub(crate) fn follows_watchdog(&self) -> bool {
        self.watchdog_timeout().is_some() && self.controller.phase() != Phase::Normal
    }

    fn watchdog_timeout(&self) -> Option<Duration> {
        let counts_on = self.settings.max_sleep.is_some() && !self.settings.watchdog_pauses;
        self.sleep.conditions.watchdog_timeout.filter(|_| counts_on)
    }

    pub(crate) fn watchdog_fed(&mut self, at: BootTime) {
        if at > self.feeds.last.unwrap_or(self.feeds.awake_since) {
            let feeds = &mut self.feeds;
            let slept = std::mem::take(&mut feeds.slept_since);
            let interval = feeds.last.replace(at).map(|last| at.since(last).saturating_sub(slept));
            feeds.intervals = [interval, feeds.intervals[0]];
        }
    }

    pub(crate) fn advance_watchdog(&mut self, now: BootTime) {
        if !self.follows_watchdog() {
            self.feeds = Feeds { awake_since: now, ..Feeds::default() };
        }
    }

    /// By when a sleep that begins now must end, if there is a limit.
    pub(crate) fn sleep_limit(&self, now: BootTime) -> Option<BootTime> {
        let (from, length) = self.sleep_allowed(now)?;
        Some(from + length)
    }

    /// For how long the device may sleep, and from when that counts.
    fn sleep_allowed(&self, now: BootTime) -> Option<(BootTime, Duration)> {
        let (longest, feeds) = (self.settings.max_sleep?, &self.feeds);
        let Some(timeout) = self.watchdog_timeout() else { return Some((now, longest)) };
        let beside = |interval: Duration| longest.min(timeout.saturating_sub(interval + WATCHDOG_MARGIN));
        Some(match feeds.last.zip(feeds.intervals.into_iter().flatten().max()) {
            // The feeds cannot be seen, but there must have been one. Feeders leave half of the timeout to spare.
            _ if now >= feeds.unseen_since() + timeout => (now, beside(timeout / 2)),
            Some((last, interval)) => (last, beside(interval)),
            None => (now, Duration::ZERO),
        })
    }

    pub(crate) fn watchdog_deadline(&self, now: BootTime) -> Option<BootTime> {
        let timeout = self.watchdog_timeout().filter(|_| self.follows_watchdog())?;
        Some(self.feeds.unseen_since() + timeout).filter(|&end| end > now)
    }

    pub(crate) fn watchdog_objection(&self, now: BootTime) -> Option<Objection> {
        let (from, length) = self.sleep_allowed(now)?;
        ((from + length).since(now) <= (length / 2).max(SHORTEST_SLEEP))
            .then_some(Awake::Watchdog.until(None))
    }
}
