//! Works out what one app asked for, from the sums in the history.

use std::ops::Range;

use anyhow::Context;
use dozed_policy::{GRACE, QUIET_TIME};

use super::script::{Alarm, MOST_HAPPENINGS, Ms, Script, Spans, Timer};
use crate::history::Usage;

/// Alarms this close keep the device awake, so more of them change nothing.
const CLOSEST: Ms = GRACE.as_millis() as Ms - 1000;
const QUIET: Ms = QUIET_TIME.as_millis() as Ms;
/// An alarm this soon after deep idle is one that was held.
const RELEASE: Ms = 4000;

/// How many alarms have been made up.
#[derive(Default)]
pub struct AlarmBudget(u64);

impl AlarmBudget {
    fn take(&mut self, count: u64) -> anyhow::Result<()> {
        let total = self.0.checked_add(count).filter(|&total| total <= MOST_HAPPENINGS);
        self.0 = total.context("the history has too many alarms to simulate; give a later --since")?;
        Ok(())
    }
}

#[derive(Clone, Default)]
pub struct UsagePattern {
    alarms: Vec<Alarm>,
    is_posix: bool,
    /// The middle of each slice in which an alarm came due and was held.
    held: Vec<Ms>,
    wakelocks: Vec<Range<Ms>>,
    traffic: Vec<Range<Ms>>,
}

impl UsagePattern {
    pub fn add(&mut self, usage: &Usage, slice: Range<Ms>, budget: &mut AlarmBudget) -> anyhow::Result<()> {
        let length = slice.end - slice.start;
        self.is_posix |= usage.posix_timer;
        self.held.extend((usage.alarms_held > 0).then_some(slice.start + length / 2));
        if usage.packets_passed.saturating_add(usage.packets_blocked) > length / QUIET {
            self.traffic.push(slice.clone());
        }

        let time = |&seconds: &u32| (slice.start + Ms::from(seconds) * 1000).min(slice.end);
        let last_timed = usage.alarm_times.last().map_or(slice.start, time);
        let (timed, rest) = (usage.alarm_times.len() as u64, slice.end - last_timed);
        let untimed = usage.alarms.saturating_sub(timed).min(rest.div_ceil(CLOSEST));
        budget.take(untimed)?;
        let is_lasting = self.add_long_wakelock(usage.wakelock_ms, slice.clone());
        let locked = if is_lasting { 0 } else { usage.wakelock_ms.min(length) };
        if timed + untimed == 0 && locked > 0 {
            self.wakelocks.push(slice.start..slice.start + locked);
        }
        let work = locked / (timed + untimed).max(1);
        // On average the slice ends half a period after the last.
        let period = 2 * rest / (2 * untimed + 1);
        let times =
            usage.alarm_times.iter().map(time).chain((1..=untimed).map(|count| last_timed + count * period));
        self.alarms.extend(times.map(|due| Alarm { due, work }));
        Ok(())
    }

    /// Takes a wakelock only if it was held for about all of the slice, and says whether it was.
    pub fn add_long_wakelock(&mut self, held: Ms, slice: Range<Ms>) -> bool {
        let is_lasting = held > (slice.end - slice.start) / 10 * 9;
        self.wakelocks.extend(is_lasting.then_some(slice));
        is_lasting
    }

    /// Puts back what enforcement hid during `holds`. Says whether the app's rate was known, if it was needed.
    pub fn restore(&mut self, holds: &Spans, budget: &mut AlarmBudget) -> anyhow::Result<bool> {
        self.alarms.sort_by_key(|alarm| alarm.due);
        for spans in [&mut self.wakelocks, &mut self.traffic] {
            // What went on until deep idle stopped it would have gone on through it.
            let hidden: Vec<_> = spans
                .iter()
                .filter_map(|span| holds.around(span.end).filter(|hold| span.start < hold.start))
                .collect();
            spans.extend(hidden);
        }
        let held: Spans = self.held.iter().filter_map(|&time| holds.around(time)).collect();
        let Some(period) = self.period(holds) else { return Ok(held.is_empty()) };

        let recorded = std::mem::take(&mut self.alarms);
        let mut left = recorded.as_slice();
        for hold in held.iter() {
            let (before, later) = left.split_at(left.partition_point(|alarm| alarm.due < hold.start));
            let (inside, after) =
                later.split_at(later.partition_point(|alarm| alarm.due <= hold.end + RELEASE));
            self.alarms.extend(before);
            left = after;
            let last = self.alarms.last().filter(|alarm| alarm.due <= hold.start);
            let in_step = hold.start + period - last.map_or(0, |last| (hold.start - last.due) % period);
            let seen = inside.first().filter(|alarm| alarm.due < hold.end).map(|alarm| alarm.due);
            let first =
                seen.filter(|&seen| self.is_posix || seen < in_step).unwrap_or(in_step).min(hold.end - 1);
            let (count, work) =
                ((hold.end - first).div_ceil(period), inside.last().or(last).map_or(0, |alarm| alarm.work));
            budget.take(count)?;
            self.alarms.extend((0..count).map(|index| Alarm { due: first + index * period, work }));
        }
        self.alarms.extend(left);
        Ok(true)
    }

    /// The middle one of the gaps between alarms that nothing held.
    fn period(&self, holds: &Spans) -> Option<Ms> {
        let is_free = |pair: &&[Alarm]| {
            holds.ahead(pair[0].due.saturating_sub(RELEASE)).is_none_or(|hold| hold.start > pair[1].due)
        };
        let mut gaps: Vec<Ms> =
            self.alarms.windows(2).filter(is_free).map(|pair| pair[1].due - pair[0].due).collect();
        let middle = gaps.len().checked_sub(1)? / 2;
        Some(CLOSEST.max(*gaps.select_nth_unstable(middle).1))
    }

    pub fn write(self, app: usize, deep_idle: &Spans, script: &mut Script) {
        // A window that closed by itself did so this long after the last packet.
        let traffic = self.traffic.into_iter().collect::<Spans>();
        script.apps[app].traffic =
            traffic.iter().map(|span| span.start..span.end.saturating_sub(QUIET)).collect();
        script.apps[app].wakelocks = self.wakelocks.into_iter().collect();
        if let Some(first) = self.alarms.first() {
            // The kind is not recorded, but deep idle would have ended for one that the agent took for a clock's.
            let is_timerfd = !self.is_posix && deep_idle.around(first.due.saturating_sub(1000)).is_none();
            script.timers.push(Timer { app, is_posix: self.is_posix, is_timerfd, alarms: self.alarms });
        }
    }
}
