//! The plan: all that should hold right now. The enforcers bring it about, and `why` puts it into words.

use std::collections::{BTreeMap, BTreeSet};

use dozed_common::UidRange;

use crate::{
    AppId, AppRule, BootTime, DeepState, LightState, PartialScan, PausedScans, Phase, Policy, SleepPlan,
    Verdict,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    /// What to bring about. While the policy [does not enforce](Policy::not_enforced), that is nothing.
    pub restrictions: Restrictions,
    /// What would hold then.
    pub observed: Option<Restrictions>,
    /// Whether the device is unused: counting down to idle, or idle.
    pub is_resting: bool,
    pub pauses_scans: PausedScans,
    pub partial_scan: PartialScan,
    pub forces_platform_idle: bool,
    pub sleep: SleepPlan,
}

/// Why nothing is restricted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NotEnforced {
    Observing,
    /// An exemption or an alarm clock could be among those that do not fit.
    TooManyApps,
    UnknownLists,
}

/// The verdict of each [`crate::AppPlan`], and what else the kernel side has to know. The default restricts nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Restrictions {
    /// As deep idle begins, blocked apps lose their TCP connections.
    pub phase: Phase,
    /// Whether this idle defers alarms, ignores wakelocks or freezes, for any app.
    pub defers: bool,
    /// Whether it is that, or a window of it.
    pub defers_between_windows: bool,
    /// For the apps in `app_uids` that `apps` does not name.
    pub default: Verdict,
    pub app_uids: UidRange,
    pub apps: BTreeMap<AppId, Verdict>,
    /// Their traffic keeps the device awake. In a window, so does that of each app that `apps` does not name.
    pub watched: BTreeSet<AppId>,
    /// The policy has to be told of their alarms.
    pub tracked: BTreeSet<AppId>,
    /// A packet that wakes the device for one of these is let in.
    pub pageable: BTreeSet<AppId>,
    /// Deep idle leaves their TCP connections open.
    pub keep_connections: BTreeSet<AppId>,
    /// The platform's own Doze blocks them, and lifts that for a push sooner than the agent could.
    pub blocked_by_platform: BTreeSet<AppId>,
    /// The policy has to be told when the watchdog is fed.
    pub follows_watchdog: bool,
}

impl Restrictions {
    pub fn on(&self, app: AppId) -> Verdict {
        let default = || AppRule::by_default(app, self.app_uids).managed.then_some(self.default);
        self.apps.get(&app).copied().or_else(default).unwrap_or_default()
    }

    /// What of that the agent has to bring about itself.
    pub fn for_the_agent_on(&self, app: AppId) -> Verdict {
        let verdict = self.on(app);
        Verdict {
            network_blocked: verdict.network_blocked && !self.blocked_by_platform.contains(&app),
            ..verdict
        }
    }

    pub fn verdicts(&self) -> impl Iterator<Item = &Verdict> {
        self.apps.values().chain([&self.default])
    }
}

impl Plan {
    /// What the policy wants, whether or not it is enforced.
    pub fn decided(&self) -> &Restrictions {
        self.observed.as_ref().unwrap_or(&self.restrictions)
    }
}

impl Policy {
    pub fn plan(&self, now: BootTime) -> Plan {
        let (decided, controller) = (self.restrictions(), &self.controller);
        let (restrictions, observed) =
            if self.is_enforcing() { (decided, None) } else { (Restrictions::default(), Some(decided)) };
        let is_active = (controller.deep(), controller.light()) == (DeepState::Active, LightState::Active);
        let is_resting = !(is_active && (controller.inputs().screen_on || controller.inputs().charging));
        Plan {
            restrictions,
            observed,
            is_resting,
            pauses_scans: self.pauses_scans(),
            partial_scan: self.partial_scan(is_resting),
            forces_platform_idle: self.forces_platform_idle(),
            sleep: self.sleep_plan(now),
        }
    }

    /// Empty while the plan is to be carried out.
    pub fn not_enforced(&self) -> impl Iterator<Item = NotEnforced> {
        let causes = [
            (self.settings.observes, NotEnforced::Observing),
            (self.verdicts_overflow || self.inventory.has_too_many_units, NotEnforced::TooManyApps),
            (self.inventory.has_unknown_lists, NotEnforced::UnknownLists),
        ];
        causes.into_iter().filter_map(|(holds, cause)| holds.then_some(cause))
    }

    pub fn is_enforcing(&self) -> bool {
        self.not_enforced().next().is_none()
    }

    /// Besides those that have a rule, these may differ from the default.
    pub(crate) fn apps_with_a_verdict(&self) -> impl Iterator<Item = AppId> {
        (self.grants().keys())
            .chain(self.clients.foreground.keys())
            .chain(self.work.starting_or_stopping.keys())
            .chain(self.waits.helped.keys())
            .chain(&self.spinning.apps)
            .chain(&self.service.finishing)
            .chain(&self.wakelock_holders)
            .copied()
            .chain(self.standby.below_active())
    }

    fn restrictions(&self) -> Restrictions {
        let (phase, named) = (self.controller.phase(), self.apps().keys().copied());
        let apps: BTreeMap<_, _> =
            named.chain(self.apps_with_a_verdict()).map(|app| (app, self.verdict_on(app))).collect();
        let is_served = |app: &AppId| self.is_managed(*app) || self.reaches().contains_key(app);
        let in_window = apps.keys().copied().filter(|app| phase.is_window() && is_served(app));
        let paroled = self.standby.paroles().map(|(app, ..)| app);
        Restrictions {
            phase,
            defers: self.freezes(),
            defers_between_windows: self.defers_between_windows() || self.freezes(),
            default: self.default_plan().verdict(),
            app_uids: self.scope.app_uids,
            watched: paroled.chain(self.apps_in_turn()).chain(in_window).collect(),
            tracked: self.alarms.keys().copied().chain(self.standby.rationed()).collect(),
            pageable: apps.keys().copied().filter(|&app| self.is_pageable(app)).collect(),
            keep_connections: self.reaches().keys().copied().collect(),
            // A maker may exempt its own apps in more places than the list.
            blocked_by_platform: (self.picked_packages())
                .filter(|&app| self.controller.is_following() && !self.is_in_image(app))
                .collect(),
            follows_watchdog: self.follows_watchdog(),
            apps,
        }
    }

    pub fn may_change_the_system(&self) -> bool {
        self.is_enforcing() && self.sensed.has_guardian
    }

    /// A platform that has its own Doze wakes the device for its own windows.
    pub(crate) fn wakes_for_windows(&self) -> bool {
        self.is_enforcing() && self.controller.platform_states().is_none()
    }

    /// Whether a screen that lights up, or a window that opens, has something to end.
    pub fn depends_on_platform(&self) -> bool {
        let restricts_some = self.apps().values().any(|rule| rule.managed && !rule.allowlisted);
        self.forces_platform_idle()
            || (self.is_enforcing() && restricts_some && self.controller.phase().is_idle())
    }
}
