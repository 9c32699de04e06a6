//! Android's two idle machines, and the rules that tie them together.

mod deep;
mod inputs;
mod light;
mod link;
mod platform;
mod shell;
mod window;

use std::time::Duration;

pub use deep::DeepState;
pub use inputs::{Inputs, LocationSource, MotionNeed, MotionSource};
pub use light::LightState;
pub use link::LINK_WAIT;
pub use shell::{ForceError, Machine};
pub use window::QUIET_TIME;

use crate::time::Timer;
use crate::{BootTime, CLOCK_LEAD, Deadlines, Timing};

/// What the two states together mean for apps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    /// In use, or not yet idle.
    #[default]
    Normal,
    LightIdle,
    LightWindow,
    DeepIdle,
    DeepWindow,
}

impl Phase {
    pub fn is_idle(self) -> bool {
        matches!(self, Self::LightIdle | Self::DeepIdle)
    }

    pub fn is_window(self) -> bool {
        matches!(self, Self::LightWindow | Self::DeepWindow)
    }
}

#[derive(Clone, Debug)]
pub struct Controller {
    timing: Timing,
    inputs: Inputs,
    forced: bool,
    deep: deep::Deep,
    light: light::Light,
    link: link::Link,
    followed: Option<platform::Followed>,
    /// When the open window began.
    window_opened: BootTime,
    /// Whether it waits for more than quiet.
    is_serving: bool,
    times_moved: u64,
    times_touched: u64,
}

impl Controller {
    pub(crate) fn new(timing: Timing) -> Self {
        Self {
            timing,
            inputs: Inputs::default(),
            forced: false,
            deep: deep::Deep::default(),
            light: light::Light::default(),
            link: link::Link::default(),
            followed: None,
            window_opened: BootTime::BOOT,
            is_serving: false,
            times_moved: 0,
            times_touched: 0,
        }
    }

    pub fn deep(&self) -> DeepState {
        self.states().0
    }

    pub fn light(&self) -> LightState {
        self.states().1
    }

    pub fn phase(&self) -> Phase {
        match self.states() {
            (DeepState::Idle, _) => Phase::DeepIdle,
            (DeepState::IdleMaintenance, _) => Phase::DeepWindow,
            (_, LightState::Idle | LightState::WaitingForNetwork) => Phase::LightIdle,
            (_, LightState::IdleMaintenance) => Phase::LightWindow,
            _ => Phase::Normal,
        }
    }

    /// The machine whose idle or window it is.
    pub fn leading_machine(&self) -> Machine {
        match self.phase() {
            Phase::DeepIdle | Phase::DeepWindow => Machine::Deep,
            _ => Machine::Light,
        }
    }

    pub fn forced(&self) -> bool {
        self.forced
    }

    pub fn inputs(&self) -> &Inputs {
        &self.inputs
    }

    /// How often motion has started the countdown again.
    pub fn times_moved(&self) -> u64 {
        self.times_moved
    }

    pub fn times_touched(&self) -> u64 {
        self.times_touched
    }

    pub fn timing(&self) -> &Timing {
        &self.timing
    }

    /// When a machine's timer is due. A window may close before that.
    pub fn next_step(&self, machine: Machine) -> Option<BootTime> {
        match machine {
            Machine::Deep => self.deep_timer(),
            Machine::Light => self.light.timer,
        }
        .map(|timer| timer.due)
    }

    /// The latest that the present idle can last.
    pub(crate) fn latest_window(&self) -> Option<BootTime> {
        match self.phase() {
            Phase::DeepIdle => self.deep_timer()?.latest,
            Phase::LightIdle => self.light.timer?.latest,
            _ => None,
        }
    }

    pub fn deadlines(&self) -> Deadlines {
        self.timers().collect()
    }

    pub(crate) fn timers(&self) -> impl Iterator<Item = Timer> {
        let pause = self.inputs.paused_until.map(Timer::lazy);
        [self.deep_timer(), self.light.timer, self.early_exit().map(Timer::exact), self.link.timer(), pause]
            .into_iter()
            .flatten()
            .filter(|_| !self.is_following())
    }

    /// Takes the steps that are due. However late the call, each machine moves by one.
    pub(crate) fn advance(&mut self, now: BootTime) {
        if self.is_following() {
            return;
        }
        let due = |timer: Option<Timer>| timer.is_some_and(|timer| timer.due <= now);
        if self.inputs.paused_until.is_some_and(|end| end <= now) {
            self.pause(None, now);
        }
        self.follow_link(now);
        if due(self.deep_timer()) {
            self.deep_timer_expired(now);
        }
        if due(self.light.timer) {
            self.step_light(now);
        }
        self.exit_early_if_quiet(now);
        self.follow_link(now);
    }

    pub(crate) fn screen_changed(&mut self, on: bool, now: BootTime) {
        if changed(&mut self.inputs.screen_on, on) {
            self.use_changed(self.screen_in_use(), !on, now);
        }
    }

    pub(crate) fn lock_changed(&mut self, locked: bool, now: BootTime) {
        if changed(&mut self.inputs.locked, locked) {
            self.use_changed(self.inputs.screen_on && !locked, false, now);
        }
    }

    pub(crate) fn charger_changed(&mut self, charging: bool, now: BootTime) {
        if changed(&mut self.inputs.charging, charging) {
            self.use_changed(charging, !charging, now);
        }
    }

    pub(crate) fn touched(&mut self, now: BootTime) {
        self.times_touched += 1;
        self.release_from_platform();
        self.alerted(now);
    }

    /// Ends idle, and starts the countdown again.
    pub(crate) fn alerted(&mut self, now: BootTime) {
        self.use_changed(true, true, now);
    }

    pub(crate) fn emergency_call_changed(&mut self, active: bool, now: BootTime) {
        match changed(&mut self.inputs.emergency_call, active) {
            true if active => self.wake(),
            true => self.rest_if_unused(now),
            false => {}
        }
    }

    /// A pause also ends forcing.
    pub(crate) fn pause(&mut self, until: Option<BootTime>, now: BootTime) {
        if changed(&mut self.inputs.paused_until, until) {
            self.forced &= until.is_none();
            self.use_changed(until.is_some(), until.is_none(), now);
        }
    }

    pub fn is_paused(&self) -> bool {
        self.inputs.paused_until.is_some()
    }

    pub(crate) fn resumed(&mut self, now: BootTime) {
        self.link.resumed(now);
    }

    pub(crate) fn motion_sensed(&mut self, now: BootTime) {
        self.moved(self.timing.motion_inactive_to, now);
    }

    /// Whether any job is running.
    pub(crate) fn work_changed(&mut self, running: bool, now: BootTime) {
        if changed(&mut self.inputs.working, running) {
            self.exit_early_if_quiet(now);
        }
    }

    pub(crate) fn traffic_seen(&mut self, at: BootTime) {
        self.inputs.last_traffic = self.inputs.last_traffic.max(Some(at));
    }

    /// When the next alarm clock rings.
    pub(crate) fn set_alarm_clock(&mut self, at: Option<BootTime>) {
        self.inputs.alarm_clock = at;
    }

    /// New constants apply at once: an idle device wakes and its countdown starts again, unless it
    /// is forced, when they apply from the next step.
    pub(crate) fn set_timing(&mut self, timing: Timing, now: BootTime) {
        if !changed(&mut self.timing, timing) || self.forced {
            return;
        }
        self.wake();
        self.rest_if_unused(now);
    }

    fn use_changed(&mut self, wakes: bool, may_start_rest: bool, now: BootTime) {
        if self.forced {
            return;
        }
        if wakes {
            self.wake();
        }
        if may_start_rest {
            self.rest_if_unused(now);
        }
    }

    pub fn screen_in_use(&self) -> bool {
        self.inputs.screen_on && !(self.inputs.locked && self.timing.wait_for_unlock)
    }

    pub fn may_rest(&self) -> bool {
        self.forced
            || !(self.inputs.charging
                || self.inputs.emergency_call
                || self.is_paused()
                || self.screen_in_use())
    }

    fn wake(&mut self) {
        self.deep.reset();
        self.light.reset();
    }

    /// Android's rest check.
    fn rest_if_unused(&mut self, now: BootTime) {
        self.rest_after(self.timing.inactive_to, now);
    }

    fn rest_after(&mut self, deep_wait: Duration, now: BootTime) {
        if self.may_rest() && !self.is_following() {
            self.start_deep(deep_wait, now);
            self.start_light(now);
        }
    }

    /// When deep idle begins if the device lies still, and no check or fix takes time.
    pub fn earliest_deep_idle(&self) -> Option<BootTime> {
        let step = self.next_step(Machine::Deep)?;
        Some(if self.deep.state == DeepState::Inactive {
            step + self.timing.idle_after_inactive_to
        } else {
            step
        })
    }

    /// The next alarm clock, if it is too close for deep idle to be worth entering.
    pub fn near_alarm_clock(&self, now: BootTime) -> Option<BootTime> {
        self.inputs.alarm_clock.filter(|&alarm| now + self.timing.min_time_to_alarm.max(CLOCK_LEAD) >= alarm)
    }

    fn flexible(&self, due: BootTime, flex: Duration) -> Option<Timer> {
        Some(if self.timing.use_window_alarms { Timer::flexible(due, flex) } else { Timer::exact(due) })
    }
}

/// Stores `value` and says whether it is news.
fn changed<T: PartialEq>(slot: &mut T, value: T) -> bool {
    let news = *slot != value;
    *slot = value;
    news
}
