//! Describes the present state.

use dozed_policy::{AppId, Awake, BootTime, Bucket, Machine, MotionSource, Phase, Reach, Verdict};
use serde_json::{Value as Json, json};

use super::{Engine, explain};
use crate::config::Choice;
use crate::control::protocol::{
    Enforcement, InputStatus, MachineStatus, PhaseChange, ReachStatus, States, Status,
};
use crate::history::View;
use crate::sense::survey::{STATIONARY_SOURCE, WITHOUT_SENSOR};
use crate::words::millis;

pub const BUCKETS: [(Bucket, &str); 7] = [
    (Bucket::EXEMPTED, "exempted"),
    (Bucket::ACTIVE, "active"),
    (Bucket::WORKING_SET, "working_set"),
    (Bucket::FREQUENT, "frequent"),
    (Bucket::RARE, "rare"),
    (Bucket::RESTRICTED, "restricted"),
    (Bucket::NEVER, "never"),
];

pub fn bucket_name(number: u8) -> &'static str {
    BUCKETS.iter().rfind(|(bucket, _)| bucket.0 <= number).map_or("", |(_, name)| name)
}

/// The words of Android's idling history.
pub fn phase_name(phase: Phase) -> &'static str {
    match phase {
        Phase::Normal => "normal",
        Phase::LightIdle => "light-idle",
        Phase::LightWindow => "light-maint",
        Phase::DeepIdle => "deep-idle",
        Phase::DeepWindow => "deep-maint",
    }
}

pub(super) fn restricted(verdict: Verdict) -> Vec<String> {
    let restrictions = [
        ("network", verdict.network_blocked),
        ("alarms", verdict.alarms.is_some()),
        ("wakelocks", verdict.wakelocks_ignored),
        ("cpu", verdict.frozen),
    ];
    restrictions.into_iter().filter(|&(_, holds)| holds).map(|(name, _)| name.into()).collect()
}

impl Engine {
    pub(super) fn states(&self) -> States {
        let controller = &self.policy.controller;
        States { deep: controller.deep().name().into(), light: controller.light().name().into() }
    }

    /// What a watcher is told of when it changes. Times count from boot, so that they stand still.
    pub fn gist_of_status(&self) -> Json {
        let mut status = self.status(&View::Everything, BootTime::BOOT);
        // An app can make its counts rise without end.
        status.enforcement.apps.clear();
        json!(status)
    }

    pub fn status(&self, view: &View, now: BootTime) -> Status {
        let controller = &self.policy.controller;
        let machine = |machine| MachineStatus {
            state: controller.state_name(machine).into(),
            enabled: controller.enabled(machine),
            next_step_in_ms: controller.next_step(machine).map(|at| millis(at.since(now))),
        };
        let change =
            |&(phase, at)| PhaseChange { phase: phase_name(phase).into(), ago_ms: millis(now.since(at)) };
        let standby = &self.policy.standby;
        let inactive = standby.usage.keys().filter(|&&app| standby.is_inactive(app) && self.shows(view, app));
        Status {
            mode: self.config.mode.name().into(),
            profile: self.config.profile.name().into(),
            phase: phase_name(controller.phase()).into(),
            forced: controller.forced(),
            deep: machine(Machine::Deep),
            light: machine(Machine::Light),
            inputs: self.input_status(now),
            restricted: restricted(self.restrictions().default),
            enforcing: Some(self.enforcing()),
            would_restrict: restricted(self.policy.restrictions().default),
            inactive_apps: inactive.map(|&app| self.name(app)).collect(),
            reaches: self.reaches_for(view, now),
            history: self.history.iter().map(change).collect(),
            notices: self.notices(),
            enforcement: self.enforcement_for(view),
        }
    }

    fn reaches_for(&self, view: &View, now: BootTime) -> Vec<ReachStatus> {
        let reaches = self.policy.reaches().iter().filter(|&(&app, _)| self.shows(view, app));
        let status = |(&app, reach): (&AppId, &Reach)| ReachStatus {
            app: self.name(app),
            reach_ms: millis(reach.every),
            in_turn: self.policy.apps_in_turn().any(|other| other == app),
            next_turn_in_ms: self.policy.next_turn(app).map(|due| millis(due.since(now))),
            turns: reach.turns,
            longest_out_of_reach_ms: millis(reach.longest_gap.max(reach.gap(now))),
        };
        reaches.map(status).collect()
    }

    fn enforcement_for(&self, view: &View) -> Enforcement {
        let mut enforcement = self.enforcement.clone();
        enforcement.apps.retain(|status| self.shows_named(view, &status.app));
        // Anyone can read the sources' own names in sysfs.
        for source in &mut enforcement.wake_sources {
            source.app.take_if(|app| !self.shows_named(view, app));
        }
        enforcement.awake_because = match &self.objection_to_sleep {
            _ if !self.enforcing() => None,
            Some(Awake::NotIdle | Awake::ScreenOn) => None,
            Some(reason) => Some(explain(reason, |app| self.name_for(view, app))),
            None => Some("a wakelock is held".to_owned()),
        };
        enforcement
    }

    fn input_status(&self, now: BootTime) -> InputStatus {
        let inputs = self.policy.controller.inputs();
        let (Ok(sensor) | Err(sensor)) = &self.sensed.motion_sensor;
        let (motion, motion_source) = match inputs.motion {
            MotionSource::Sensor => ("sensor", sensor.as_str()),
            MotionSource::Stationary => ("stationary", STATIONARY_SOURCE),
            MotionSource::Missing => ("none", sensor.as_str()),
        };
        InputStatus {
            screen: if inputs.screen_on { "on" } else { "off" }.into(),
            screen_source: self.screen().source.clone(),
            screen_locked: inputs.locked,
            power: if inputs.charging { "external" } else { "battery" }.into(),
            power_source: self.power().source.clone(),
            battery_percent: self.sensed.power.percent,
            network: inputs.network,
            network_source: self.sensed.network.source.clone(),
            quick_doze: inputs.quick_doze,
            motion: motion.into(),
            motion_source: motion_source.into(),
            alarm_clock_in_ms: inputs.alarm_clock.map(|at| millis(at.since(now))),
        }
    }

    fn notices(&self) -> Vec<String> {
        let no_sensor = self.policy.controller.inputs().motion == MotionSource::Missing;
        let doubts =
            [self.screen(), self.power(), &self.sensed.network].map(|reading| reading.problem.clone());
        let inputs = doubts.into_iter().flatten().chain(no_sensor.then(|| WITHOUT_SENSOR.to_owned()));
        let bad_reload = self
            .bad_reload
            .as_ref()
            .map(|problems| format!("the last reload was refused: {problems}").replace('\n', "; "));
        let bad_lists = self.lists.as_ref().err().cloned();
        bad_lists
            .into_iter()
            .chain(self.overflow_notice())
            .chain(bad_reload)
            .chain(self.unknown_apps())
            .chain(self.usage_file.problem.clone())
            .chain(self.android_notices())
            .chain(self.output_problems.clone())
            .chain(inputs)
            .collect()
    }
}
