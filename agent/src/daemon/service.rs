//! Shows the policy the processes and the connections that it asks to see, and passes its orders on.

use dozed_policy::Connection;
use dozed_sys::kernel::{clock, tcp};
use tracing::debug;

use super::agent::Agent;

impl Agent {
    /// Call this before the policy advances.
    pub(super) fn count_traffic(&mut self) {
        let is_counted = self.applied().is_resting || !self.applied().restrictions.watched.is_empty();
        let policy = &mut self.engine.policy;
        if let Some(reports) = self.reports.as_ref().filter(|_| is_counted && policy.wants_traffic()) {
            policy.observe_traffic(&reports.traffic(), clock::now());
        }
    }

    /// Call this before the restrictions change, since deep idle closes connections.
    pub(super) fn count_connections(&mut self) {
        if self.engine.policy.must_count_connections() && self.engine.policy.controller.phase().is_idle() {
            self.check_connections();
        }
    }

    /// Call this once the restrictions hold, since a probe must get out. Says whether the policy has learnt anything.
    pub(super) fn look_when_asked(&mut self) -> bool {
        let (policy, now) = (&self.engine.policy, clock::now());
        let (wants_connections, wants_activity) = (policy.wants_connections(now), policy.wants_activity(now));
        if wants_connections {
            self.check_connections();
        }
        if wants_activity {
            let units = self.engine.units().clone();
            let activity =
                self.activity.look(self.engine.policy.pacing.is_patient(now), |process| units.owner(process));
            self.engine.policy.observe_activity(&activity, now);
        }
        wants_connections || wants_activity
    }

    fn check_connections(&mut self) {
        // Android keeps its apps' connections alive itself.
        let open = if self.engine.enforcing() && !self.engine.is_android() {
            tcp::outward()
        } else {
            Ok(Vec::new())
        };
        let open =
            open.inspect_err(|error| debug!("cannot list the connections: {error}")).unwrap_or_default();
        let connection = |socket: &tcp::Socket| Connection {
            id: socket.cookie(),
            app: self.engine.units().owner_of_socket(socket.cgroup, socket.uid()),
            source: socket.source(),
            received: socket.segments_in(),
            sent: socket.segments_out(),
            unanswered: socket.unanswered(),
            round_trip: socket.round_trip(),
            peer_is_ahead: self
                .reports
                .as_ref()
                .is_some_and(|reports| reports.peer_is_ahead(socket.cookie())),
        };
        let connections: Vec<_> =
            open.iter().filter(|socket| socket.is_established()).map(connection).collect();
        let orders = self.engine.policy.observe_connections(&connections, clock::now());
        self.enforcer.carry_out(&orders, &open);
    }
}
