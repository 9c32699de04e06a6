//! Moves timerfd wake alarms to the next window, and back.
//!
//! A timer is never disarmed. It is moved to just after the window opens, and the agent puts it
//! back first, so it fires once and keeps its phase. Without the agent it still fires.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::Duration;

use dozed_policy::{AlarmHold, AppId, BootTime};
use dozed_sys::kernel::clock::{self, AlarmClock};
use dozed_sys::kernel::syscalls;
use dozed_sys::kernel::timer_list::pending_alarms;
use dozed_sys::kernel::timerfd::{self, AlarmTimer, Expiry, PRECISION};
use rustix::time::timerfd_gettime;

use super::Wanted;
use super::journal::{Journal, MovedAlarm};
use crate::sense::alarms::{AlarmHolders, HeldTimer, LEAST_STEP};
use crate::sense::pending_alarms::{round_time, with_other_alarms};

/// How long after the window opens a moved alarm fires by itself.
const MARGIN: Duration = Duration::from_secs(3);
/// The distance between the times that alarms are moved to.
const SPACING: Duration = PRECISION.saturating_mul(4);
/// An alarm this close could fire while it is being moved, and then again. It is left to fire.
const TOO_CLOSE: Duration = Duration::from_millis(2);
/// More than this many are left to fire.
const MAX_MOVED: usize = 4096;
/// In one pass, since each reads `/proc/timer_list`. The others are left where they are until the next.
const MOST_TRIALS: usize = 8;
/// All moved alarms lie within this of the window. One that does not is moved again.
const REACH: Duration = MARGIN.saturating_add(SPACING.saturating_mul(2 * MAX_MOVED as u32));

impl MovedAlarm {
    /// Whether `timer` is this periodic alarm, which fired there and has run out of phase since.
    fn ran_on_as(&self, timer: &AlarmTimer) -> bool {
        let in_step =
            |expiry: Expiry| expiry.may_be(last_period(self.moved_to, self.interval, expiry.latest));
        self.is_like(timer) && timer.expiry.is_some_and(in_step)
    }

    /// Once an alarm has come due, setting the clock back does not undo that.
    fn follow_wall_clock(&mut self) {
        let due = due_after_boot(self.clock, self.due);
        let Some((before, after)) = self.due_after_boot.zip(due) else { return };
        let (now, wall_clock) = (clock::now().since_boot(), self.clock.now());
        if before <= now && self.due > wall_clock && after >= before + LEAST_STEP {
            let ahead = (self.due - wall_clock).as_nanos().checked_rem(self.interval.as_nanos());
            let behind =
                ahead.map_or(Duration::ZERO, |ahead| self.interval - Duration::from_nanos(ahead as u64));
            self.due = wall_clock.saturating_sub(behind);
        }
        if after.abs_diff(before) >= LEAST_STEP {
            self.due_after_boot = due_after_boot(self.clock, self.due);
        }
    }

    fn is_like(&self, timer: &AlarmTimer) -> bool {
        self.clock == timer.clock && self.interval == timer.interval
    }
}

fn due_after_boot(clock: AlarmClock, due: Duration) -> Option<Duration> {
    (clock == AlarmClock::Realtime).then(|| clock.boot_time_of(due).since_boot())
}

/// The entry of a timer that still waits where it was moved to.
fn waiting_as<'a>(known: &'a [MovedAlarm], timer: &AlarmTimer) -> Option<&'a MovedAlarm> {
    let expiry = timer.expiry?;
    let from = known.partition_point(|moved| moved.moved_to < expiry.earliest);
    known[from..].iter().take_while(|moved| expiry.may_be(moved.moved_to)).find(|moved| moved.is_like(timer))
}

/// The apps of the entries that have a timer waiting, by the times that they were moved to.
fn still_waiting(journal: &Journal, timers: &[HeldTimer]) -> BTreeMap<Duration, u32> {
    let entries = timers.iter().filter_map(|found| waiting_as(&journal.entries.alarms, &found.timer));
    entries.map(|moved| (moved.moved_to, moved.app)).collect()
}

/// The last of `first`, `first + interval`, … that is not after `limit`, or else `first`.
fn last_period(first: Duration, interval: Duration, limit: Duration) -> Duration {
    let into_period = limit.saturating_sub(first).as_nanos().checked_rem(interval.as_nanos());
    match into_period.and_then(|nanos| u64::try_from(nanos).ok()) {
        Some(nanos) if limit > first => limit - Duration::from_nanos(nanos),
        _ => first,
    }
}

/// When the app wants a timer to fire, wherever it has been moved to.
pub fn wanted(journal: &Journal, timer: &AlarmTimer) -> Option<BootTime> {
    let moved = waiting_as(&journal.entries.alarms, timer);
    Some(timer.clock.boot_time_of(moved.map_or(timer.expiry?.earliest, |moved| moved.due)))
}

/// The app of each alarm that is waiting.
pub fn owners_of_waiting(journal: &Journal, holders: &mut AlarmHolders) -> Vec<u32> {
    let timers = if journal.entries.alarms.is_empty() { Vec::new() } else { holders.read() };
    still_waiting(journal, &timers).into_values().collect()
}

/// Whether one of `timers` should wait for the window, and is still where its app set it.
pub fn any_unmoved(journal: &Journal, timers: &[HeldTimer], wanted: &Wanted) -> bool {
    timers.iter().any(|HeldTimer { process, timer, .. }| {
        let hold = wanted.on_process(process).alarms.zip(timer.expiry);
        hold.is_some_and(|(hold, expiry)| hold.holds(timer.clock.boot_time_of(expiry.latest)))
            && waiting_as(&journal.entries.alarms, timer).is_none()
    })
}

/// Puts each of `timers` where its app's hold wants it. Gives how many journal entries matched no timer.
pub fn reconcile(journal: &mut Journal, timers: &[HeldTimer], wanted: &Wanted) -> io::Result<usize> {
    journal.entries.alarms.iter_mut().for_each(MovedAlarm::follow_wall_clock);
    let hold_on = |found: &HeldTimer| wanted.on_process(&found.process).alarms;
    let (held_apps, mut free_apps): (Vec<&HeldTimer>, Vec<&HeldTimer>) =
        timers.iter().partition(|found| hold_on(found).is_some());
    let owners = timers.iter().map(|found| (found, wanted.owner(&found.process)));
    let mut plan = Plan::new(std::mem::take(&mut journal.entries.alarms), owners);
    for &found in &free_apps {
        plan.add(found, wanted.owner(&found.process), None);
    }
    let expiry = |found: &HeldTimer| found.timer.expiry.map(|expiry| expiry.earliest);
    free_apps.sort_by_key(|found| expiry(found));
    for &found in &held_apps {
        let near =
            |offset: fn(Duration, Duration) -> Duration| expiry(found).map(|time| offset(time, SPACING));
        let from = free_apps.partition_point(|other| expiry(other) < near(Duration::saturating_sub));
        let mut others =
            free_apps[from..].iter().take_while(|other| expiry(other) <= near(Duration::saturating_add));
        // A timer that an exempt process holds too may be that one's alarm clock.
        let shared = expiry(found).is_some() && others.any(|other| are_one_timer(found, other));
        plan.add(found, wanted.owner(&found.process), hold_on(found).filter(|_| !shared));
    }

    let unmatched = plan.known.len() - plan.matched.len();
    journal.entries.alarms = plan.known;
    journal.entries.alarms.extend(plan.moves.iter().filter_map(|step| step.entry.clone()));
    journal.entries.alarms.sort_by_key(|moved| moved.moved_to);
    let mut outcome = journal.save();
    let journalled = outcome.is_ok();
    let (mut obsolete, mut trials) = (BTreeSet::new(), 0..MOST_TRIALS);
    let first_moves = plan.moves.iter().filter(|step| step.replaces.is_none());
    let shared = with_other_alarms(&first_moves.filter_map(|step| round_time(step.found)).collect(), timers);
    let is_doubtful = |found: &HeldTimer| {
        found.may_be_disarmed || round_time(found).is_some_and(|time| shared.contains(&time))
    };
    for step in &plan.moves {
        let done = match step {
            Move { entry: Some(_), .. } if !journalled => Ok(false),
            Move { replaces: None, found, .. } if is_doubtful(found) => {
                let is_armed = trials.next().map_or(Ok(false), |_| is_armed(found));
                is_armed.and_then(|is_armed| if is_armed { step.carry_out() } else { Ok(false) })
            }
            _ => step.carry_out(),
        };
        let entry_that_goes =
            if matches!(done, Ok(true)) { step.replaces } else { step.entry.as_ref().map(|e| e.moved_to) };
        obsolete.extend(entry_that_goes);
        outcome = outcome.and(done.map(drop));
    }
    journal.entries.alarms.retain(|moved| !obsolete.contains(&moved.moved_to));
    outcome.and(journal.save()).map(|()| unmatched)
}

/// Forgets the alarms that their apps have closed or set anew. `timers` must be all that there are.
pub fn forget_missing(journal: &mut Journal, timers: &[HeldTimer]) -> io::Result<()> {
    let waiting = still_waiting(journal, timers);
    journal.entries.alarms.retain(|moved| waiting.contains_key(&moved.moved_to));
    journal.save()
}

fn are_one_timer(first: &HeldTimer, second: &HeldTimer) -> bool {
    let same_expiry = first.timer.expiry.zip(second.timer.expiry).is_some_and(|(a, b)| a.overlaps(&b));
    same_expiry && first.process.shares(first.fd, &second.process, second.fd).unwrap_or(true)
}

#[derive(Default)]
struct Plan<'a> {
    known: Vec<MovedAlarm>,
    /// The periodic ones whose moved time has passed.
    run_on: Vec<MovedAlarm>,
    /// Entries go by the time that they were moved to.
    matched: BTreeSet<Duration>,
    /// Those that wait in a timer of their own app. Another app cannot pass a timer off as one of them.
    at_home: BTreeSet<Duration>,
    taken: BTreeSet<Duration>,
    /// What this plan has taken.
    fresh: BTreeSet<Duration>,
    moves: Vec<Move<'a>>,
}

impl<'a> Plan<'a> {
    fn new(known: Vec<MovedAlarm>, timers: impl Iterator<Item = (&'a HeldTimer, AppId)>) -> Self {
        let at_home = timers.filter_map(|(found, app)| {
            waiting_as(&known, &found.timer)
                .filter(|moved| moved.app == app.number)
                .map(|moved| moved.moved_to)
        });
        let has_run_on =
            |moved: &&MovedAlarm| !moved.interval.is_zero() && moved.moved_to <= moved.clock.now();
        Self {
            at_home: at_home.collect(),
            run_on: known.iter().filter(has_run_on).cloned().collect(),
            taken: known.iter().map(|moved| moved.moved_to).collect(),
            known,
            ..Self::default()
        }
    }

    fn add(&mut self, found: &'a HeldTimer, app: AppId, hold: Option<AlarmHold>) {
        let timer = if hold.is_some() || !self.known.is_empty() { rearmed(found) } else { found.timer };
        let (Some(expiry), now) = (timer.expiry, timer.clock.now()) else { return };
        let may_be_its =
            |moved: &&MovedAlarm| moved.app == app.number || !self.at_home.contains(&moved.moved_to);
        let waiting = waiting_as(&self.known, &timer).filter(may_be_its);
        let entry = waiting.or_else(|| self.run_on.iter().find(|moved| moved.ran_on_as(&timer)));
        let due = match entry {
            None => expiry.latest,
            Some(moved) if waiting.is_some() => moved.due,
            Some(moved) => last_period(moved.due, moved.interval, now) + moved.interval,
        };
        let replaces = entry.map(|moved| moved.moved_to);
        self.matched.extend(replaces);

        let hold = hold.filter(|hold| hold.holds(timer.clock.boot_time_of(due)));
        let window = hold.map(|hold| timer.clock.time_at(hold.until));
        let (to, entry) = match (window, replaces) {
            (Some(window), Some(moved_to))
                if waiting.is_some() && (window..window + REACH).contains(&moved_to) =>
            {
                return;
            }
            (None, None) => return,
            // Every period that was missed becomes one expiry.
            (None, Some(_)) => (last_period(due, timer.interval, now), None),
            (Some(window), _) => {
                // Such ticks may tell of a resume or a new wall clock, and could not be told from expiries.
                let has_news = timer.ticks > 0 && (timer.interval.is_zero() || timer.cancel_on_set);
                let about_to_act = expiry.earliest < now + TOO_CLOSE || has_news;
                if (replaces.is_none() && about_to_act) || self.taken.len() >= MAX_MOVED {
                    return;
                }
                let moved_to = self.free_slot(window + MARGIN);
                (
                    moved_to,
                    Some(MovedAlarm {
                        app: app.number,
                        clock: timer.clock,
                        due,
                        moved_to,
                        interval: timer.interval,
                        due_after_boot: due_after_boot(timer.clock, due),
                    }),
                )
            }
        };
        self.moves.push(Move { found, from: timer, to, entry, replaces });
    }

    fn free_slot(&mut self, earliest: Duration) -> Duration {
        // Everything before the last slot that was given out here is taken.
        let last = self.fresh.range(earliest..earliest + (REACH - MARGIN) / 2).next_back();
        let mut slot = last.copied().unwrap_or(earliest);
        for &taken in self.taken.range(slot - SPACING..) {
            if taken >= slot + SPACING {
                break;
            }
            slot = taken + SPACING;
        }
        self.taken.insert(slot);
        self.fresh.insert(slot);
        slot
    }
}

/// A periodic timer that has fired is armed again by the app's next read, of which there is no sign.
/// Asking for its time arms it now, and leaves the expiry to be read.
fn rearmed(found: &HeldTimer) -> AlarmTimer {
    let timer = found.timer;
    if timer.expiry.is_some() || timer.interval.is_zero() || timer.ticks == 0 {
        return timer;
    }
    let borrowed = found.process.borrow(found.fd).ok().filter(|fd| timerfd_gettime(fd).is_ok());
    borrowed.and_then(AlarmTimer::of).unwrap_or(timer)
}

/// Finds out by setting the timer a little later and back, and counting the alarms that are pending at its time.
/// If it was not armed, it is left so, and shows a time that is no other's.
fn is_armed(found: &HeldTimer) -> io::Result<bool> {
    let Some(expiry) = found.timer.expiry.filter(|_| found.timer.ticks == 0) else { return Ok(true) };
    let (due, aside) = (expiry.earliest, expiry.earliest + SPACING + PRECISION / 3);
    let count = || pending_alarms().map(|all| all.iter().filter(|alarm| alarm.expires == due).count());
    let shift = |from: Duration, to| {
        let from = AlarmTimer { expiry: Some(Expiry { earliest: from, latest: from }), ..found.timer };
        Move { found, from, to, entry: None, replaces: None }.carry_out()
    };
    let Some(before) = count() else { return Ok(true) };
    if !shift(due, aside)? {
        return Ok(false);
    }
    let without = count();
    let is_back = shift(aside, due)?;
    // The list can skip an entry, so it takes two signs to disarm a timer.
    if !(is_back && without == Some(before) && count() > without) {
        return Ok(is_back);
    }
    if shift(due, aside)? {
        timerfd::disarm(found.process.borrow(found.fd)?, found.timer.interval)?;
    }
    Ok(false)
}

struct Move<'a> {
    found: &'a HeldTimer,
    from: AlarmTimer,
    to: Duration,
    entry: Option<MovedAlarm>,
    replaces: Option<Duration>,
}

impl Move<'_> {
    /// False if the app closed or set the timer meanwhile, in which case its setting stands.
    fn carry_out(&self) -> io::Result<bool> {
        let borrowed = match self.found.process.borrow(self.found.fd) {
            Err(error) if matches!(error.raw_os_error(), Some(libc::ESRCH | libc::EBADF)) => {
                return Ok(false);
            }
            borrowed => borrowed?,
        };
        let unchanged = |expiry: Option<Expiry>, interval| {
            interval == self.from.interval
                && expiry.zip(self.from.expiry).is_some_and(|(a, b)| a.overlaps(&b))
        };
        let current = AlarmTimer::of(&borrowed).filter(|now| now.clock == self.from.clock);
        let Some(current) = current.filter(|now| unchanged(now.expiry, now.interval)) else {
            return Ok(false);
        };

        let (old_expiry, old_interval) = match current.apply(&borrowed, self.to) {
            // The device has resumed or the wall clock been set. The new time stands all the same.
            Err(error) if error.raw_os_error() == Some(libc::ECANCELED) => return Ok(true),
            replaced => replaced?,
        };
        // If it came due in that instant, its tick is gone, and the move is what delivers it.
        let came_due = current.expiry.is_some_and(|expiry| expiry.earliest <= current.clock.now());
        if !unchanged(old_expiry, old_interval) && !came_due {
            let apps_own = AlarmTimer { interval: old_interval, ..current };
            // No time left is either a disarmed timer or one that just expired; a needless wake is the lesser harm.
            let due = old_expiry.map_or(current.clock.now(), |expiry| expiry.latest);
            return apps_own.apply(&borrowed, due).map(|_| false);
        }
        if current.ticks > 0 && syscalls::set_ticks(&borrowed, current.ticks).is_err() {
            // Setting the timer cleared an unread expiry, and this kernel cannot put it back: fire it again.
            let due = self.entry.as_ref().map_or(self.to, |entry| entry.due);
            let missed =
                last_period(due.saturating_sub(current.interval), current.interval, current.clock.now());
            return current.apply(&borrowed, missed).map(|_| self.entry.is_none());
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn seconds(count: u64) -> Duration {
        Duration::from_secs(count)
    }

    #[test]
    fn missed_periods_become_the_last_of_them() {
        assert_eq!(last_period(seconds(100), seconds(30), seconds(195)), seconds(190));
        assert_eq!(last_period(seconds(100), seconds(30), seconds(50)), seconds(100));
        assert_eq!(last_period(seconds(100), Duration::ZERO, seconds(195)), seconds(100));
    }

    #[test]
    fn no_two_alarms_are_moved_to_the_same_time() {
        let mut plan = Plan::default();
        let first = plan.free_slot(seconds(60));
        let second = plan.free_slot(seconds(60) + Duration::from_micros(3));
        let third = plan.free_slot(seconds(60) - Duration::from_micros(3));
        assert_eq!([first, second, third], [seconds(60), seconds(60) + SPACING, seconds(60) + 2 * SPACING]);
    }
}
