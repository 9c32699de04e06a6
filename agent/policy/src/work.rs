//! What apps are let do in spite of idle: jobs, foreground work, pushes and paroles.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use crate::time::Timer;
use crate::{AppId, AppRule, Awake, BootTime, Event, Phase, Policy, QUIET_TIME};

const HOUR: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Job {
    /// `None` for one that is to wait as any managed app's would.
    pub app: Option<AppId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PushSettings {
    pub grant: Duration,
    /// For each app, in whole grants. A push is charged only the time that it adds.
    pub most_per_hour: usize,
}

impl Default for PushSettings {
    fn default() -> Self {
        Self { grant: Duration::from_secs(20), most_per_hour: 60 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pushed {
    Granted,
    /// It is granted when deep idle pauses or ends.
    Waits,
    /// The app has had its time for the hour, so this one waits for a window.
    OverLimit,
}

#[derive(Clone, Debug, Default)]
pub struct Work {
    /// The jobs of managed apps, waiting or running.
    pub jobs: Vec<Job>,
    /// These are not restricted and keep the device awake, each until its time if it has one.
    pub foreground: BTreeMap<AppId, Option<BootTime>>,
    /// These are not frozen until then, since they are starting or have been told to stop.
    pub reprieves: BTreeMap<AppId, BootTime>,
    pub push: PushSettings,
    /// The time that each app's pushes have added in the last hour, and when.
    pushes: BTreeMap<AppId, VecDeque<(BootTime, Duration)>>,
    waiting_pushes: BTreeSet<AppId>,
    over_limit: BTreeSet<AppId>,
    /// These need no grant, being never restricted, but the device stays awake for each until then.
    kept_awake: BTreeMap<AppId, BootTime>,
    was_working: bool,
    /// Until when apps on parole count as busy.
    parole_is_busy: Option<(AppId, BootTime)>,
}

impl Policy {
    pub fn may_work(&self, job: Job) -> bool {
        let is_free = |app| self.work.foreground.contains_key(&app) || self.standby.is_paroled(app);
        let is_inactive = job.app.is_some_and(|app| self.standby.is_inactive(app));
        job.app.is_some_and(is_free) || !(self.controller.phase().is_idle() || is_inactive)
    }

    pub fn foreground_app(&self) -> Option<AppId> {
        self.work.foreground.keys().next().copied()
    }

    /// Whether the app would be offline or frozen without its foreground work.
    pub fn is_restricted(&self, app: AppId) -> bool {
        let verdict =
            self.background_verdict(Some(app), self.apps().get(&app).copied().unwrap_or(AppRule::PLAIN));
        verdict.network_blocked || verdict.frozen
    }

    pub fn push(&mut self, app: AppId, is_urgent: bool, now: BootTime) -> Pushed {
        if !is_urgent && self.controller.phase() == Phase::DeepIdle {
            self.work.waiting_pushes.insert(app);
            Pushed::Waits
        } else if self.charge_push(app, self.grants().get(&app).map(|grant| grant.until), now) {
            self.grant(app, self.work.push.grant, "push", now);
            Pushed::Granted
        } else {
            self.work.over_limit.insert(app);
            Pushed::OverLimit
        }
    }

    pub fn has_push_over_limit(&self, app: AppId) -> bool {
        self.work.over_limit.contains(&app)
    }

    /// Such an app lacks only a device that is awake. The same limit applies.
    pub fn push_to_unmanaged(&mut self, app: AppId, now: BootTime) {
        if self.charge_push(app, self.work.kept_awake.get(&app).copied(), now) {
            self.keep_awake_for(app, self.work.push.grant, now);
        }
    }

    /// For as long as a grant of that length would last.
    pub fn keep_awake_for(&mut self, app: AppId, length: Duration, now: BootTime) {
        let until = now + length.min(self.controller.timing().max_temp_app_allowlist_duration_ms);
        let end = self.work.kept_awake.entry(app).or_default();
        *end = until.max(*end);
    }

    /// A push costs nothing while the app could fetch anyway.
    fn push_costs(&self, app: AppId) -> bool {
        self.controller.phase().is_idle() || self.standby.is_inactive(app)
    }

    /// False if the app cannot afford what a push adds to the time that it `has_until`.
    fn charge_push(&mut self, app: AppId, has_until: Option<BootTime>, now: BootTime) -> bool {
        if !self.push_costs(app) {
            return true;
        }
        let PushSettings { grant, most_per_hour } = self.work.push;
        let grant = grant.min(self.controller.timing().max_temp_app_allowlist_duration_ms);
        let added = (now + grant).since(has_until.unwrap_or(now).max(now));
        let recent = self.work.pushes.entry(app).or_default();
        let spent: Duration = recent.iter().map(|&(_, added)| added).sum();
        if spent + added > grant.saturating_mul(most_per_hour.try_into().unwrap_or(u32::MAX)) {
            return false;
        }
        match recent.back_mut() {
            // A flood takes no more memory than a trickle.
            Some((at, sum)) if *at + grant > now => *sum += added,
            _ => recent.push_back((now, added)),
        }
        true
    }

    pub(crate) fn advance_work(&mut self, now: BootTime) {
        let work = &mut self.work;
        work.reprieves.retain(|_, &mut end| end > now);
        work.pushes.retain(|_, recent| {
            recent.retain(|&(at, _)| at + HOUR > now);
            !recent.is_empty()
        });
        work.kept_awake.retain(|_, &mut end| end > now);
        for app in std::mem::take(&mut self.work.over_limit) {
            if self.controller.phase().is_window() {
                self.work.waiting_pushes.insert(app);
            } else if self.push_costs(app) {
                self.work.over_limit.insert(app);
            }
        }
        if self.controller.phase() != Phase::DeepIdle {
            // The window does not serve an app that is in standby.
            for app in std::mem::take(&mut self.work.waiting_pushes) {
                if self.standby.is_inactive(app) || self.controller.phase().is_idle() {
                    self.grant(app, self.work.push.grant, "push", now);
                }
            }
        }
        let holds_window = |job: &&Job| job.app.is_none_or(|app| !self.work.foreground.contains_key(&app));
        let is_working = self.work.jobs.iter().filter(holds_window).any(|&job| self.may_work(job));
        if std::mem::replace(&mut self.work.was_working, is_working) != is_working {
            self.controller.handle(Event::Work(is_working), now);
        }
        // As with a window, the device may sleep once the app has had a while and has gone quiet.
        let least = self.controller.timing().min_deep_maintenance_time;
        let quiet = self.controller.inputs().last_traffic.map(|at| at + QUIET_TIME).unwrap_or_default();
        let busy_until = |(app, start, end): (AppId, BootTime, BootTime)| {
            let has_job = self.work.jobs.contains(&Job { app: Some(app) });
            (app, if has_job { end } else { (start + least).max(quiet).min(end) })
        };
        let busy = self.standby.paroles().map(busy_until).filter(|&(_, until)| until > now);
        self.work.parole_is_busy = busy.max_by_key(|&(_, until)| until);
    }

    pub(crate) fn work_objects_to_sleep(&self) -> Option<Awake> {
        let reprieved = self.work.reprieves.keys().copied().filter(|_| self.defers());
        let paroled = self.work.parole_is_busy.map(|(app, _)| app);
        let working = reprieved.chain(paroled).chain(self.work.kept_awake.keys().copied()).next();
        self.foreground_app().map(Awake::Foreground).or(working.map(Awake::Working))
    }

    pub(crate) fn work_timers(&self) -> impl Iterator<Item = Timer> {
        let work = &self.work;
        let ends = work.foreground.values().flatten().chain(work.reprieves.values());
        let ends = ends.chain(work.kept_awake.values()).copied();
        ends.chain(work.parole_is_busy.map(|(_, until)| until)).map(Timer::lazy)
    }
}
