//! What apps are busy with in spite of idle: jobs, foreground work, starting and stopping, and paroles.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::clients::Job;
use crate::time::Timer;
use crate::{Allowance, AppId, Awake, BootTime, Objection, Policy, QUIET_TIME};

/// A service that is frozen before it has said that it is ready would be failed by systemd.
const TIME_TO_START: Duration = Duration::from_secs(15);
/// As long as systemd waits before it fails a unit.
const LONGEST_WAIT: Duration = Duration::from_secs(90);

#[derive(Clone, Debug, Default)]
pub(crate) struct Work {
    /// These are not frozen until then, since they are starting or have been told to stop.
    pub starting_or_stopping: BTreeMap<AppId, BootTime>,
    /// The processes that somebody waits for, with their apps and how long those may run for it.
    awaited: BTreeMap<i32, (AppId, BootTime)>,
    /// Until when apps on parole count as busy.
    parole_is_busy: Option<(AppId, BootTime)>,
}

impl Policy {
    /// The policy has to be told when one of these has exited.
    pub fn awaited_processes(&self) -> impl Iterator<Item = i32> {
        self.work.awaited.keys().copied()
    }

    pub(crate) fn await_process(&mut self, app: AppId, pid: i32, now: BootTime) {
        if self.is_managed(app) {
            self.work.awaited.insert(pid, (app, now + LONGEST_WAIT));
            self.service.owed_a_turn.extend(self.reaches().contains_key(&app).then_some(app));
        }
    }

    pub(crate) fn forget_process(&mut self, pid: i32) {
        self.work.awaited.remove(&pid);
    }

    pub(crate) fn advance_work(&mut self, now: BootTime) {
        self.follow_starts_and_stops(now);
        let holds_window = |job: &Job| job.app.is_none_or(|app| !self.clients.foreground.contains_key(&app));
        let is_working = self.jobs().filter(holds_window).any(|job| self.may_run(job));
        self.controller.work_changed(is_working, now);
        // As with a window, the device may sleep once the app has had a while and has gone quiet.
        let least = self.controller.timing().min_deep_maintenance_time;
        let quiet = self.controller.inputs().last_traffic.map(|at| at + QUIET_TIME).unwrap_or_default();
        let busy_until = |(app, start, end): (AppId, BootTime, BootTime)| {
            let has_job = self.jobs().any(|job| job.app == Some(app));
            (app, if has_job { end } else { (start + least).max(quiet).min(end) })
        };
        let busy = self.standby.paroles().map(busy_until).filter(|&(_, until)| until > now);
        self.work.parole_is_busy = busy.max_by_key(|&(_, until)| until);
    }

    fn follow_starts_and_stops(&mut self, now: BootTime) {
        self.work.awaited.retain(|_, &mut (_, until)| until > now);
        let units = self.inventory.units.iter();
        let starting = units.filter_map(|unit| Some((unit.app, unit.service_started? + TIME_TO_START)));
        let starting = starting.filter(|&(app, until)| until > now && self.is_managed(app));
        let mut all: Vec<_> = starting.chain(self.work.awaited.values().copied()).collect();
        // Of an app's several the last counts.
        all.sort();
        let before = std::mem::replace(&mut self.work.starting_or_stopping, all.into_iter().collect());
        // A service that has started by now may have turned out to have a watchdog.
        self.needs_app_scan |=
            before.iter().any(|(&app, &end)| end <= now && !self.verdict_on(app).is_free());
    }

    pub(crate) fn work_objections(&self) -> impl Iterator<Item = Objection> {
        let foreground = self.clients.foreground.iter().map(|(&app, &end)| Awake::Foreground(app).until(end));
        let starting = self.work.starting_or_stopping.iter().filter(|_| self.freezes());
        let starting = starting.map(|(&app, &end)| (app, Allowance::StartingOrStopping, end));
        let paroled = self.work.parole_is_busy.map(|(app, end)| (app, Allowance::Parole, end));
        let working = starting.chain(paroled);
        foreground.chain(working.map(|(app, allowance, end)| Awake::Working(app, allowance).until(Some(end))))
    }

    pub(crate) fn work_timers(&self) -> impl Iterator<Item = Timer> {
        let ends = self.clients.foreground.values().flatten().chain(self.work.starting_or_stopping.values());
        ends.copied().chain(self.work.parole_is_busy.map(|(_, until)| until)).map(Timer::lazy)
    }
}
