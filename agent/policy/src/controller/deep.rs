//! The deep machine: for a device that is unused and lies still.

use std::time::Duration;

use super::window::SHORTEST_HOLD;
use super::{Controller, LightState, LocationSource, MotionNeed, MotionSource, changed};
use crate::time::Timer;
use crate::timing::grown;
use crate::{BootTime, CLOCK_LEAD};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DeepState {
    #[default]
    Active,
    Inactive,
    IdlePending,
    Sensing,
    Locating,
    Idle,
    IdleMaintenance,
    QuickDozeDelay,
}

impl DeepState {
    /// Android's name for the state.
    pub fn name(self) -> &'static str {
        match self {
            Self::Active => "ACTIVE",
            Self::Inactive => "INACTIVE",
            Self::IdlePending => "IDLE_PENDING",
            Self::Sensing => "SENSING",
            Self::Locating => "LOCATING",
            Self::Idle => "IDLE",
            Self::IdleMaintenance => "IDLE_MAINTENANCE",
            Self::QuickDozeDelay => "QUICK_DOZE_DELAY",
        }
    }

    fn is_idling(self) -> bool {
        matches!(self, Self::Idle | Self::IdleMaintenance)
    }

    /// Whether the state goes on without a motion sensor.
    fn runs_blind(self) -> bool {
        self.is_idling() || self == Self::QuickDozeDelay
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Deep {
    pub disabled: bool,
    pub state: DeepState,
    timer: Option<Timer>,
    last_idle: Duration,
    next_idle: Duration,
    next_window: Duration,
    still: bool,
    located: bool,
    /// Quick doze came on after the device had been found still, so motion still counts.
    quick_while_idling: bool,
}

impl Deep {
    pub fn reset(&mut self) {
        *self = Self { disabled: self.disabled, ..Self::default() };
    }

    fn enter(&mut self, state: DeepState, timer: Option<Timer>) {
        self.state = state;
        self.timer = timer;
    }
}

impl Controller {
    pub fn motion_need(&self) -> MotionNeed {
        match (self.deep.state, self.inputs.motion) {
            _ if self.ignores_motion() => MotionNeed::Nothing,
            (_, MotionSource::Stationary) => MotionNeed::Nothing,
            (DeepState::Inactive, _) | (_, MotionSource::Missing) => MotionNeed::Presence,
            (DeepState::Sensing, _) => MotionNeed::Check,
            _ => MotionNeed::Watch,
        }
    }

    fn ignores_motion(&self) -> bool {
        // Quick doze does not ask for a still device.
        self.deep.state == DeepState::Active || (self.inputs.quick_doze && !self.deep.quick_while_idling)
    }

    pub(super) fn deep_timer(&self) -> Option<Timer> {
        let timer = self.deep.timer?;
        if self.inputs.motion == MotionSource::Missing && !self.deep.state.runs_blind() {
            return None;
        }
        let timer = match self.link_wait_ends() {
            Some(end) if self.deep.state == DeepState::Idle => Timer::exact(timer.due.max(end)),
            _ => timer,
        };
        match self.inputs.alarm_clock {
            Some(alarm) if self.deep.state.is_idling() => {
                Some(Timer::exact(timer.due.min(alarm - CLOCK_LEAD)))
            }
            _ => Some(timer),
        }
    }

    /// The deep half of the rest check.
    pub(super) fn start_deep(&mut self, wait: Duration, now: BootTime) {
        let (state, wait) = match self.deep.state {
            _ if self.deep.disabled => return,
            state if self.inputs.quick_doze && !state.runs_blind() => {
                (DeepState::QuickDozeDelay, self.timing.quick_doze_delay_to)
            }
            DeepState::Active => (DeepState::Inactive, wait),
            _ => return,
        };
        let from = self.near_alarm_clock(now).map_or(now, |alarm| alarm.max(now));
        self.deep.reset();
        self.wait_in(state, from + wait);
    }

    pub(super) fn deep_timer_expired(&mut self, now: BootTime) {
        if self.deep.state == DeepState::Sensing {
            // Android documents a fall-back to INACTIVE here, but only runs the rest check.
            self.deep.timer = None;
            self.rest_if_unused(now);
        } else {
            self.step_deep(now);
        }
    }

    pub(super) fn step_deep(&mut self, now: BootTime) {
        if self.inputs.emergency_call {
            return self.wake();
        }
        if self.deep.state != DeepState::Active && self.near_alarm_clock(now).is_some() {
            self.wake();
            return self.rest_if_unused(now);
        }
        match self.deep.state {
            DeepState::Active => {}
            DeepState::Inactive => {
                self.wait_in(DeepState::IdlePending, now + self.timing.idle_after_inactive_to)
            }
            DeepState::IdlePending if self.inputs.motion == MotionSource::Sensor => {
                self.wait_in(DeepState::Sensing, now + self.timing.sensing_to);
            }
            DeepState::IdlePending => {
                self.deep.still = true;
                self.locate(now);
            }
            DeepState::Sensing => self.locate(now),
            DeepState::Locating | DeepState::QuickDozeDelay => self.begin_idling(now),
            DeepState::Idle => self.open_deep_window(now),
            DeepState::IdleMaintenance => self.idle_deeply(now),
        }
    }

    fn wait_in(&mut self, state: DeepState, until: BootTime) {
        self.deep.enter(state, self.flexible(until, self.timing.flex_time_short));
    }

    fn locate(&mut self, now: BootTime) {
        if self.inputs.location == LocationSource::Off {
            self.begin_idling(now);
        } else {
            self.deep.enter(DeepState::Locating, Some(Timer::exact(now + self.timing.locating_to)));
        }
    }

    fn begin_idling(&mut self, now: BootTime) {
        self.deep.next_idle = self.timing.idle_to;
        self.deep.next_window = self.timing.idle_pending_to;
        self.idle_deeply(now);
    }

    fn idle_deeply(&mut self, now: BootTime) {
        let (timing, length) = (&self.timing, self.deep.next_idle);
        self.deep.next_idle = grown(length, timing.idle_factor, timing.max_idle_to).max(timing.idle_to);
        self.deep.last_idle = length;
        self.deep.enter(DeepState::Idle, Some(Timer::exact(now + length)));
        self.light.yield_to_deep();
    }

    /// Opens a window in place of one that had no link. The idle periods do not grow for it.
    pub(super) fn make_up_deep_window(&mut self, now: BootTime) {
        if self.deep_timer().is_some_and(|timer| timer.due > now) {
            self.deep.next_idle = self.deep.last_idle;
        }
        self.step_deep(now);
    }

    fn open_deep_window(&mut self, now: BootTime) {
        let (timing, length) = (&self.timing, self.deep.next_window);
        self.deep.next_window =
            grown(length, timing.idle_pending_factor, timing.max_idle_pending_to).max(timing.idle_pending_to);
        self.window_opened = now;
        self.wait_in(DeepState::IdleMaintenance, now + length.max(SHORTEST_HOLD));
    }

    pub(super) fn moved(&mut self, wait: Duration, now: BootTime) {
        if self.ignores_motion() {
            return;
        }
        self.times_moved += 1;
        self.deep.reset();
        if self.light.state == LightState::Override {
            self.light.reset();
        }
        self.rest_after(wait, now);
    }

    pub(crate) fn stillness_known(&mut self, still: bool, now: BootTime) {
        // A verdict that outlived the check it belongs to says nothing about now.
        if !matches!(self.deep.state, DeepState::Sensing | DeepState::Locating) {
            return;
        }
        if !still {
            return self.moved(self.timing.inactive_to, now);
        }
        self.deep.still = true;
        if self.deep.state == DeepState::Sensing || self.deep.located {
            self.step_deep(now);
        }
    }

    pub(crate) fn located(&mut self, accuracy_metres: f64, now: BootTime) {
        let good_enough = self.inputs.location != LocationSource::Precise
            || accuracy_metres <= self.timing.location_accuracy;
        if self.deep.state == DeepState::Locating && good_enough {
            self.deep.located = true;
            if self.deep.still {
                self.step_deep(now);
            }
        }
    }

    pub(crate) fn location_source_changed(&mut self, source: LocationSource, now: BootTime) {
        self.inputs.location = source;
        if source == LocationSource::Off && self.deep.state == DeepState::Locating {
            self.step_deep(now);
        }
    }

    pub(crate) fn quick_doze_changed(&mut self, on: bool, now: BootTime) {
        if changed(&mut self.inputs.quick_doze, on) {
            self.deep.quick_while_idling = on && self.deep.state.is_idling();
            if on {
                self.rest_if_unused(now);
            }
        }
    }

    /// Without a sensor nothing would show that the device was picked up, so the wait starts again.
    pub(crate) fn motion_source_changed(&mut self, source: MotionSource, now: BootTime) {
        let had_none = self.inputs.motion == MotionSource::Missing;
        if !changed(&mut self.inputs.motion, source) || self.forced {
            return;
        }
        let check_cannot_end = self.deep.state == DeepState::Sensing;
        let wait_never_ran = had_none && !self.deep.state.runs_blind();
        if source == MotionSource::Missing || check_cannot_end || wait_never_ran {
            self.moved(self.timing.inactive_to, now);
        }
    }
}
