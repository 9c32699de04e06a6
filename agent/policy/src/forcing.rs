//! When to force a platform's own Doze into deep idle, which it would not enter while the device moves.

use std::time::Duration;

use crate::time::Timer;
use crate::{BootTime, DeepState, Policy};

/// Android refuses near an alarm clock, and each try ends its light idle.
const RETRY: Duration = Duration::from_secs(30 * 60);

#[derive(Clone, Debug, Default)]
pub(crate) struct Forcing {
    /// From when, if the device is unused.
    due: Option<BootTime>,
    was_idling: bool,
}

impl Policy {
    pub(crate) fn advance_forcing(&mut self, now: BootTime) {
        let (inputs, timing) = (self.controller.inputs(), self.controller.timing());
        let deep = self.controller.platform_states().map(|(deep, _)| deep);
        let is_idling = matches!(deep, Some(DeepState::Idle | DeepState::IdleMaintenance));
        let is_wanted = self.settings.forces_platform_idle && self.may_change_the_system() && deep.is_some();
        let wait = self
            .settings
            .doze_after
            .unwrap_or(timing.inactive_to.saturating_add(timing.idle_after_inactive_to));
        // Motion and an alarm clock end deep idle even while it is forced.
        let has_left = std::mem::replace(&mut self.forcing.was_idling, is_idling) && !is_idling;
        let goes_on = |due: &BootTime| !has_left && (is_idling || now < *due + RETRY);
        self.forcing.due = (is_wanted && !inputs.screen_on && !inputs.charging)
            .then(|| self.forcing.due.filter(goes_on).unwrap_or(now + wait));
    }

    pub(crate) fn forces_platform_idle(&self) -> bool {
        self.forcing.due.is_some_and(|due| due <= self.advanced)
    }

    pub(crate) fn forcing_timer(&self) -> Option<Timer> {
        self.forcing.due.filter(|&due| due > self.advanced).map(Timer::lazy)
    }
}
