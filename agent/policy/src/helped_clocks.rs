//! What the system's alarms mean for the clocks that have a helper set their wake-ups.

use std::collections::BTreeSet;

use crate::{BootTime, ForeignAlarm, ForeignAlarms, Policy};

/// The wake alarms of RTCs, and of processes that are no managed app's.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SystemAlarms {
    pub pending: Vec<ForeignAlarm>,
    /// These have fired before their time, because the wall clock was set.
    pub fired_early: Vec<ForeignAlarm>,
    /// This one has woken the device, and was never seen pending.
    pub fired_unseen: Option<ForeignAlarm>,
    /// The armers that are well-known clocks themselves.
    pub clock_programs: BTreeSet<String>,
}

/// What may show that a clock is ringing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ClockSigns {
    pub sound_plays: bool,
    /// A clock's program has started for the alarm of [`Policy::awaiting_ring_since`].
    pub clock_started: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct HelpedClocks {
    alarms: ForeignAlarms,
    /// The first alarm that a clock has armed itself, from outside its own app.
    certain: Option<BootTime>,
    /// A clock has just been noticed ringing.
    rings: bool,
    /// As they were before the alarm that has just fired.
    before: Outputs,
}

#[derive(Clone, Copy, Debug, Default)]
struct Outputs {
    sound: bool,
    screen: bool,
}

impl Outputs {
    /// Whether anything is on that has been off at some time since.
    fn follow(&mut self, now: Self) -> bool {
        let has_begun = (now.sound && !self.sound) || (now.screen && !self.screen);
        (self.sound, self.screen) = (self.sound && now.sound, self.screen && now.screen);
        has_begun
    }
}

impl HelpedClocks {
    /// When a clock may next ring. That is now, once, if one has just been noticed.
    pub fn take_next_ring(&mut self, now: BootTime) -> Option<BootTime> {
        let noticed = std::mem::take(&mut self.rings).then_some(now);
        [self.certain, self.alarms.next_alarm_clock(), noticed].into_iter().flatten().min()
    }

    /// An RTC's alarm fires unheard on a device that is awake, so the policy asks for a pass then.
    pub fn next_due(&self) -> Option<BootTime> {
        self.alarms.next_due()
    }
}

impl Policy {
    /// Call this, then [`Self::observe_clock_signs`], then [`Self::observe_alarms`]. Only a device
    /// that [has a clock](Self::has_clock) needs the first two.
    pub fn observe_system_alarms(&mut self, seen: SystemAlarms, now: BootTime) {
        let (helped, is_in_use) = (&mut self.helped_clocks, self.controller.inputs().screen_on);
        let is_a_clock_s = |alarm: &ForeignAlarm| seen.clock_programs.contains(&alarm.armer);
        for alarm in seen.fired_early {
            helped.rings |= is_a_clock_s(&alarm) || helped.alarms.fired(alarm);
        }
        seen.fired_unseen.into_iter().for_each(|alarm| _ = helped.alarms.fired(alarm));
        let (of_clocks, of_others): (Vec<_>, Vec<_>) = seen.pending.into_iter().partition(is_a_clock_s);
        helped.certain = of_clocks.iter().map(|alarm| alarm.due).min();
        helped.rings |= helped.alarms.set_pending(of_others, is_in_use, now);
    }

    /// The next alarm that is known to be a clock's. The controller also counts a timer of the system's that may be.
    pub fn next_known_alarm_clock(&self) -> Option<BootTime> {
        let now = self.advanced;
        let doubtful = self.helped_clocks.alarms.next_alarm_clock();
        let counted = self.controller.inputs().alarm_clock.filter(|&due| Some(due) != doubtful);
        let followed = self.followed_clocks().flat_map(|(app, _)| self.followed_alarms(app, now));
        let all = followed.map(|alarm| alarm.due).chain(counted).chain(self.helped_clocks.certain);
        all.filter(|&due| due > now).min()
    }

    /// When the alarm fired after which a clock may yet give a sign.
    pub fn awaiting_ring_since(&self) -> Option<BootTime> {
        self.helped_clocks.alarms.awaiting_ring_since()
    }

    pub fn observe_clock_signs(&mut self, signs: ClockSigns, now: BootTime) {
        let helped = &mut self.helped_clocks;
        let outputs = Outputs { sound: signs.sound_plays, screen: self.controller.inputs().screen_on };
        if helped.alarms.awaiting_ring_since().is_none() {
            helped.before = outputs;
            return;
        }
        let rings = helped.before.follow(outputs) || signs.clock_started;
        helped.rings |= rings;
        helped.alarms.observe(rings, now);
        if helped.alarms.awaiting_ring_since().is_some() {
            // The end of this grace brings the next look.
            self.pacing.woken(now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_on_before_an_alarm_is_a_sign_once_it_has_been_off() {
        for on in [Outputs { sound: true, screen: false }, Outputs { sound: false, screen: true }] {
            let mut before = on;
            assert_eq!([on, Outputs::default(), on].map(|now| before.follow(now)), [false, false, true]);
        }
    }
}
