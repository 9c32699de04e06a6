//! What the enforcers have done to each app, for `status`.

use std::collections::BTreeMap;

use dozed_policy::{AppId, BootTime};

use super::agent::Agent;
use crate::control::protocol::{AppStatus, Enforcement};
use crate::enforce;
use crate::sense::reports::Reports;

impl Agent {
    pub(super) fn enforcement(&mut self) -> Enforcement {
        let mut apps: BTreeMap<u32, AppStatus> = BTreeMap::new();
        for (uid, denials) in self.reports.iter().flat_map(Reports::denials) {
            let app = apps.entry(uid).or_default();
            app.denied_calls = denials.calls;
            app.denied_packets_out = denials.packets_out;
            app.denied_packets_in = denials.packets_in;
            app.denied_wakelocks = denials.wakelocks;
        }
        let lasting = &self.enforcer.lasting;
        let entries = &lasting.journal.entries;
        let is_held = |&(uid, due): &(u32, BootTime)| {
            self.enforcer.applied().on(uid).alarms.is_some_and(|hold| hold.holds(due))
        };
        let sleeps =
            lasting.sleepers.stopped(lasting.frozen()).into_iter().filter(is_held).map(|(uid, _)| uid);
        for uid in sleeps.chain(enforce::alarms::owners_of_waiting(&lasting.journal, &mut self.holders)) {
            apps.entry(uid).or_default().held_alarms += 1;
        }
        let released = entries.wakelocks.values().filter(|owner| owner.released).map(|owner| owner.app);
        for uid in released.chain(entries.wakeups.iter().map(|entry| entry.app)) {
            apps.entry(uid).or_default().ignored_wakelocks += 1;
        }
        for &uid in lasting.frozen().keys() {
            apps.entry(uid).or_default().frozen = true;
        }
        let apps = apps
            .into_iter()
            .map(|(uid, status)| AppStatus { app: self.engine.name(AppId { number: uid }), ..status });
        Enforcement {
            mechanisms: self
                .enforcer
                .mechanisms
                .iter()
                .cloned()
                .chain(
                    enforce::scans::mechanism()
                        .filter(|_| self.engine.config().pause_scans && !self.engine.is_android()),
                )
                .collect(),
            apps: apps.collect(),
            // The engine words it for each reader.
            awake_because: None,
            unattributed_wakelocks: lasting.wakelocks.unattributed.iter().cloned().collect(),
            wake_sources: self.wake_sources(),
        }
    }
}
