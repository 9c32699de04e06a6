//! Closes a maintenance window once the apps have gone quiet.

use std::time::Duration;

use super::{Controller, LightState, Phase};
use crate::BootTime;

/// Unmodified apps do not say when they are done, so this long without traffic counts as done.
pub const QUIET_TIME: Duration = Duration::from_secs(3);

/// A window that closed at the instant it opened would never lift a restriction.
pub(super) const SHORTEST_HOLD: Duration = Duration::from_millis(100);

impl Controller {
    pub(crate) fn set_serving(&mut self, is_serving: bool) {
        self.is_serving = is_serving;
    }

    /// When the open window closes if nothing more happens.
    pub(super) fn early_exit(&self) -> Option<BootTime> {
        let hold = match self.phase() {
            _ if self.is_following() => return None,
            _ if self.inputs.working || self.is_serving || self.link_wait_ends().is_some() => return None,
            Phase::DeepWindow => self.timing.min_deep_maintenance_time,
            Phase::LightWindow => self.timing.min_light_maintenance_time,
            _ => return None,
        };
        let quiet = self.inputs.last_traffic.filter(|&at| at >= self.window_opened).map(|at| at + QUIET_TIME);
        Some((self.window_opened + hold.max(SHORTEST_HOLD)).max(quiet.unwrap_or_default()))
    }

    pub(super) fn exit_early_if_quiet(&mut self, now: BootTime) {
        if self.light.state == LightState::PreIdle && !self.inputs.working {
            return self.step_light(now);
        }
        if self.early_exit().is_some_and(|at| at <= now) {
            match self.phase() {
                Phase::DeepWindow => self.step_deep(now),
                _ => self.step_light(now),
            }
        }
    }
}
