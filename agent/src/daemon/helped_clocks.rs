//! Follows the alarms that the system may have armed for a clock.

use std::collections::BTreeMap;
use std::path::Path;

use dozed_policy::{AlarmClass, AppId, BootTime, ForeignAlarm, ForeignAlarms};
use dozed_sys::kernel::clock;
use dozed_sys::kernel::processes::{self, Process};

use crate::engine::Engine;
use crate::sense::alarms::AlarmHolders;
use crate::sense::clocks::{self, Waking, WellKnown};
use crate::sense::foreign_alarms::{RTC_REPORT, RtcAlarms, Search, TimerAlarms};
use crate::sense::resumes::Resumes;
use crate::sense::{SYSFS, ringing};

#[derive(Default)]
pub struct HelpedClocks {
    is_fresh: bool,
    search: Search,
    timers: TimerAlarms,
    rtcs: RtcAlarms,
    resumes: Option<Resumes>,
    has_resumed: bool,
    alarms: ForeignAlarms,
    /// As it was before the alarm that has just fired.
    before: Scene,
}

#[derive(Clone, Copy, Default)]
struct Scene {
    sound: bool,
    screen: bool,
}

impl Scene {
    /// Whether anything is on that was off at some time since this scene.
    fn follow(&mut self, now: Self) -> bool {
        let has_begun = (now.sound && !self.sound) || (now.screen && !self.screen);
        (self.sound, self.screen) = (self.sound && now.sound, self.screen && now.screen);
        has_begun
    }
}

impl HelpedClocks {
    /// When the alarm fired after which a clock may yet give a sign.
    pub fn attending_since(&self) -> Option<BootTime> {
        self.alarms.attending_since()
    }

    /// When a pass is due, since an RTC's alarm fires unheard on a device that is awake.
    pub fn next_due(&self) -> Option<BootTime> {
        self.alarms.next_due()
    }

    /// Has the next pass search for new holders of alarms, of which no event tells.
    pub fn mark_stale(&mut self) {
        self.is_fresh = false;
    }

    /// Where the monotonic clock runs on in sleep, only the kernel side tells of a resume.
    pub fn resumed(&mut self) {
        self.has_resumed = true;
    }

    /// When a clock may next ring. That is now, if one has just been noticed.
    pub fn next(
        &mut self,
        engine: &mut Engine,
        holders: &mut AlarmHolders,
        own_timer: Option<BootTime>,
    ) -> Option<BootTime> {
        // Without a clock, the system's alarms are left alone.
        if !engine.policy.tracked_apps().any(|app| is_clock(engine, app)) {
            *self = Self::default();
            return None;
        }
        if self.resumes.is_none() {
            self.resumes = Resumes::open().ok();
        }
        let has_resumed =
            self.resumes.as_ref().is_some_and(Resumes::take) | std::mem::take(&mut self.has_resumed);
        let is_stale = !std::mem::replace(&mut self.is_fresh, true);
        if is_stale {
            self.search.run(holders, own_timer);
        }
        let timers = holders.read().into_iter();
        let timers = timers.filter(|found| !engine.is_managed(engine.units().owner(&found.process)));
        let timers = self.timers.read(timers);
        let rtcs = self.rtcs.read(Path::new(SYSFS), is_stale || has_resumed);
        let is_a_clock_s = |alarm: &ForeignAlarm| WellKnown::named(&alarm.armer).is_some();
        let mut rings = false;
        for alarm in [timers.early, rtcs.early].concat() {
            rings |= is_a_clock_s(&alarm) || self.alarms.fired(alarm);
        }
        if has_resumed && let Some(alarm) = self.rtcs.fired_unseen(Path::new(SYSFS), Path::new(RTC_REPORT)) {
            self.alarms.fired(alarm);
        }
        let (of_clocks, of_others): (Vec<_>, Vec<_>) = timers.pending.into_iter().partition(is_a_clock_s);
        let (is_in_use, now) = (engine.policy.controller.inputs().screen_on, clock::now());
        rings |= self.alarms.set_pending([of_others, rtcs.pending].concat(), is_in_use, now);
        rings |= self.attend(engine, now);
        let certain = of_clocks.iter().map(|alarm| alarm.due);
        certain.chain(self.alarms.next_alarm_clock()).chain(rings.then_some(now)).min()
    }

    /// Keeps the device up after an alarm, and says whether a clock has given a sign.
    fn attend(&mut self, engine: &mut Engine, now: BootTime) -> bool {
        let scene = || Scene {
            sound: ringing::sound_plays(Path::new(ringing::SOUND_CARDS)),
            screen: engine.policy.controller.inputs().screen_on,
        };
        let Some(due) = self.alarms.attending_since() else {
            self.before = scene();
            return false;
        };
        let is_new_clock =
            |process: &Process| clock_of(engine, process).is_some() && ringing::was_started_for(process, due);
        let rings = self.before.follow(scene()) || processes::all().iter().any(is_new_clock);
        self.alarms.observe(rings, now);
        if self.alarms.attending_since().is_some() {
            // The end of this grace brings the next look.
            engine.policy.pacing.woken(now);
        }
        rings
    }
}

pub fn clock_of(engine: &Engine, process: &Process) -> Option<AppId> {
    let owner = engine.units().owner(process);
    clocks::app_of(process, owner, engine.is_managed(owner), |app| is_clock(engine, app))
}

pub fn is_clock(engine: &Engine, app: AppId) -> bool {
    engine.policy.apps().get(&app).is_some_and(|rule| rule.alarms == AlarmClass::Clock)
}

/// The first `clock` app that runs, and for which nothing would wake the device.
pub fn that_cannot_wake(engine: &Engine, all: &[Process]) -> Option<AppId> {
    let mut running: BTreeMap<AppId, Vec<Waking>> = BTreeMap::new();
    for (app, process) in all.iter().filter_map(|process| Some((clock_of(engine, process)?, process))) {
        running.entry(app).or_default().push(Waking::of(process, all));
    }
    running.into_iter().find_map(|(app, processes)| clocks::cannot_wake(processes).then_some(app))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_on_before_an_alarm_is_a_sign_once_it_has_been_off() {
        for on in [Scene { sound: true, screen: false }, Scene { sound: false, screen: true }] {
            let mut before = on;
            assert_eq!([on, Scene::default(), on].map(|now| before.follow(now)), [false, false, true]);
        }
    }
}
