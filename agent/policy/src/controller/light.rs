//! The light machine: for a device that is unused, whether or not it moves.

use std::time::Duration;

use super::Controller;
use super::window::SHORTEST_HOLD;
use crate::BootTime;
use crate::time::Timer;
use crate::timing::grown;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LightState {
    #[default]
    Active,
    Inactive,
    /// Waits for running work. Only where `light_pre_idle_to` is set, as on Android 7.
    PreIdle,
    Idle,
    WaitingForNetwork,
    IdleMaintenance,
    /// The deep machine has taken over.
    Override,
}

impl LightState {
    /// Android's name for the state.
    pub fn name(self) -> &'static str {
        match self {
            Self::Active => "ACTIVE",
            Self::Inactive => "INACTIVE",
            Self::PreIdle => "PRE_IDLE",
            Self::Idle => "IDLE",
            Self::WaitingForNetwork => "WAITING_FOR_NETWORK",
            Self::IdleMaintenance => "IDLE_MAINTENANCE",
            Self::Override => "OVERRIDE",
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Light {
    pub disabled: bool,
    pub state: LightState,
    pub timer: Option<Timer>,
    next_idle: Duration,
    next_flex: Duration,
    budget: Duration,
}

impl Light {
    pub fn reset(&mut self) {
        *self = Self { disabled: self.disabled, ..Self::default() };
    }

    pub fn yield_to_deep(&mut self) {
        self.state = LightState::Override;
        self.timer = None;
    }
}

impl Controller {
    /// The light half of the rest check.
    pub(super) fn start_light(&mut self, now: BootTime) {
        if self.light.state == LightState::Active && !self.light.disabled {
            let until = now + self.timing.light_after_inactive_to;
            self.light_waits_in(LightState::Inactive, until, self.timing.flex_time_short);
        }
    }

    pub(super) fn step_light(&mut self, now: BootTime) {
        match self.light.state {
            LightState::Active | LightState::Override => {}
            _ if self.inputs.emergency_call => self.wake(),
            LightState::Inactive => {
                self.light.budget = self.timing.light_idle_maintenance_min_budget;
                self.light.next_idle = self.timing.light_idle_to;
                self.light.next_flex = self.timing.light_idle_to_initial_flex;
                if self.inputs.working && !self.timing.light_pre_idle_to.is_zero() {
                    self.light_waits_in(
                        LightState::PreIdle,
                        now + self.timing.light_pre_idle_to,
                        Duration::ZERO,
                    );
                } else {
                    self.idle_lightly(now);
                }
            }
            LightState::PreIdle => self.idle_lightly(now),
            LightState::Idle if !self.inputs.network => {
                let until = now + self.light.next_idle;
                self.light_waits_in(LightState::WaitingForNetwork, until, self.light.next_flex / 2);
            }
            LightState::Idle | LightState::WaitingForNetwork => self.open_light_window(now),
            LightState::IdleMaintenance => {
                // What a window leaves of the minimum is saved for later ones; an overrun is paid back.
                let credit = self.light.budget.saturating_add(self.timing.light_idle_maintenance_min_budget);
                self.light.budget = credit.saturating_sub(now.since(self.window_opened));
                self.idle_lightly(now);
            }
        }
    }

    fn light_waits_in(&mut self, state: LightState, until: BootTime, flex: Duration) {
        self.light.state = state;
        self.light.timer = self.flexible(until, flex);
    }

    fn idle_lightly(&mut self, now: BootTime) {
        let (length, flex) = (self.light.next_idle, self.light.next_flex);
        self.light_waits_in(LightState::Idle, now + length, flex);
        let timing = &self.timing;
        let grow = |length: Duration, linear_step, limit| {
            if timing.light_idle_increase_linearly {
                length.saturating_add(linear_step).min(limit)
            } else {
                grown(length, timing.light_idle_factor.max(1.0), limit)
            }
        };
        self.light.next_idle =
            grow(length, timing.light_idle_linear_increase_factor_ms, timing.light_max_idle_to);
        self.light.next_flex =
            grow(flex, timing.light_idle_flex_linear_increase_factor_ms, timing.light_max_idle_to_flex);
    }

    pub(super) fn open_light_window(&mut self, now: BootTime) {
        let timing = &self.timing;
        let capped = self.light.budget.min(timing.light_idle_maintenance_max_budget);
        self.light.budget = capped.max(timing.light_idle_maintenance_min_budget);
        self.window_opened = now;
        self.light_waits_in(
            LightState::IdleMaintenance,
            now + self.light.budget.max(SHORTEST_HOLD),
            self.timing.flex_time_short,
        );
    }
}
