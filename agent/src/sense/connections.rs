//! Shows the policy the TCP connections that lead off the device.

use dozed_policy::{Connection, ConnectionActions};
use dozed_sys::kernel::{clock, tcp};
use tracing::debug;

use super::reports::Reports;
use crate::model::Model;

/// What the policy wants done, and the sockets that it has seen.
pub struct Checked {
    pub actions: ConnectionActions,
    pub open: Vec<tcp::Socket>,
}

pub fn check(model: &mut Model, reports: Option<&Reports>) -> Checked {
    let open = if model.policy.checks_connections() { tcp::outward() } else { Ok(Vec::new()) };
    let open = open.inspect_err(|error| debug!("cannot list the connections: {error}")).unwrap_or_default();
    let connection = |socket: &tcp::Socket| Connection {
        id: socket.cookie(),
        app: model.apps.units.owner_of_socket(socket.cgroup, socket.uid()),
        source: socket.source(),
        received: socket.segments_in(),
        sent: socket.segments_out(),
        unanswered: socket.unanswered(),
        round_trip: socket.round_trip(),
        peer_is_ahead: reports.is_some_and(|reports| reports.peer_is_ahead(socket.cookie())),
    };
    let connections: Vec<_> = open.iter().filter(|socket| socket.is_established()).map(connection).collect();
    Checked { actions: model.policy.observe_connections(&connections, clock::now()), open }
}
