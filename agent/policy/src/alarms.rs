//! The alarms that get through idle: those of `clock`, `exact` and `while-idle` apps.

use std::time::Duration;

use crate::followed_clocks::FollowedAlarm;
use crate::time::Timer;
use crate::{AlarmClass, AlarmHold, Allowance, AppId, Awake, BootTime, Objection, Policy};

/// How long before an alarm clock the device is awake and the app online.
pub const CLOCK_LEAD: Duration = Duration::from_secs(5);
/// The default for [`AlarmSettings::ring_length`].
pub const CLOCK_HOLD: Duration = Duration::from_secs(5 * 60);
/// The default for [`AlarmSettings::while_idle_interval`].
pub const WHILE_IDLE_INTERVAL: Duration = Duration::from_secs(15 * 60);
/// How long such an app may run and hold wakelocks for each.
pub const WHILE_IDLE_GRANT: Duration = Duration::from_secs(10);
/// An `exact` app is free from this long before its alarm until this long after, and then has a turn.
const EXACT_LEAD: Duration = Duration::from_secs(1);
const EXACT_HOLD: Duration = Duration::from_secs(1);
/// Its time goes on in steps of this while processes are at work.
const STILL_AT_WORK: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AlarmSettings {
    /// How long after an alarm clock the device is awake and the app online.
    pub ring_length: Duration,
    /// The least time between two alarms of a `while-idle` app in deep idle.
    pub while_idle_interval: Duration,
}

impl Default for AlarmSettings {
    fn default() -> Self {
        Self { ring_length: CLOCK_HOLD, while_idle_interval: WHILE_IDLE_INTERVAL }
    }
}

/// The alarms of one `clock`, `exact` or `while-idle` app.
#[derive(Clone, Debug)]
pub(crate) struct ExemptAlarms {
    pub class: AlarmClass,
    /// When its earliest pending alarm is due, or was due if it is being held.
    pub next: Option<BootTime>,
    settings: AlarmSettings,
    /// For alarms that fire on time, how long before and after `next` the device is awake.
    lead: Duration,
    hold: Duration,
    /// The last alarm that was given its time.
    served: Option<BootTime>,
    time_ends: Option<BootTime>,
    /// An alarm has come due without its time. A POSIX timer is then not pending, but its app is frozen.
    overdue: Option<BootTime>,
}

impl ExemptAlarms {
    fn new(class: AlarmClass, settings: AlarmSettings) -> Self {
        Self {
            class,
            next: None,
            settings,
            lead: CLOCK_LEAD,
            hold: settings.ring_length,
            served: None,
            time_ends: None,
            overdue: None,
        }
    }

    /// Whether an alarm's time is running: the clock rings, or the app may work.
    pub fn has_time(&self) -> bool {
        self.time_ends.is_some()
    }

    /// The time of the alarm for which a clock rings.
    pub fn ring(&self) -> Option<BootTime> {
        self.served.filter(|_| self.class == AlarmClass::Clock && self.has_time())
    }

    pub fn resume_ring(&mut self, due: BootTime) {
        if self.class == AlarmClass::Clock && self.served < Some(due) {
            (self.served, self.time_ends) = (Some(due), Some(due + self.settings.ring_length));
        }
    }

    /// The ring may have begun a moment after `due`.
    pub fn end_ring(&mut self, due: BootTime) {
        if self.ring().is_some_and(|served| (due..due + self.lead).contains(&served)) {
            (self.served, self.time_ends) = (None, None);
        }
    }

    fn next_start(&self, defers: bool) -> Option<BootTime> {
        let due = self.overdue.or(self.unserved())?;
        match self.class {
            AlarmClass::Clock | AlarmClass::Exact => Some(due - self.lead),
            AlarmClass::WhileIdle if defers => Some(due.max(self.quota_returns())),
            _ => None,
        }
    }

    fn unserved(&self) -> Option<BootTime> {
        self.next.filter(|&due| Some(due) > self.served)
    }

    fn quota_returns(&self) -> BootTime {
        self.served.map_or(BootTime::BOOT, |served| served + self.settings.while_idle_interval)
    }

    fn timers(&self, defers: bool) -> impl Iterator<Item = Timer> {
        [self.next_start(defers).map(Timer::exact), self.time_ends.map(Timer::lazy)].into_iter().flatten()
    }

    pub fn advance(&mut self, defers: bool, now: BootTime) {
        self.time_ends = self.time_ends.filter(|&end| end > now);
        let waits = defers && self.class == AlarmClass::WhileIdle;
        self.overdue = self.overdue.or(self.unserved()).filter(|&due| waits && due <= now);
        if self.next_start(defers).is_none_or(|start| start > now) {
            return;
        }
        let (served, length) = match self.class {
            AlarmClass::Clock | AlarmClass::Exact => (self.next.unwrap_or(now).max(now), self.hold),
            _ => (now, WHILE_IDLE_GRANT),
        };
        self.overdue = None;
        self.served = Some(served);
        self.time_ends = Some(served + length);
    }

    /// Which of the app's alarms wait in an idle that ends at `window`.
    pub fn hold(&self, window: BootTime) -> Option<AlarmHold> {
        let after = self.served.filter(|_| self.class == AlarmClass::WhileIdle)?;
        Some(AlarmHold { after, until: self.quota_returns().min(window) })
    }
}

impl Policy {
    /// When the earliest pending alarm of each [tracked](crate::Restrictions::tracked) app is due, or was due
    /// if it is being held.
    pub fn observe_alarms(
        &mut self,
        next: impl IntoIterator<Item = (AppId, Option<BootTime>)>,
        now: BootTime,
    ) {
        // First with the alarms as they were known: one that has just fired is not pending any more.
        self.advance(now);
        let helped = self.helped_clocks.take_next_ring(now);
        for (app, due) in next {
            self.standby.set_next_alarm(app, due);
            let followed = self.followed_alarms(app, now);
            let Some(alarms) = self.alarms.get_mut(&app) else { continue };
            let is_clock = alarms.class == AlarmClass::Clock;
            let armed = due.into_iter().chain(helped.filter(|_| is_clock));
            let (lead, hold) =
                if is_clock { (CLOCK_LEAD, alarms.settings.ring_length) } else { (EXACT_LEAD, EXACT_HOLD) };
            let armed = armed.map(|due| FollowedAlarm { due, lead, hold });
            let followed = followed.into_iter().filter(|alarm| is_clock && Some(alarm.due) > alarms.served);
            let first = armed.chain(followed).min_by_key(|alarm| alarm.due);
            alarms.next = first.map(|alarm| alarm.due);
            first.into_iter().for_each(|alarm| (alarms.lead, alarms.hold) = (alarm.lead, alarm.hold));
        }
        self.find_alarm_clock();
    }

    /// Without one, the system's alarms are left alone.
    pub fn has_clock(&self) -> bool {
        self.alarms.values().any(|alarms| alarms.class == AlarmClass::Clock)
    }

    pub fn is_clock(&self, app: AppId) -> bool {
        self.rule_of(app).alarms == AlarmClass::Clock
    }

    /// When the device must be awake for the next alarm that fires on time, even out of a sleep that the user
    /// asked for.
    pub fn alarm_clock_wake(&self, now: BootTime) -> Option<BootTime> {
        let clocks = self.alarms.values().filter(|alarms| alarms.class != AlarmClass::WhileIdle);
        clocks.filter_map(|alarms| Some(alarms.next? - alarms.lead)).min().filter(|&wake| wake > now)
    }

    /// The app whose alarm clock is ringing.
    pub fn ringing(&self) -> Option<AppId> {
        self.rings().map(|(app, _)| app).next()
    }

    /// Every clock that rings or is about to, with the time of its alarm.
    pub fn rings(&self) -> impl Iterator<Item = (AppId, BootTime)> {
        self.alarms.iter().filter_map(|(&app, alarms)| Some((app, alarms.ring()?)))
    }

    /// Goes on with a ring that an earlier agent began. Doing so again changes nothing.
    pub fn resume_ring(&mut self, app: AppId, due: BootTime) {
        self.alarms.entry(app).and_modify(|alarms| alarms.resume_ring(due));
    }

    pub(crate) fn track_exempt_alarms(&mut self) {
        let mut known = std::mem::take(&mut self.alarms);
        let exempt = self.apps().iter().filter(|(_, rule)| rule.alarms != AlarmClass::Deferred);
        let alarms = exempt.map(|(&app, rule)| {
            let unchanged = known.remove(&app).filter(|alarms| alarms.class == rule.alarms);
            let settings = self.settings.alarms;
            (app, ExemptAlarms { settings, ..unchanged.unwrap_or(ExemptAlarms::new(rule.alarms, settings)) })
        });
        self.alarms = alarms.collect();
        if !self.has_clock() {
            self.helped_clocks = Default::default();
        }
        self.find_alarm_clock();
    }

    pub(crate) fn advance_alarms(&mut self, now: BootTime) {
        let defers = self.defers();
        for alarms in self.alarms.values_mut() {
            // Offline there is no turn, and the app may still have its reading to take.
            if alarms.class == AlarmClass::Exact && self.pacing.is_settling() {
                alarms.time_ends =
                    alarms.time_ends.map(|end| if end <= now { now + STILL_AT_WORK } else { end });
            }
            alarms.advance(defers, now);
            // An alarm clock that has rung must not keep the device out of deep idle.
            alarms.next.take_if(|due| alarms.class == AlarmClass::Clock && *due <= now);
        }
        self.find_alarm_clock();
    }

    fn find_alarm_clock(&mut self) {
        let clocks = self.alarms.values().filter(|alarms| alarms.class == AlarmClass::Clock);
        self.controller.set_alarm_clock(clocks.filter_map(|alarms| alarms.next).min());
    }

    /// The `exact` apps whose alarm is about to fire, or has just fired.
    pub fn apps_with_exact_alarm(&self) -> impl Iterator<Item = AppId> {
        let exact = self.alarms.iter().filter(|(_, it)| it.class == AlarmClass::Exact);
        exact.filter(|(_, alarms)| alarms.has_time()).map(|(&app, _)| app)
    }

    /// From when the device must be awake for each app's next `exact` alarm, so that the link is up by then.
    fn exact_wakes(&self) -> impl Iterator<Item = (AppId, BootTime)> {
        let exact = self.alarms.iter().filter(|(_, it)| it.class == AlarmClass::Exact);
        exact.filter_map(|(&app, alarms)| {
            let start = alarms.next_start(true)?;
            // Only a sleep shows what the link takes, so the guess must leave room for one.
            let last = alarms.served.filter(|_| !self.controller.has_resumed());
            let room = last.map_or(Duration::MAX, |last| start.since(last) / 2);
            Some((app, start - self.controller.link_lead().min(room)))
        })
    }

    /// The apps for whose `exact` alarm the device is awake.
    pub fn awake_for_exact_alarms(&self) -> impl Iterator<Item = AppId> {
        let coming = self.exact_wakes().filter(|&(_, wake)| wake <= self.advanced).map(|(app, _)| app);
        coming.chain(self.apps_with_exact_alarm())
    }

    pub(crate) fn alarm_timers(&self) -> impl Iterator<Item = Timer> {
        let wakes = self.exact_wakes().map(|(_, wake)| wake).filter(|&wake| wake > self.advanced);
        self.alarms.values().flat_map(|alarms| alarms.timers(self.defers())).chain(wakes.map(Timer::exact))
    }

    pub(crate) fn alarm_objections(&self) -> impl Iterator<Item = Objection> {
        let working = self.alarms.iter().filter(|(_, it)| it.has_time() && it.class == AlarmClass::WhileIdle);
        working
            .map(|(&app, alarms)| Awake::Working(app, Allowance::WhileIdleAlarm).until(alarms.time_ends))
            .chain(self.awake_for_exact_alarms().map(|app| Awake::ExactAlarm(app).until(None)))
    }
}
