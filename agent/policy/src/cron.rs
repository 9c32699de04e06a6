//! Wakes the device for cron's jobs.
//!
//! Cron waits for each minute on a timer that stops in sleep, so after a sleep it is out of step until that
//! timer has run out. It then makes up for what it has missed, unless the gap was too long.

use std::time::Duration;

use crate::time::Timer;
use crate::{Awake, BootTime, LONGEST_TRANSFER, Objection, Phase, Policy};

/// How long cron takes to get in step, at the most.
const TICK: Duration = Duration::from_secs(62);
/// BusyBox drops the jobs of a gap of over an hour. Each end of it is known only to the minute.
const LONGEST_GAP: Duration = Duration::from_secs(55 * 60);
/// Debian's cron must get in step within the job's own minute.
const LEAD: Duration = Duration::from_secs(3);
/// A cron that is in step has started a job by then.
const TIME_TO_START: Duration = Duration::from_secs(2);
const LOOK_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cron {
    /// The first that is still to come.
    pub next_job: Option<BootTime>,
    /// It has set its timer since the last sleep.
    pub is_in_step: bool,
    /// When the youngest process of a job was started, among those that are not restricted.
    pub last_started: Option<BootTime>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct CronJobs {
    next: Option<BootTime>,
    last_in_step: Option<BootTime>,
    /// The time of the job that the device stays awake for.
    due: Option<BootTime>,
    looked: BootTime,
}

/// Where the operator has not `chosen`, it does unless the agent took over from a desktop, whose own sleeps
/// did not wait for cron either.
pub fn wakes_for_cron(chosen: Option<bool>, takes_over: bool) -> bool {
    chosen.unwrap_or(!takes_over)
}

impl Policy {
    /// Whether [`Self::observe_cron`] has to be called.
    pub fn follows_cron(&self) -> bool {
        let is_wanted = wakes_for_cron(self.settings.wakes_for_cron, self.settings.takes_over);
        is_wanted && self.controller.phase() != Phase::Normal && self.is_enforcing() && self.route().is_ok()
    }

    /// `None` if no cron runs.
    pub fn observe_cron(&mut self, cron: Option<Cron>, now: BootTime) {
        self.advance_cron(now);
        let jobs = &mut self.cron;
        let Some(cron) = cron else { return *jobs = CronJobs::default() };
        (jobs.next, jobs.looked) = (cron.next_job.filter(|&next| next > now), now);
        jobs.last_in_step = if cron.is_in_step { Some(now) } else { jobs.last_in_step };
        jobs.due.take_if(|&mut due| {
            let has_started = now >= due + TIME_TO_START && (cron.is_in_step || now >= due + TICK);
            let runs = cron.last_started.is_some_and(|started| started + LEAD >= due);
            has_started && (!runs || now >= due + LONGEST_TRANSFER)
        });
    }

    pub fn awaits_cron_job(&self) -> bool {
        self.cron.due.is_some()
    }

    pub(crate) fn advance_cron(&mut self, now: BootTime) {
        if !self.follows_cron() {
            self.cron = CronJobs::default();
        } else if let Some(due) = self.cron.next.take_if(|due| *due <= now) {
            self.cron.due = Some(due);
        }
    }

    /// From when the device must be awake for the next job.
    fn cron_wake(&self) -> Option<BootTime> {
        let next = self.cron.next?;
        let would_drop = self.cron.last_in_step.is_none_or(|last| next > last + LONGEST_GAP);
        Some(next - if would_drop { TICK } else { LEAD }.max(self.controller.link_lead()))
    }

    pub fn is_awake_for_cron(&self) -> bool {
        self.cron.due.is_some() || self.cron_wake().is_some_and(|wake| wake <= self.advanced)
    }

    pub(crate) fn cron_objection(&self) -> Option<Objection> {
        self.is_awake_for_cron().then_some(Awake::Cron.until(None))
    }

    pub(crate) fn cron_timers(&self) -> impl Iterator<Item = Timer> {
        let wake = self.cron_wake().filter(|&wake| wake > self.advanced).or(self.cron.next);
        let look = self.cron.due.map(|_| self.cron.looked.max(self.advanced) + LOOK_INTERVAL);
        wake.map(Timer::exact).into_iter().chain(look.map(Timer::lazy))
    }
}
