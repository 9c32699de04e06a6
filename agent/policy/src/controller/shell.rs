//! Stepping, forcing and disabling the machines by hand.

use super::{Controller, DeepState, LightState, changed};
use crate::BootTime;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Machine {
    Deep,
    Light,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ForceError {
    /// The deep machine is disabled.
    NotEnabled,
    /// A step made no progress from the state of this name.
    StoppedAt(&'static str),
}

impl Controller {
    pub fn enabled(&self, machine: Machine) -> bool {
        match machine {
            Machine::Deep => !self.deep.disabled,
            Machine::Light => !self.light.disabled,
        }
    }

    /// Says whether anything changed. As on Android, disabling either machine wakes both.
    pub(crate) fn set_enabled(&mut self, machine: Machine, enabled: bool, now: BootTime) -> bool {
        let disabled = match machine {
            Machine::Deep => &mut self.deep.disabled,
            Machine::Light => &mut self.light.disabled,
        };
        let news = changed(disabled, !enabled);
        match news {
            true if enabled => self.rest_if_unused(now),
            true => self.wake(),
            false => {}
        }
        news
    }

    pub fn state_name(&self, machine: Machine) -> &'static str {
        match machine {
            Machine::Deep => self.deep().name(),
            Machine::Light => self.light().name(),
        }
    }

    pub(crate) fn step(&mut self, machine: Machine, now: BootTime) {
        match machine {
            Machine::Deep => self.step_deep(now),
            Machine::Light => self.step_light(now),
        }
    }

    pub(crate) fn force_idle(&mut self, machine: Machine, now: BootTime) -> Result<(), ForceError> {
        if machine == Machine::Deep && self.deep.disabled {
            return Err(ForceError::NotEnabled);
        }
        self.force_inactive(now);
        while !self.is_idle(machine) {
            let before = self.state_name(machine);
            self.step(machine, now);
            if self.state_name(machine) == before {
                self.unforce();
                return Err(ForceError::StoppedAt(before));
            }
        }
        Ok(())
    }

    pub(crate) fn force_inactive(&mut self, now: BootTime) {
        self.forced = true;
        self.rest_if_unused(now);
    }

    pub(crate) fn force_active(&mut self) {
        self.forced = true;
        self.wake();
    }

    pub(crate) fn unforce(&mut self) {
        // Android leaves an emergency call to the next step, which may be hours away.
        let in_use =
            self.inputs.screen_on || self.inputs.charging || self.inputs.emergency_call || self.is_paused();
        if changed(&mut self.forced, false) && (in_use || self.is_following()) {
            self.wake();
        }
    }

    fn is_idle(&self, machine: Machine) -> bool {
        match machine {
            Machine::Deep => self.deep.state == DeepState::Idle,
            Machine::Light => self.light.state == LightState::Idle,
        }
    }
}
