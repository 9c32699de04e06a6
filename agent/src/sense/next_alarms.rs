//! Finds the next alarm of each `clock`, `exact` and `while-idle` app, from all the places that know of one.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dozed_policy::{AppId, BootTime};
use dozed_sys::kernel::clock::{self, AlarmClock};

use super::Enforced;
use super::alarms::{self, AlarmHolders, LEAST_STEP};
use super::reports::Reports;
use crate::apps::units::Units;

#[derive(Default)]
pub struct NextAlarms {
    pub apps: BTreeSet<AppId>,
    /// For alarms that are older than the tracking, and whose expiry the kernel does not show.
    guesses: Vec<(u32, BootTime)>,
    /// The apps to guess for, although they are tracked already.
    doubtful: BTreeSet<AppId>,
    /// The cgroups of the tracked apps. Until the kernel side knew one, its alarms counted as its UID's.
    cgroups: BTreeSet<(AppId, u64)>,
    last: Forecast,
}

/// Each app's next alarm, as one pass saw it.
#[derive(Default)]
struct Forecast {
    next: BTreeMap<AppId, BootTime>,
    wall_clock_at_boot: Duration,
}

impl Forecast {
    /// The apps whose alarm has fired before its time, because the wall clock has been set past it.
    fn stepped_over(&self, later: &Self, now: BootTime) -> Vec<AppId> {
        let step = later.wall_clock_at_boot.saturating_sub(self.wall_clock_at_boot);
        let has_fired = |&(app, &due): &(&AppId, &BootTime)| {
            step >= LEAST_STEP && due <= now + step && later.next.get(app) != Some(&due)
        };
        self.next.iter().filter(has_fired).map(|(&app, _)| app).collect()
    }
}

impl NextAlarms {
    /// Whether there is no need to [`Self::follow`] them.
    pub fn follows(&self, apps: &BTreeSet<AppId>, units: &Units) -> bool {
        *apps == self.apps
            && self.doubtful.is_empty()
            && cgroups_of(apps, units).all(|it| self.cgroups.contains(&it))
    }

    /// For an app that has gained a process with an alarm which was set under another UID.
    pub fn guess_again_for(&mut self, app: AppId) {
        self.doubtful.extend(self.apps.contains(&app).then_some(app));
    }

    /// Call this once the kernel side tracks `apps`.
    pub fn follow(
        &mut self,
        apps: BTreeSet<AppId>,
        units: &Units,
        reports: Option<&Reports>,
        holders: &mut AlarmHolders,
        own_timer: Option<BootTime>,
    ) {
        holders.scan_all();
        let timers = holders
            .read()
            .into_iter()
            .filter_map(|found| Some(found.timer.clock.boot_time_of(found.timer.expiry?.earliest)));
        let known: Vec<BootTime> =
            timers.chain(own_timer).chain(traced(reports).map(|(_, due)| due)).collect();
        let before = std::mem::replace(&mut self.cgroups, cgroups_of(&apps, units).collect());
        let mut unknown = &(&apps - &self.apps) | &(&std::mem::take(&mut self.doubtful) & &apps);
        unknown.extend(self.cgroups.difference(&before).map(|&(app, _)| app));
        self.guesses.retain(|&(uid, _)| apps.contains(&AppId { number: uid }));
        self.guesses.extend(alarms::guess_older(&unknown, units, &known));
        self.guesses.sort();
        self.guesses
            .dedup_by(|later, first| later.0 == first.0 && later.1.since(first.1) < alarms::TOLERANCE);
        self.apps = apps;
    }

    /// For when the kernel side has missed an alarm. The next [`Self::follow`] guesses anew.
    pub fn start_over(&mut self, enforced: &dyn Enforced) {
        self.apps.clear();
        // A frozen app's sleep is not pending, and would not be found again.
        self.guesses.retain(|&(app, _)| enforced.frozen().contains_key(&app));
    }

    pub fn read(
        &mut self,
        reports: Option<&Reports>,
        holders: &mut AlarmHolders,
        enforced: &dyn Enforced,
        units: &Units,
    ) -> BTreeMap<AppId, BootTime> {
        let mut next = BTreeMap::new();
        if self.apps.is_empty() {
            return next;
        }
        let now = clock::now();
        self.guesses.retain(|&(_, due)| due > now);
        let pending = traced(reports).filter(|&(_, due)| due > now).chain(self.guesses.iter().copied());
        let timers = holders.read().into_iter();
        let timers = timers.filter_map(|found| {
            Some((units.owner(&found.process).number, enforced.wanted_expiry(&found.timer)?))
        });
        for (uid, due) in pending.chain(timers).chain(enforced.stopped_alarms()) {
            next.entry(AppId { number: uid })
                .and_modify(|first: &mut BootTime| *first = due.min(*first))
                .or_insert(due);
        }
        let wall_clock_at_boot = AlarmClock::Realtime.time_at(BootTime::BOOT);
        let before = std::mem::replace(&mut self.last, Forecast { next: next.clone(), wall_clock_at_boot });
        next.extend(before.stepped_over(&self.last, now).into_iter().map(|app| (app, now)));
        if before.wall_clock_at_boot.abs_diff(wall_clock_at_boot) >= LEAST_STEP {
            // A guess may be of an alarm on the wall clock, which has moved with it.
            self.doubtful.extend(self.guesses.iter().map(|&(number, _)| AppId { number }));
        }
        next
    }
}

fn cgroups_of(apps: &BTreeSet<AppId>, units: &Units) -> impl Iterator<Item = (AppId, u64)> {
    let tracked = units.named().filter(|unit| apps.contains(&unit.app));
    tracked.flat_map(|unit| unit.cgroups.iter().map(|&id| (unit.app, id)))
}

fn traced(reports: Option<&Reports>) -> impl Iterator<Item = (u32, BootTime)> {
    reports.into_iter().flat_map(Reports::alarms).map(|alarm| (alarm.app, alarms::due(&alarm)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_alarm_that_has_gone_with_a_step_past_it_has_fired() {
        let at = |second| BootTime::after_boot(Duration::from_secs(second));
        let forecast = |due: Option<u64>, wall_clock| Forecast {
            next: due.map(|due| (AppId { number: 1506 }, at(due))).into_iter().collect(),
            wall_clock_at_boot: Duration::from_secs(wall_clock),
        };
        let has_fired = |later| !forecast(Some(700), 5000).stepped_over(&later, at(100)).is_empty();
        assert!(has_fired(forecast(None, 5600)) && has_fired(forecast(Some(80_000), 5600)));
        assert!(!has_fired(forecast(Some(700), 5600)), "it does not go by the wall clock");
        assert!([5599, 5000, 4000].into_iter().all(|wall_clock| !has_fired(forecast(None, wall_clock))));
    }
}
