//! What the enforcers have done, for `status` and for the next pass.

use std::collections::BTreeMap;

use dozed_common::Wakelock;
use dozed_policy::{AppId, BootTime, Restrictions};
use dozed_sys::kernel::hooks::Hook;
use dozed_sys::kernel::power;
use dozed_sys::kernel::timerfd::AlarmTimer;

use super::{Enforcer, alarms, scans};
use crate::model::Model;
use crate::protocol::{AppStatus, Enforcement, WakeSource};
use crate::sense::alarms::AlarmHolders;
use crate::sense::reports::Reports;
use crate::sense::{Enforced, KeptWakelocks};

impl Enforcer {
    /// Without the [counts](Self::counts), and without the reason to be awake, which is worded for each reader.
    pub fn summary(&self, model: &Model) -> Enforcement {
        let pauses_scans = model.config().pause_scans && self.platform.agent_manages_power();
        let with_owner = |name: String| {
            let owner = self.journaled.journal.entries.wakelocks.get(&name).map(|owner| owner.app);
            let app =
                owner.filter(|&app| app != Wakelock::SHARED).map(|number| model.apps.name(AppId { number }));
            WakeSource { name, app }
        };
        // Only in idle do they decide.
        let sources = model.policy.controller().phase().is_idle().then(power::active_wakeup_sources);
        Enforcement {
            mechanisms: self
                .mechanisms
                .iter()
                .cloned()
                .chain(pauses_scans.then(scans::mechanism).flatten())
                .collect(),
            unattributed_wakelocks: self.journaled.wakelocks.unattributed.iter().cloned().collect(),
            wake_sources: sources.into_iter().flatten().map(with_owner).collect(),
            ..Enforcement::default()
        }
    }

    pub fn counts(
        &self,
        model: &Model,
        reports: Option<&Reports>,
        holders: &mut AlarmHolders,
    ) -> Vec<AppStatus> {
        let mut apps: BTreeMap<u32, AppStatus> = BTreeMap::new();
        for (number, denials) in reports.into_iter().flat_map(Reports::denials) {
            let app = apps.entry(number).or_default();
            app.denied_calls = denials.calls;
            app.denied_packets_out = denials.packets_out;
            app.denied_packets_in = denials.packets_in;
            app.denied_wakelocks = denials.wakelocks;
        }
        let (journaled, entries) = (&self.journaled, &self.journaled.journal.entries);
        let is_held =
            |&(app, due): &(u32, BootTime)| self.applied.on(app).alarms.is_some_and(|hold| hold.holds(due));
        let sleeps = self.stopped_alarms().into_iter().filter(is_held).map(|(app, _)| app);
        for app in sleeps.chain(alarms::owners_of_waiting(&journaled.journal, holders)) {
            apps.entry(app).or_default().held_alarms += 1;
        }
        let released = entries.wakelocks.values().filter(|owner| owner.released).map(|owner| owner.app);
        for app in released.chain(entries.wakeups.iter().map(|entry| entry.app)) {
            apps.entry(app).or_default().ignored_wakelocks += 1;
        }
        for &app in journaled.frozen().keys() {
            apps.entry(app).or_default().frozen = true;
        }
        apps.into_iter()
            .map(|(number, status)| AppStatus { app: model.apps.name(AppId { number }), ..status })
            .collect()
    }
}

impl Enforced for Enforcer {
    fn decided(&self) -> &Restrictions {
        self.applied.decided()
    }

    fn restricts(&self) -> bool {
        self.applied.any(|verdict| !verdict.is_free())
    }

    fn counts_packets(&self) -> bool {
        self.applied.is_resting || !self.applied.restrictions.watched.is_empty()
    }

    fn may_miss_things(&self) -> bool {
        let hooks = [Hook::AlarmEvents, Hook::NewUids, Hook::EpollCalls, Hook::Cgroups];
        let is_deaf =
            self.platform.agent_manages_power() && !hooks.into_iter().all(|hook| self.hook_works(hook));
        is_deaf || !self.faults.is_empty()
    }

    fn hears_alarms(&self) -> bool {
        !self.platform.agent_manages_power() || self.hook_works(Hook::AlarmEvents)
    }

    fn frozen(&self) -> &BTreeMap<u32, BootTime> {
        self.journaled.frozen()
    }

    fn wanted_expiry(&self, timer: &AlarmTimer) -> Option<BootTime> {
        alarms::wanted(&self.journaled.journal, timer)
    }

    fn stopped_alarms(&self) -> Vec<(u32, BootTime)> {
        self.journaled.sleepers.stopped(self.journaled.frozen())
    }

    fn kept_wakelocks(&self) -> KeptWakelocks {
        KeptWakelocks {
            apps: self.journaled.wakeups.stuck.iter().map(|&number| AppId { number }).collect(),
            has_unowned: !self.journaled.wakelocks.unattributed.is_empty(),
        }
    }
}
