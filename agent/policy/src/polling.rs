//! When the policy asks to see traffic, processes and connections, of which no event tells.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::connections::Treatment;
use crate::{Activity, AppId, BootTime, Connection, ConnectionActions, Phase, Policy, Traffic};

const LOOK_INTERVAL: Duration = Duration::from_millis(250);

impl Policy {
    pub fn wants_traffic(&self) -> bool {
        self.settings.adaptive || self.apps_in_turn().next().is_some()
    }

    /// Call this before [`Self::advance`], whenever packets are being counted.
    pub fn observe_traffic(&mut self, traffic: &BTreeMap<AppId, Traffic>, now: BootTime) {
        self.service.transfers.observe(traffic, now);
    }

    pub fn wants_activity(&self, now: BootTime) -> bool {
        self.next_look_at_activity().is_some_and(|due| due <= now)
    }

    /// Call [`Self::advance`] after this.
    pub fn observe_activity(&mut self, activity: &Activity, now: BootTime) {
        self.service.looked_at_activity = now;
        let last_packet = self.service.transfers.last_packet(|app| !self.verdict_on(app).network_blocked);
        let mut pacing = std::mem::take(&mut self.pacing);
        pacing.observe(activity, |app| !self.verdict_on(app).wakelocks_ignored, last_packet, now);
        self.pacing = pacing;
    }

    /// A platform with its own power manager keeps its apps' connections alive itself.
    pub fn checks_connections(&self) -> bool {
        self.is_enforcing() && self.scope.power_manager.is_none()
    }

    /// Whether the policy has to see what apps have open before the plan is carried out.
    pub fn must_count_connections(&self) -> bool {
        let connections = &self.service.connections;
        self.controller.phase().is_idle() && connections.must_count() && !connections.is_pending()
    }

    pub fn wants_connections(&self, now: BootTime) -> bool {
        self.service.connections.must_count() || self.next_look_at_connections().is_some_and(|due| due <= now)
    }

    /// Carry the actions out once the restrictions hold, and call [`Self::advance`].
    pub fn observe_connections(&mut self, open: &[Connection], now: BootTime) -> ConnectionActions {
        self.service.looked_at_connections = now;
        let mut connections = std::mem::take(&mut self.service.connections);
        let actions = connections.observe(open, |app| self.treatment_of(app), now);
        self.service.connections = connections;
        // Every app hears it, and one that runs while it is blocked would give its connections up.
        let blocked_apps_run = self.controller.phase().is_idle() && !(self.defers() && self.settings.freezes);
        ConnectionActions { announce: actions.announce && !blocked_apps_run, ..actions }
    }

    fn treatment_of(&self, app: AppId) -> Treatment {
        let has_reach = self.reaches().contains_key(&app);
        let is_online = self.controller.inputs().network && !self.verdict_on(app).network_blocked;
        match self.controller.phase() {
            _ if self.service.turns.includes(app) => Treatment::WaitLong,
            _ if !has_reach && !self.rule_of(app).managed => Treatment::None,
            phase if phase.is_idle() || !is_online => Treatment::Count,
            Phase::Normal => Treatment::Check,
            _ if has_reach => Treatment::WaitLong,
            _ => Treatment::Wait,
        }
    }

    pub(crate) fn next_look_at_activity(&self) -> Option<BootTime> {
        // An app may begin to work on a message at any time in its window or turn.
        let has_job = self.controller.inputs().working;
        let is_open = (self.controller.phase().is_window() && !has_job)
            || (self.controller.phase().is_idle() && self.apps_in_turn().next().is_some());
        (self.pacing.is_settling() || (self.settings.adaptive && is_open))
            .then_some(self.service.looked_at_activity + LOOK_INTERVAL)
    }

    pub(crate) fn next_look_at_connections(&self) -> Option<BootTime> {
        self.awaits_connections().then_some(self.service.looked_at_connections + LOOK_INTERVAL)
    }

    pub(crate) fn awaits_connections(&self) -> bool {
        self.service.connections.is_pending() && self.controller.inputs().network
    }
}
