//! The alarms that get through idle: those of `clock` and `while-idle` apps.

use std::time::Duration;

use crate::followed_clocks::FollowedAlarm;
use crate::time::Timer;
use crate::{AlarmClass, AlarmHold, Allowance, AppId, Awake, BootTime, Objection, Policy};

/// How long before an alarm clock the device is awake and the app online.
pub const CLOCK_LEAD: Duration = Duration::from_secs(5);
/// How long that lasts after the alarm.
pub const CLOCK_HOLD: Duration = Duration::from_secs(5 * 60);
/// The least time between two alarms of a `while-idle` app in deep idle.
pub const WHILE_IDLE_INTERVAL: Duration = Duration::from_secs(15 * 60);
/// How long such an app may run and hold wakelocks for each.
pub const WHILE_IDLE_GRANT: Duration = Duration::from_secs(10);

/// The alarms of one `clock` or `while-idle` app.
#[derive(Clone, Debug)]
pub(crate) struct ExemptAlarms {
    pub class: AlarmClass,
    /// When its earliest pending alarm is due, or was due if it is being held.
    pub next: Option<BootTime>,
    /// For a clock, how long before and after `next` the device is awake.
    lead: Duration,
    hold: Duration,
    /// The last alarm that was given its time.
    served: Option<BootTime>,
    time_ends: Option<BootTime>,
    /// An alarm has come due without its time. A POSIX timer is then not pending, but its app is frozen.
    overdue: Option<BootTime>,
}

impl ExemptAlarms {
    pub fn new(class: AlarmClass) -> Self {
        Self {
            class,
            next: None,
            lead: CLOCK_LEAD,
            hold: CLOCK_HOLD,
            served: None,
            time_ends: None,
            overdue: None,
        }
    }

    /// Whether an alarm's time is running: the clock rings, or the `while-idle` app may work.
    pub fn has_time(&self) -> bool {
        self.time_ends.is_some()
    }

    /// The time of the alarm for which a clock rings.
    pub fn ring(&self) -> Option<BootTime> {
        self.served.filter(|_| self.class == AlarmClass::Clock && self.has_time())
    }

    pub fn resume_ring(&mut self, due: BootTime) {
        if self.class == AlarmClass::Clock && self.served < Some(due) {
            (self.served, self.time_ends) = (Some(due), Some(due + CLOCK_HOLD));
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
            AlarmClass::Clock => Some(due - self.lead),
            AlarmClass::WhileIdle if defers => Some(due.max(self.quota_returns())),
            _ => None,
        }
    }

    fn unserved(&self) -> Option<BootTime> {
        self.next.filter(|&due| Some(due) > self.served)
    }

    fn quota_returns(&self) -> BootTime {
        self.served.map_or(BootTime::BOOT, |served| served + WHILE_IDLE_INTERVAL)
    }

    pub fn timers(&self, defers: bool) -> impl Iterator<Item = Timer> {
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
            AlarmClass::Clock => (self.next.unwrap_or(now).max(now), self.hold),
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
            let armed = armed.map(|due| FollowedAlarm { due, lead: CLOCK_LEAD, hold: CLOCK_HOLD });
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

    /// When the device must be awake for the next alarm clock, even out of a sleep that the user asked for.
    pub fn alarm_clock_wake(&self, now: BootTime) -> Option<BootTime> {
        let clocks = self.alarms.values().filter(|alarms| alarms.class == AlarmClass::Clock);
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
            (app, unchanged.unwrap_or(ExemptAlarms::new(rule.alarms)))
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

    pub(crate) fn while_idle_objections(&self) -> impl Iterator<Item = Objection> {
        let working = self.alarms.iter().filter(|(_, it)| it.has_time() && it.class == AlarmClass::WhileIdle);
        working.map(|(&app, alarms)| Awake::Working(app, Allowance::WhileIdleAlarm).until(alarms.time_ends))
    }
}
