//! Joins the controller's states with each app's exemptions.

use std::time::Duration;

use crate::alarms::ExemptAlarms;
use crate::{AlarmClass, AppId, AppRule, BootTime, Machine, Phase, Policy};

/// In a sleep that the user asked for, held alarms are moved this much further, so that they do not end it.
const OUT_OF_THE_WAY: Duration = Duration::from_secs(30 * 24 * 3600);

/// The restrictions on one app, each with its cause. The default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AppPlan {
    pub network: Option<Cause>,
    pub alarms: Option<(Cause, AlarmHold)>,
    pub wakelocks: Option<Cause>,
    pub frozen: Option<Cause>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Light or deep idle.
    Idle(Machine),
    Standby,
    /// It retries without pause what it is refused.
    Spinning,
}

/// Why an app is not frozen, although it has no right to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Thaw {
    Exempt,
    TurnedOff,
    ScreenOn,
    /// It may need helpers that the agent does not know, and so may a ringing clock.
    Call,
    AlarmClock,
    StartingOrStopping {
        until: BootTime,
    },
    /// It may hold a wakelock that nobody else can release.
    HoldsWakelock,
}

/// Wake alarms that are due after `after` and before `until` wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AlarmHold {
    pub after: BootTime,
    pub until: BootTime,
}

/// An [`AppPlan`] without its causes, so that the enforcers see a change only where there is one to make.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Verdict {
    pub network_blocked: bool,
    pub alarms: Option<AlarmHold>,
    /// New ones are refused, and those it holds do not count.
    pub wakelocks_ignored: bool,
    pub frozen: bool,
}

impl AlarmHold {
    pub fn holds(&self, due: BootTime) -> bool {
        self.after < due && due < self.until
    }
}

impl Verdict {
    pub fn is_free(&self) -> bool {
        *self == Self::default()
    }
}

impl AppPlan {
    pub fn verdict(&self) -> Verdict {
        Verdict {
            network_blocked: self.network.is_some(),
            alarms: self.alarms.map(|(_, hold)| hold),
            wakelocks_ignored: self.wakelocks.is_some(),
            frozen: self.frozen.is_some(),
        }
    }
}

impl Policy {
    /// What the plan has for one app, whether or not it is enforced.
    pub fn app_plan(&self, app: AppId) -> AppPlan {
        let plan = self.unhelped_plan(app);
        match self.waits.helped.get(&app) {
            Some(&is_online) => {
                AppPlan { frozen: None, network: plan.network.filter(|_| !is_online), ..plan }
            }
            None => plan,
        }
    }

    /// As it would be if nobody waited for the app.
    pub(crate) fn unhelped_plan(&self, app: AppId) -> AppPlan {
        match self.clients.foreground.contains_key(&app) {
            true => AppPlan::default(),
            false => self.background_plan(Some(app), self.rule_of(app)),
        }
    }

    /// Empty for an app that is frozen, or that may run anyway.
    pub fn thaws(&self, app: AppId) -> Vec<Thaw> {
        let has_no_right = self.app_plan(app).wakelocks.is_some();
        self.reasons_to_thaw(Some(app), self.rule_of(app)).filter(|_| has_no_right).collect()
    }

    pub(crate) fn default_plan(&self) -> AppPlan {
        self.background_plan(None, AppRule::PLAIN)
    }

    pub(crate) fn verdict_on(&self, app: AppId) -> Verdict {
        self.app_plan(app).verdict()
    }

    /// Whether the app would be offline or frozen without its foreground work.
    pub fn is_restricted(&self, app: AppId) -> bool {
        let plan = self.background_plan(Some(app), self.rule_of(app));
        plan.network.or(plan.frozen).is_some()
    }

    /// Whether this idle defers alarms, ignores wakelocks and freezes.
    pub fn defers(&self) -> bool {
        self.controller.phase().is_idle() && self.defers_between_windows()
    }

    pub(crate) fn defers_between_windows(&self) -> bool {
        match self.controller.phase() {
            Phase::Normal => false,
            Phase::LightIdle | Phase::LightWindow => self.settings.adaptive,
            Phase::DeepIdle | Phase::DeepWindow => true,
        }
    }

    pub fn is_exempt(&self, app: AppId) -> bool {
        let rule = self.rule_of(app);
        !rule.managed || rule.allowlisted
    }

    fn background_plan(&self, app: Option<AppId>, rule: AppRule) -> AppPlan {
        let has_exact_alarm = |app| {
            rule.alarms == AlarmClass::Exact && self.alarms.get(&app).is_some_and(ExemptAlarms::has_time)
        };
        let is_free =
            |app| self.standby.is_paroled(app) || self.service.turns.includes(app) || has_exact_alarm(app);
        if !rule.managed || app.is_some_and(is_free) {
            return AppPlan::default();
        }
        let has_time = |app| self.grants().contains_key(&app) || self.service.finishing.contains(&app);
        let allowed = rule.allowlisted || app.is_some_and(has_time);
        let in_idle = if self.controller.phase().is_idle() {
            self.idle_plan(app, rule, allowed)
        } else {
            AppPlan::default()
        };
        let is_inactive = !allowed && app.is_some_and(|app| self.standby.is_inactive(app));
        let network = in_idle.network.or(is_inactive.then_some(Cause::Standby));
        if let Some(app) = app.filter(|&app| self.is_package(app)) {
            return self.package_plan(app, in_idle.network);
        }
        // The other restrictions outlive the agent, and only a guardian would undo them.
        if self.scope.power_manager.is_some() || !self.sensed.has_guardian {
            return AppPlan { network, ..AppPlan::default() };
        }
        let ration = || self.standby.alarm_hold(app.filter(|_| rule.has_rationed_alarms())?);
        let mut alarms = in_idle.alarms.or_else(|| Some((Cause::Standby, ration()?)));
        if let Some((_, hold)) = alarms.as_mut().filter(|_| self.leaves_sleep_alone()) {
            hold.until = hold.until + OUT_OF_THE_WAY;
        }
        AppPlan { network, alarms, ..in_idle }
    }

    fn idle_plan(&self, app: Option<AppId>, rule: AppRule, allowed: bool) -> AppPlan {
        let idle = Cause::Idle(self.controller.leading_machine());
        let exempt_alarms = app.and_then(|app| self.alarms.get(&app));
        let has_time = exempt_alarms.is_some_and(ExemptAlarms::has_time);
        let is_clock = rule.alarms == AlarmClass::Clock;
        let window = self.controller.latest_window().filter(|_| self.defers());
        let hold = window.and_then(|until| match exempt_alarms {
            Some(alarms) => alarms.hold(until),
            None => Some(AlarmHold { after: BootTime::BOOT, until }),
        });
        let may_run = !self.defers() || allowed || is_clock || has_time;
        let network = (!(allowed || (is_clock && has_time))).then_some(idle);
        let can_freeze = || self.reasons_to_thaw(app, rule).next().is_none();
        if may_run
            && app.is_some_and(|app| self.spinning.apps.contains(&app))
            && network.is_some()
            && can_freeze()
        {
            // Frozen, it could not let go of a wakelock.
            return AppPlan {
                network,
                alarms: None,
                wakelocks: Some(Cause::Spinning),
                frozen: Some(Cause::Spinning),
            };
        }
        AppPlan {
            network,
            alarms: hold.map(|hold| (idle, hold)),
            wakelocks: (!may_run).then_some(idle),
            frozen: (!may_run && can_freeze()).then_some(idle),
        }
    }

    fn reasons_to_thaw(&self, app: Option<AppId>, rule: AppRule) -> impl Iterator<Item = Thaw> {
        let inputs = self.controller.inputs();
        let starting = app.and_then(|app| self.work.starting_or_stopping.get(&app));
        let reasons = [
            (!rule.freezable).then_some(Thaw::Exempt),
            (!self.settings.freezes).then_some(Thaw::TurnedOff),
            inputs.screen_on.then_some(Thaw::ScreenOn),
            (inputs.emergency_call || self.sensed.in_call).then_some(Thaw::Call),
            self.ringing().map(|_| Thaw::AlarmClock),
            starting.map(|&until| Thaw::StartingOrStopping { until }),
            app.filter(|app| self.wakelock_holders.contains(app)).map(|_| Thaw::HoldsWakelock),
        ];
        reasons.into_iter().flatten()
    }
}
