//! App Standby: an app that goes unused sinks through buckets, with ever fewer alarms and at last no network.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::quota::Quota;
use crate::time::Timer;
use crate::{AlarmHold, AppId, BootTime, StandbyPause, Timing};

/// How long a notification that was seen keeps its app active.
const NOTIFICATION_HOLD: Duration = Duration::from_secs(12 * 3600);
/// Beyond this, those that were used longest ago are forgotten.
const MOST_APPS: usize = 1024;

/// By Android's numbers. The higher, the less an app may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bucket(pub u8);

impl Bucket {
    pub const EXEMPTED: Self = Self(5);
    pub const ACTIVE: Self = Self(10);
    pub const WORKING_SET: Self = Self(20);
    pub const FREQUENT: Self = Self(30);
    pub const RARE: Self = Self(40);
    pub const RESTRICTED: Self = Self(45);
    pub const NEVER: Self = Self(50);

    /// How many alarms may fire in what time. `None` is any number.
    fn quota(self) -> Option<(usize, Duration)> {
        const HOUR: Duration = Duration::from_secs(3600);
        let quotas = [(Self::NEVER, 0, HOUR), (Self::RESTRICTED, 1, HOUR * 24), (Self::RARE, 1, HOUR)];
        let quotas = quotas.into_iter().chain([(Self::FREQUENT, 2, HOUR), (Self::WORKING_SET, 10, HOUR)]);
        quotas.filter(|&(from, ..)| self >= from).map(|(_, count, period)| (count, period)).next()
    }
}

/// They stop while the agent does not run, since no use can be seen then.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Clocks {
    /// Leaves out time in Doze.
    pub elapsed: Duration,
    pub screen_on: Duration,
    pub total: Duration,
}

/// What is stored of an app.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub last_used: Clocks,
    /// Set by hand. It lasts until the app is used.
    pub forced: Option<Bucket>,
    /// Both on the total clock.
    pub active_until: Duration,
    pub next_parole: Option<Duration>,
}

/// An app that standby applies to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Subject {
    pub is_running: bool,
    /// The user may be working in it whenever the screen is lit.
    pub may_be_in_front: bool,
    /// It is in the restricted bucket whenever it is not in use.
    pub is_pinned: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Conditions {
    pub dozing: bool,
    pub defers: bool,
    pub lit: bool,
    pub locked: bool,
    pub charging: bool,
    pub paused: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Standby {
    clocks: Clocks,
    usage: BTreeMap<AppId, Usage>,
    subjects: BTreeMap<AppId, Subject>,
    /// Whether a shell says which app is in front. Without one, no guess restricts an app on a lit screen.
    sees_use: bool,
    unseen_notifications: BTreeSet<AppId>,
    ticked: Option<BootTime>,
    conditions: Conditions,
    buckets: BTreeMap<AppId, Bucket>,
    /// With when each began and ends.
    paroles: BTreeMap<AppId, (BootTime, BootTime)>,
    quotas: BTreeMap<AppId, Quota>,
}

impl Standby {
    pub fn clocks(&self) -> Clocks {
        self.clocks
    }

    pub fn usage(&self) -> &BTreeMap<AppId, Usage> {
        &self.usage
    }

    pub(crate) fn restore(&mut self, clocks: Clocks, usage: BTreeMap<AppId, Usage>) {
        (self.clocks, self.usage) = (clocks, usage);
    }

    pub(crate) fn follow(&mut self, mut subjects: BTreeMap<AppId, Subject>, sees_use: bool) {
        let has_ended =
            |app: &AppId| app.is_uid() || subjects.get(app).is_none_or(|subject| !subject.is_running);
        let mut by_age: Vec<AppId> = self.usage.keys().copied().filter(has_ended).collect();
        by_age.sort_by_key(|app| self.usage[app].last_used.total);
        for app in by_age.iter().take(self.usage.len().saturating_sub(MOST_APPS)) {
            self.usage.remove(app);
            subjects.remove(app);
        }
        (self.subjects, self.sees_use) = (subjects, sees_use);
    }

    pub(crate) fn used(&mut self, app: AppId, now: BootTime) {
        self.tick(now);
        self.usage.insert(app, Usage { last_used: self.clocks, ..Usage::default() });
    }

    /// Foreground work is use, but is no reason to begin to follow an app.
    pub(crate) fn worked(&mut self, app: AppId, now: BootTime) {
        if self.usage.contains_key(&app) {
            self.used(app, now);
        }
    }

    pub(crate) fn notified(&mut self, app: AppId) {
        self.unseen_notifications.extend(self.bucket(app).map(|_| app));
    }

    /// Their apps' clocks go on running.
    fn see_notifications(&mut self, now: BootTime) {
        for app in std::mem::take(&mut self.unseen_notifications) {
            if self.bucket(app).is_some() {
                let (usage, clocks) = self.usage_of(app, now);
                (usage.forced, usage.active_until) = (None, clocks.total.saturating_add(NOTIFICATION_HOLD));
            }
        }
    }

    pub(crate) fn force(&mut self, app: AppId, bucket: Bucket, now: BootTime) {
        self.usage_of(app, now).0.forced = Some(bucket);
    }

    fn usage_of(&mut self, app: AppId, now: BootTime) -> (&mut Usage, Clocks) {
        self.tick(now);
        (self.usage.entry(app).or_insert(Usage { last_used: self.clocks, ..Usage::default() }), self.clocks)
    }

    /// A panel can show as lit all through a sleep. Call this before the time is counted.
    pub(crate) fn slept(&mut self, length: Duration, now: BootTime) {
        let before = self.clocks.screen_on;
        self.tick(now);
        self.clocks.screen_on = self.clocks.screen_on.saturating_sub(length).max(before);
    }

    fn tick(&mut self, now: BootTime) {
        let passed = now.since(self.ticked.replace(now).unwrap_or(now));
        let add = |clock: &mut Duration, runs: bool| *clock = clock.saturating_add(passed * u32::from(runs));
        add(&mut self.clocks.total, true);
        add(&mut self.clocks.elapsed, !self.conditions.dozing);
        add(&mut self.clocks.screen_on, self.conditions.lit && !self.conditions.dozing);
    }

    /// `None` for an app that standby does not apply to.
    pub fn bucket(&self, app: AppId) -> Option<Bucket> {
        self.buckets.get(&app).copied()
    }

    pub(crate) fn advance(&mut self, conditions: Conditions, timing: &Timing, now: BootTime) {
        self.tick(now);
        self.conditions = conditions;
        if conditions.lit && !conditions.locked {
            self.see_notifications(now);
        }
        self.buckets.clear();
        let clocks = self.clocks;
        for (&app, subject) in &self.subjects {
            let usage = self.usage.entry(app).or_insert(Usage { last_used: clocks, ..Usage::default() });
            let is_in_use = conditions.lit && subject.may_be_in_front;
            if is_in_use {
                usage.last_used = clocks;
            }
            let best = if subject.is_pinned && !is_in_use { Bucket::RESTRICTED } else { Bucket::ACTIVE };
            let bucket = usage.bucket(clocks, timing).max(best);
            self.buckets.insert(app, bucket);
            if usage.take_parole(bucket, clocks.total, timing) {
                self.paroles.insert(app, (now, now + timing.parole_duration));
            }
        }
        let buckets = &self.buckets;
        self.paroles.retain(|app, &mut (_, end)| end > now && buckets.get(app) >= Some(&Bucket::RARE));
        let is_rationed = |app: &AppId| {
            buckets.get(app).is_some_and(|bucket| bucket.quota().is_some()) && self.subjects[app].is_running
        };
        self.quotas.retain(|app, _| is_rationed(app));
        for app in buckets.keys().copied().filter(is_rationed).collect::<Vec<_>>() {
            let allowance = self.allowance(app);
            // In deep idle the alarm waits, and so has not fired.
            let is_free = !conditions.defers || self.paroles.contains_key(&app);
            self.quotas.entry(app).or_default().advance(allowance, is_free, now);
        }
    }

    pub(crate) fn pause(&self, app: AppId) -> Option<StandbyPause> {
        let is_a_guess = self.conditions.lit && !self.sees_use && self.usage.get(&app)?.forced.is_none();
        (self.is_paroled(app).then_some(StandbyPause::Parole))
            .or(self.conditions.charging.then_some(StandbyPause::Charging))
            .or(self.conditions.paused.then_some(StandbyPause::DozePaused))
            .or(is_a_guess.then_some(StandbyPause::ScreenOn))
    }

    /// The app's bucket, if it has any effect now.
    fn in_force(&self, app: AppId) -> Option<Bucket> {
        self.bucket(app).filter(|_| self.pause(app).is_none())
    }

    pub(crate) fn allowance(&self, app: AppId) -> Option<(usize, Duration)> {
        self.in_force(app)?.quota()
    }

    /// Android's "idle": the app has no network, and its jobs wait.
    pub fn is_inactive(&self, app: AppId) -> bool {
        self.in_force(app) >= Some(Bucket::RARE)
    }

    pub fn is_paroled(&self, app: AppId) -> bool {
        self.paroles.contains_key(&app)
    }

    /// The running apps that are on parole, with when it began and ends.
    pub fn paroles(&self) -> impl Iterator<Item = (AppId, BootTime, BootTime)> {
        let running = self.paroles.iter().filter(|(app, _)| self.is_running(app));
        running.map(|(&app, &(start, end))| (app, start, end))
    }

    fn is_running(&self, app: &AppId) -> bool {
        self.subjects.get(app).is_some_and(|subject| subject.is_running)
    }

    pub(crate) fn next_parole(&self, app: AppId) -> Option<BootTime> {
        Some(self.ticked? + self.usage.get(&app)?.next_parole?.saturating_sub(self.clocks.total))
    }

    pub(crate) fn alarm_hold(&self, app: AppId) -> Option<AlarmHold> {
        let parole = self.next_parole(app);
        let hold = match self.allowance(app)? {
            (0, _) => AlarmHold { after: BootTime::BOOT, until: parole? },
            allowance => self.quotas.get(&app)?.hold(allowance)?,
        };
        Some(AlarmHold { until: hold.until.min(parole.unwrap_or(hold.until)), ..hold })
    }

    /// The apps that may be restricted in some way.
    pub(crate) fn below_active(&self) -> impl Iterator<Item = AppId> {
        self.buckets.iter().filter(|(_, bucket)| **bucket > Bucket::ACTIVE).map(|(&app, _)| app)
    }

    pub(crate) fn rationed(&self) -> impl Iterator<Item = AppId> {
        self.quotas.keys().copied()
    }

    pub(crate) fn set_next_alarm(&mut self, app: AppId, due: Option<BootTime>) {
        self.quotas.entry(app).and_modify(|quota| quota.next = due);
    }

    /// A held alarm fires by itself, so only a parole is worth a wake-up.
    pub(crate) fn timers(&self) -> impl Iterator<Item = Timer> {
        let running = self.below_active().filter(|app| self.is_running(app) && !self.conditions.charging);
        let starts = running.filter_map(|app| self.next_parole(app)).map(Timer::exact);
        let holds =
            self.rationed().filter_map(|app| self.alarm_hold(app)).map(|hold| Timer::lazy(hold.until));
        starts.chain(holds).chain(self.paroles().map(|(.., end)| Timer::lazy(end)))
    }
}

impl Usage {
    /// The worst bucket for which both times are reached.
    fn bucket(&self, clocks: Clocks, timing: &Timing) -> Bucket {
        let elapsed = clocks.elapsed.saturating_sub(self.last_used.elapsed);
        let screen_on = clocks.screen_on.saturating_sub(self.last_used.screen_on);
        let thresholds = [
            (Bucket::RESTRICTED, timing.elapsed_threshold_restricted, timing.screen_threshold_restricted),
            (Bucket::RARE, timing.elapsed_threshold_rare, timing.screen_threshold_rare),
            (Bucket::FREQUENT, timing.elapsed_threshold_frequent, timing.screen_threshold_frequent),
            (Bucket::WORKING_SET, timing.elapsed_threshold_working_set, timing.screen_threshold_working_set),
        ];
        let reached = thresholds
            .into_iter()
            .find(|&(_, by_time, by_screen)| elapsed >= by_time && screen_on >= by_screen);
        let by_age = reached.filter(|_| clocks.total >= self.active_until).map(|(bucket, ..)| bucket);
        self.forced.or(by_age).unwrap_or(Bucket::ACTIVE)
    }

    /// Whether a parole begins now. One that was slept through is not lost.
    fn take_parole(&mut self, bucket: Bucket, total: Duration, timing: &Timing) -> bool {
        let next = total.saturating_add(timing.parole_interval);
        let due = self.next_parole.unwrap_or(next).min(next);
        self.next_parole = (bucket >= Bucket::RARE).then_some(if due <= total { next } else { due });
        bucket >= Bucket::RARE && due <= total
    }
}
