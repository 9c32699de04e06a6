//! What its reach does for an app, and whether the app makes use of it.

use super::app::Subject;
use super::{Reason, Reasons};
use crate::control::Snapshot;
use crate::words::duration;

/// One turn without a packet may be chance.
const TELLING_TURNS: u64 = 3;

impl Snapshot<'_> {
    pub(super) fn explain_turns(&self, app: &Subject, reasons: &mut Reasons) {
        let policy = self.policy;
        if policy.finishing().any(|other| other == app.id) {
            reasons.add(Reason::Transfer, "It may finish the transfer that was under way when idle began.");
        }
        let Some(reach) = policy.reaches().get(&app.id) else { return };
        if policy.apps_in_turn().any(|other| other == app.id) {
            reasons.add(Reason::Turn, "It has its turn, so nothing restricts it until it is quiet.");
        }
        let source = if policy.rule_of(app.id).reach.is_some() { "" } else { " from the adaptive profile" };
        let offline =
            if policy.controller().inputs().network { "" } else { " Its turns wait for the network." };
        let text = format!(
            "It has a reach of {}{source}: at least that often the device is awake and the app online.{offline}",
            duration(reach.every)
        );
        reasons.add(Reason::Reach, text).until(policy.next_turn(app.id)).setting(&app.key("reach"), "off");
        if reach.unused_in_a_row >= TELLING_TURNS && policy.is_enforcing() {
            let text = format!(
                "It sent and received nothing in its last {} turns. If it waits on an ordinary timer, that stands \
                 still while the device sleeps. It needs a connection that stays open, or a timer on the \
                 real-time or boot clock, such as a systemd timer with `OnCalendar=`.",
                reach.unused_in_a_row
            );
            reasons.add(Reason::TurnsUnused, text);
        }
    }
}
