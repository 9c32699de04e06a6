//! The clocks that set no wake alarm, and whose alarms a session's helper reads instead.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::{AppId, BootTime, CLOCK_LEAD, Desktop, Policy};

/// A clock that is not running is started this long before its alarm.
pub const TIME_TO_START_CLOCK: Duration = Duration::from_secs(45);
/// An alarm that has not rung this long after its time is missed.
const LATEST_RING: Duration = Duration::from_secs(60);
/// Any helper can name a length.
const LONGEST_RING: Duration = Duration::from_secs(3600);
/// The two clocks are not read at one instant, and an alarm must not seem to move.
const JITTER: Duration = Duration::from_millis(100);

/// Its times are on the wall clock, since 1970.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FollowedClock {
    /// Each with how long it rings. One stays listed until it is stopped or snoozed.
    pub alarms: BTreeSet<(Duration, Duration)>,
    pub is_running: bool,
    /// A timer of its own is running, on a clock that would stop in sleep.
    pub counts_down: bool,
    pub last_rang: Option<Duration>,
}

/// Why an alarm will not wake the device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AlarmProblem {
    Observing,
    NoWakeTimer,
    NotAClock(AppId),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct FollowedAlarm {
    pub due: BootTime,
    pub lead: Duration,
    pub hold: Duration,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Rings {
    wall_clock_at_boot: Duration,
    /// The alarms up to here have been looked at.
    checked: BootTime,
    /// These have come due, and their clocks have not been heard yet.
    awaited: Vec<(AppId, BootTime)>,
    missed: (u64, Option<AppId>),
}

impl Policy {
    pub(crate) fn set_wall_clock(&mut self, at_boot: Duration) {
        if at_boot.abs_diff(self.followed.wall_clock_at_boot) > JITTER {
            self.followed.wall_clock_at_boot = at_boot;
        }
    }

    pub fn follows_clock(&self, app: AppId) -> bool {
        self.followed_clocks().any(|(other, _)| other == app)
    }

    /// How many alarms have passed with no ring since the start, and whose the last was.
    pub fn missed_alarms(&self) -> (u64, Option<AppId>) {
        self.followed.missed
    }

    pub(crate) fn followed_clocks(&self) -> impl Iterator<Item = (AppId, &FollowedClock)> {
        self.desktops().flat_map(|desktop| &desktop.clocks).map(|(&app, clock)| (app, clock))
    }

    fn boot_time_of(&self, wall: Duration) -> BootTime {
        BootTime::after_boot(wall.saturating_sub(self.followed.wall_clock_at_boot))
    }

    fn alarms_of(&self, clock: &FollowedClock) -> impl Iterator<Item = FollowedAlarm> {
        let lead = if clock.is_running { CLOCK_LEAD } else { TIME_TO_START_CLOCK };
        clock.alarms.iter().map(move |&(wall, length)| FollowedAlarm {
            due: self.boot_time_of(wall),
            lead,
            hold: length.min(LONGEST_RING).max(self.settings.alarms.ring_length),
        })
    }

    /// The app's alarms that are to come, or may still be ringing.
    pub(crate) fn followed_alarms(&self, app: AppId, now: BootTime) -> Vec<FollowedAlarm> {
        let own = self.followed_clocks().filter(|&(other, _)| other == app);
        own.flat_map(|(_, clock)| self.alarms_of(clock))
            .filter(|alarm| now < alarm.due + alarm.hold)
            .collect()
    }

    /// An alarm that is no longer listed has been stopped, snoozed or switched off.
    pub(crate) fn end_withdrawn_rings(&mut self, before: &Desktop, after: &Desktop) {
        for (app, (old, new)) in
            before.clocks.iter().filter_map(|(app, old)| Some((app, (old, after.clocks.get(app)?))))
        {
            for &(wall, _) in old.alarms.difference(&new.alarms) {
                let due = self.boot_time_of(wall);
                self.alarms.entry(*app).and_modify(|alarms| alarms.end_ring(due));
            }
        }
    }

    pub(crate) fn find_missed_alarms(&mut self, now: BootTime) {
        let checked = std::mem::replace(&mut self.followed.checked, now);
        let mut awaited = std::mem::take(&mut self.followed.awaited);
        for (app, clock) in self.followed_clocks() {
            let dues = self.alarms_of(clock).map(|alarm| alarm.due);
            awaited.extend(dues.filter(|&due| checked < due && due <= now).map(|due| (app, due)));
            let rang = clock.last_rang.map(|wall| self.boot_time_of(wall) + JITTER);
            awaited.retain(|&(other, due)| {
                other != app || rang.is_none_or(|rang| !(due..due + LATEST_RING).contains(&rang))
            });
        }
        // With its helper gone, nobody can tell.
        awaited.retain(|&(app, _)| self.follows_clock(app));
        for (app, _) in awaited.extract_if(.., |&mut (_, due)| now >= due + LATEST_RING) {
            self.followed.missed = (self.followed.missed.0 + 1, Some(app));
        }
        self.followed.awaited = awaited;
    }

    /// A user who quits a clock that rings wants it silent.
    pub(crate) fn clock_to_start(&self, desktop: &Desktop, now: BootTime) -> Option<AppId> {
        let has_yet_to_ring = |clock: &FollowedClock, due: BootTime| {
            let is_listed =
                self.alarms_of(clock).any(|alarm| alarm.due <= due && now < alarm.due + alarm.hold);
            is_listed && clock.last_rang.is_none_or(|wall| self.boot_time_of(wall) + JITTER < due)
        };
        let must_start = |&(app, due): &(AppId, BootTime)| {
            desktop.clocks.get(&app).is_some_and(|clock| !clock.is_running && has_yet_to_ring(clock, due))
        };
        self.rings().find(must_start).map(|(app, _)| app).filter(|_| self.guards_calls_and_clocks())
    }

    pub fn alarm_problem(&self, desktop: &Desktop, now: BootTime) -> Option<AlarmProblem> {
        let is_set =
            |(_, clock): &(&AppId, &FollowedClock)| self.alarms_of(clock).any(|alarm| alarm.due > now);
        let (&app, _) = desktop.clocks.iter().find(is_set)?;
        ((!self.guards_calls_and_clocks()).then_some(AlarmProblem::Observing))
            .or((!self.is_clock(app)).then_some(AlarmProblem::NotAClock(app)))
            .or((!self.conditions_that_count().timer_wakes).then_some(AlarmProblem::NoWakeTimer))
    }
}
