//! Finds the alarms that the system may have armed for a clock, and the signs that one is ringing.

use std::path::Path;

use dozed_policy::{BootTime, ClockSigns, SystemAlarms};
use dozed_sys::kernel::clock;
use dozed_sys::kernel::processes::{self, Process};

use super::alarms::AlarmHolders;
use super::foreign_alarms::{RTC_REPORT, RtcAlarms, Search, TimerAlarms};
use super::resumes::Resumes;
use super::{SYSFS, ringing};
use crate::apps::clocks::{self, WellKnown};
use crate::model::Model;

/// A wake ahead of their alarms would cancel a hibernation, or fail `doctor`'s trial sleep.
const NO_CLOCKS: [&str; 2] = ["systemd-sleep", "dozectl"];

#[derive(Default)]
pub struct SystemAlarmWatch {
    is_fresh: bool,
    search: Search,
    timers: TimerAlarms,
    rtcs: RtcAlarms,
    resumes: Option<Resumes>,
    has_resumed: bool,
}

impl SystemAlarmWatch {
    /// Has the next pass search for new holders of alarms, of which no event tells.
    pub fn mark_stale(&mut self) {
        self.is_fresh = false;
    }

    /// Where the monotonic clock runs on in sleep, only the kernel side tells of a resume.
    pub fn resumed(&mut self) {
        self.has_resumed = true;
    }

    pub fn feed(&mut self, model: &mut Model, holders: &mut AlarmHolders, own_timer: Option<BootTime>) {
        if !model.policy.has_clock() {
            *self = Self::default();
            return;
        }
        let alarms = self.read(model, holders, own_timer);
        let (policy, units, now) = (&mut model.policy, &model.apps.units, clock::now());
        policy.observe_system_alarms(alarms, now);
        let clock_started = policy.awaiting_ring_since().is_some_and(|due| {
            let is_new_clock = |process: &Process| {
                clocks::app_of(process, units, &|app| policy.rule_of(app)).is_some()
                    && ringing::was_started_for(process, due)
            };
            processes::all().iter().any(is_new_clock)
        });
        let sound_plays = ringing::sound_plays(Path::new(ringing::SOUND_CARDS));
        policy.observe_clock_signs(ClockSigns { sound_plays, clock_started }, now);
    }

    fn read(
        &mut self,
        model: &Model,
        holders: &mut AlarmHolders,
        own_timer: Option<BootTime>,
    ) -> SystemAlarms {
        if self.resumes.is_none() {
            self.resumes = Resumes::open().ok();
        }
        let has_resumed =
            self.resumes.as_ref().is_some_and(Resumes::take) | std::mem::take(&mut self.has_resumed);
        let is_stale = !std::mem::replace(&mut self.is_fresh, true);
        if is_stale {
            self.search.run(holders, own_timer);
        }
        let timers = holders.read().into_iter().filter(|found| !NO_CLOCKS.contains(&&*found.process.name));
        let timers = self
            .timers
            .read(timers.filter(|found| !model.policy.is_managed(model.apps.units.owner(&found.process))));
        let rtcs = self.rtcs.read(Path::new(SYSFS), is_stale || has_resumed);
        let armers = timers.pending.iter().chain(&timers.early).map(|alarm| &alarm.armer);
        SystemAlarms {
            clock_programs: armers.filter(|armer| WellKnown::named(armer).is_some()).cloned().collect(),
            pending: [timers.pending, rtcs.pending].concat(),
            fired_early: [timers.early, rtcs.early].concat(),
            fired_unseen: has_resumed
                .then(|| self.rtcs.fired_unseen(Path::new(SYSFS), Path::new(RTC_REPORT)))
                .flatten(),
        }
    }
}
