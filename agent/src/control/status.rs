//! Describes the present state.

use dozed_policy::{AppId, Awake, BootTime, Machine, MotionSource, Policy, Reach, Verdict};
use serde_json::{Value as Json, json};

use super::Snapshot;
use crate::config::Choice;
use crate::features;
use crate::protocol::wording::{alarm_problem, explain, motion_name, phase_name};
use crate::protocol::{
    AndroidStatus, DesktopStatus, Enforcement, InputStatus, MachineStatus, PhaseChange, ReachStatus, States,
    Status,
};
use crate::sense::Reading;
use crate::sense::android::Following;
use crate::sense::input_report::{STATIONARY_SOURCE, WITHOUT_SENSOR};
use crate::words::millis;

pub(super) fn restricted(verdict: Verdict) -> Vec<String> {
    let restrictions = [
        ("network", verdict.network_blocked),
        ("alarms", verdict.alarms.is_some()),
        ("wakelocks", verdict.wakelocks_ignored),
        ("cpu", verdict.frozen),
    ];
    restrictions.into_iter().filter(|&(_, holds)| holds).map(|(name, _)| name.into()).collect()
}

pub(super) fn states(policy: &Policy) -> States {
    let controller = policy.controller();
    States { deep: controller.deep().name().into(), light: controller.light().name().into() }
}

impl Snapshot<'_> {
    /// What a watcher is told of when it changes. Times count from boot, so that they stand still.
    pub fn status_to_compare(self) -> Json {
        let mut status = Self { now: BootTime::BOOT, ..self }.status();
        // An app can make its counts rise without end.
        status.enforcement.apps.clear();
        json!(status)
    }

    pub fn status(&self) -> Status {
        let (controller, standby, config) =
            (self.policy.controller(), self.policy.standby(), self.model.config());
        let machine = |machine| MachineStatus {
            state: controller.state_name(machine).into(),
            enabled: controller.enabled(machine),
            next_step_in_ms: controller.next_step(machine).map(|at| millis(at.since(self.now))),
        };
        let change =
            |(phase, at)| PhaseChange { phase: phase_name(phase).into(), ago_ms: millis(self.now.since(at)) };
        let inactive = standby.usage().keys().filter(|&&app| standby.is_inactive(app) && self.shows(app));
        Status {
            mode: config.mode.name().into(),
            profile: config.profile.name().into(),
            phase: phase_name(controller.phase()).into(),
            forced: controller.forced(),
            pause_ends_in_ms: controller.inputs().paused_until.map(|end| millis(end.since(self.now))),
            revision: self.model.revision,
            deep: machine(Machine::Deep),
            light: machine(Machine::Light),
            inputs: self.input_status(),
            restricted: restricted(self.facts.shortfall.leaves(self.plan.restrictions.default)),
            enforcing: Some(self.policy.is_enforcing()),
            would_restrict: restricted(self.plan.decided().default),
            inactive_apps: inactive.map(|&app| self.name(app)).collect(),
            reaches: self.reaches(),
            desktop: self.desktop(),
            runs_sleep_hooks: self.policy.has_sleep_hooks(),
            android: self.android(),
            history: self.model.recent_phases().map(change).collect(),
            notices: self.notices(),
            enforcement: self.enforcement(),
        }
    }

    /// The reading that counts, which may be the operator's.
    pub(super) fn screen(&self) -> Reading {
        let told = self.policy.sensed().screen_override.map(|on| Reading::new(on, "dozectl screen"));
        told.unwrap_or_else(|| self.facts.readings.screen.clone())
    }

    pub(super) fn power(&self) -> Reading {
        let told = self.policy.sensed().ignores_charger.then(|| Reading::new(false, "dozectl battery"));
        told.unwrap_or_else(|| self.facts.readings.power.reading.clone())
    }

    fn desktop(&self) -> Option<DesktopStatus> {
        self.policy.desktops().next()?;
        let clocks = self.policy.desktops().flat_map(|desktop| desktop.clocks.keys());
        Some(DesktopStatus {
            power_manager: self.policy.held_power_manager().map(str::to_owned),
            wakes_dark: self.policy.wakes_dark(),
            clocks: clocks.map(|&app| self.name(app)).collect(),
        })
    }

    fn android(&self) -> Option<AndroidStatus> {
        let event_log = match self.facts.android.as_ref()?.following {
            Following::EventLog => AndroidStatus::LOG_WORKS,
            Following::Untried => AndroidStatus::LOG_UNTRIED,
            Following::Polling => AndroidStatus::LOG_SILENT,
        };
        Some(AndroidStatus { event_log: event_log.into() })
    }

    fn reaches(&self) -> Vec<ReachStatus> {
        let status = |(&app, reach): (&AppId, &Reach)| ReachStatus {
            app: self.name(app),
            reach_ms: millis(reach.every),
            in_turn: self.policy.apps_in_turn().any(|other| other == app),
            next_turn_in_ms: self.policy.next_turn(app).map(|due| millis(due.since(self.now))),
            turns: reach.turns,
            longest_out_of_reach_ms: millis(reach.longest_gap_by(self.now)),
        };
        self.policy.reaches().iter().filter(|&(&app, _)| self.shows(app)).map(status).collect()
    }

    fn enforcement(&self) -> Enforcement {
        let mut enforcement = self.facts.enforcement.clone();
        enforcement.apps.retain(|status| self.shows_named(&status.app));
        // Anyone can read the sources' own names in sysfs.
        for source in &mut enforcement.wake_sources {
            source.app.take_if(|app| !self.shows_named(app));
        }
        enforcement.awake_because = match &self.plan.sleep.suspend {
            Err(Awake::NotIdle | Awake::ScreenOn | Awake::NotEnforcing) => None,
            Err(reason) => Some(explain(reason, |app| self.name_if_shown(app))),
            Ok(_) => Some("a wakelock is held".to_owned()),
        };
        enforcement
    }

    fn input_status(&self) -> InputStatus {
        let (inputs, readings) = (self.policy.controller().inputs(), &self.facts.readings);
        let (Ok(sensor) | Err(sensor)) = &readings.motion_sensor;
        InputStatus {
            screen: if inputs.screen_on { "on" } else { "off" }.into(),
            screen_source: self.screen().source,
            screen_locked: inputs.locked,
            power: if inputs.charging { "external" } else { "battery" }.into(),
            power_source: self.power().source,
            battery_percent: self.policy.sensed().battery_percent,
            network: inputs.network,
            network_source: readings.network.source.clone(),
            quick_doze: inputs.quick_doze,
            motion: motion_name(inputs.motion).into(),
            motion_source: if inputs.motion == MotionSource::Stationary { STATIONARY_SOURCE } else { sensor }
                .into(),
            alarm_clock_in_ms: inputs.alarm_clock.map(|at| millis(at.since(self.now))),
            known_alarm_clock_in_ms: self
                .policy
                .next_known_alarm_clock()
                .map(|at| millis(at.since(self.now))),
            alarm_clock_problem: (self.policy.desktops())
                .find_map(|desktop| self.policy.alarm_problem(desktop, self.now))
                .map(|problem| {
                    alarm_problem(problem, |app| if self.shows(app) { self.name(app) } else { "APP".into() })
                }),
        }
    }

    fn notices(&self) -> Vec<String> {
        let no_sensor = self.policy.controller().inputs().motion == MotionSource::Missing
            && self.model.paths.platform.agent_manages_power();
        let doubts =
            [self.screen().problem, self.power().problem, self.facts.readings.network.problem.clone()];
        (self.model.notices())
            .chain(self.facts.problems.iter().cloned())
            .chain(doubts.into_iter().flatten())
            .chain(features::lacks_dbus().then(|| features::WITHOUT_DBUS.to_owned()))
            .chain(no_sensor.then(|| WITHOUT_SENSOR.to_owned()))
            .collect()
    }
}
