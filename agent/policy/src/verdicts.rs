//! Joins the controller's states with each app's exemptions.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::alarms::ExemptAlarms;
use crate::{AlarmClass, AlarmHold, AppId, AppRule, BootTime, Phase, Policy, Restrictions, Verdict};

/// In a sleep that the user asked for, held alarms are moved this much further, so that they do not end it.
const OUT_OF_THE_WAY: Duration = Duration::from_secs(30 * 24 * 3600);

impl Policy {
    pub fn restrictions(&self) -> Restrictions {
        let mut apps: BTreeMap<_, _> =
            self.apps().iter().map(|(&app, &rule)| (app, self.verdict(Some(app), rule))).collect();
        let at_work =
            self.work.foreground.keys().chain(self.work.reprieves.keys()).chain(&self.service.finishing);
        for app in self.grants().keys().chain(at_work).copied().chain(self.standby.sunken()) {
            apps.entry(app).or_insert_with(|| self.verdict(Some(app), AppRule::PLAIN));
        }
        let in_window = self.reaches().keys().copied().filter(|_| self.controller.phase().is_window());
        Restrictions {
            phase: self.controller.phase(),
            defers: self.defers(),
            defers_between_windows: self.defers_between_windows(),
            default: self.verdict(None, AppRule::PLAIN),
            watched: self
                .standby
                .paroles()
                .map(|(app, ..)| app)
                .chain(self.apps_in_turn())
                .chain(in_window)
                .collect(),
            pageable: apps.keys().copied().filter(|&app| self.is_pageable(app)).collect(),
            keep_connections: self.reaches().keys().copied().collect(),
            apps,
        }
    }

    /// The part of the restrictions that is safe to bring about. Without a guardian, nothing may outlive the agent.
    pub fn enforceable_restrictions(&self, has_guardian: bool) -> Restrictions {
        let mut restrictions = self.restrictions();
        for verdict in restrictions.apps.values_mut().chain([&mut restrictions.default]) {
            if !has_guardian {
                *verdict = Verdict { network_blocked: verdict.network_blocked, ..Verdict::default() };
            }
            if let Some(hold) = verdict.alarms.as_mut().filter(|_| self.leaves_sleep_alone()) {
                hold.until = hold.until + OUT_OF_THE_WAY;
            }
        }
        restrictions
    }

    /// Whether this idle defers alarms, ignores wakelocks and freezes.
    pub fn defers(&self) -> bool {
        self.controller.phase().is_idle() && self.defers_between_windows()
    }

    fn defers_between_windows(&self) -> bool {
        match self.controller.phase() {
            Phase::Normal => false,
            Phase::LightIdle | Phase::LightWindow => self.adaptive,
            Phase::DeepIdle | Phase::DeepWindow => true,
        }
    }

    pub(crate) fn rule_of(&self, app: AppId) -> AppRule {
        let unnamed = if self.app_numbers.contains(app) { AppRule::PLAIN } else { AppRule::SYSTEM };
        self.apps().get(&app).copied().unwrap_or(unnamed)
    }

    pub(crate) fn is_exempt(&self, app: AppId) -> bool {
        let rule = self.rule_of(app);
        !rule.managed || rule.allowlisted
    }

    pub(crate) fn verdict_on(&self, app: AppId) -> Verdict {
        self.verdict(Some(app), self.rule_of(app))
    }

    fn verdict(&self, app: Option<AppId>, rule: AppRule) -> Verdict {
        let is_foreground = app.is_some_and(|app| self.work.foreground.contains_key(&app));
        if is_foreground { Verdict::default() } else { self.background_verdict(app, rule) }
    }

    pub(crate) fn background_verdict(&self, app: Option<AppId>, rule: AppRule) -> Verdict {
        if !rule.managed
            || app.is_some_and(|app| self.standby.is_paroled(app) || self.service.turns.includes(app))
        {
            return Verdict::default();
        }
        let has_time = |app| self.grants().contains_key(&app) || self.service.finishing.contains(&app);
        let allowed = rule.allowlisted || app.is_some_and(has_time);
        let in_doze = if self.controller.phase().is_idle() {
            self.doze_verdict(app, rule, allowed)
        } else {
            Verdict::default()
        };
        let rationed =
            app.filter(|_| rule.alarms == AlarmClass::Deferred).and_then(|app| self.standby.alarm_hold(app));
        let network_blocked =
            in_doze.network_blocked || (!allowed && app.is_some_and(|app| self.standby.is_inactive(app)));
        let others = Verdict { alarms: in_doze.alarms.or(rationed), ..in_doze };
        Verdict { network_blocked, ..if self.blocks_network_only { Verdict::default() } else { others } }
    }

    fn doze_verdict(&self, app: Option<AppId>, rule: AppRule, allowed: bool) -> Verdict {
        let exempt_alarms = app.and_then(|app| self.alarms.get(&app));
        let has_time = exempt_alarms.is_some_and(ExemptAlarms::has_time);
        let is_clock = rule.alarms == AlarmClass::Clock;
        let window = self.controller.latest_window().filter(|_| self.defers());
        let may_run = !self.defers() || allowed || is_clock || has_time;
        // A call or a ringing clock may need helpers that the agent does not know.
        let inputs = self.controller.inputs();
        let all_run = !self.freezes
            || inputs.screen_on
            || inputs.emergency_call
            || self.ringing().is_some()
            || self.in_call;
        let is_reprieved = app.is_some_and(|app| self.work.reprieves.contains_key(&app));
        Verdict {
            network_blocked: !(allowed || (is_clock && has_time)),
            alarms: window.and_then(|until| match exempt_alarms {
                Some(alarms) => alarms.hold(until),
                None => Some(AlarmHold { after: BootTime::BOOT, until }),
            }),
            wakelocks_ignored: !may_run,
            frozen: rule.freezable && !may_run && !all_run && !is_reprieved,
        }
    }
}
