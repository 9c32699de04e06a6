//! Sums a period. The result is the JSON, and what the text and the page are made from.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;

use super::advice::{self, Advice};
use super::android_advice;
use super::apps::{self, AppReport};
use super::battery::Drain;
use super::phases::{self, Phase};
use crate::history::{Cause, Event, History, Moment, State, Tag};

pub const MINUTE: u64 = 60_000;
pub const HOUR: u64 = 60 * MINUTE;
pub const DAY: u64 = 24 * HOUR;
/// Of one kind.
const MOST_TAGS: usize = 64;

#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub start_ms: Moment,
    pub end_ms: Moment,
    pub recorded_ms: u64,
    pub observed_ms: u64,
    pub resting_ms: u64,
    pub asleep_ms: u64,
    pub phases: Vec<PhaseTime>,
    pub timeline: Vec<phases::Span>,
    pub windows: u64,
    pub resumes: u64,
    pub causes: Vec<CauseCount>,
    pub sleeps: Vec<Sleep>,
    pub failed_suspends: u64,
    pub missed_alarms: Vec<MissedAlarm>,
    pub awake: Vec<AwakeTime>,
    pub sources: Vec<SourceTime>,
    /// Only on Android.
    pub wake_reasons: Vec<Tag>,
    pub battery: Option<Drain>,
    pub apps: Vec<AppReport>,
    pub damaged_lines: usize,
    pub filtered: bool,
    pub advice: Vec<Advice>,
    /// How often motion, and input on a dark device, started the countdown again.
    #[serde(skip)]
    pub moved: u64,
    #[serde(skip)]
    pub touched: u64,
    /// The longest time on battery, dark and enforcing in which apps had no window.
    #[serde(skip)]
    pub longest_without_window_ms: u64,
    #[serde(skip)]
    pub last_state: State,
}

#[derive(Debug, Serialize)]
pub struct PhaseTime {
    pub phase: Phase,
    pub length_ms: u64,
}

/// What ended a sleep. An alarm or a packet has no app where that is one of the summed others.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(tag = "cause", rename_all = "kebab-case")]
pub enum Waker {
    Alarm { app: Option<String> },
    Packet { app: Option<String> },
    Window,
    Turn,
    AlarmClock,
    Cron,
    MaxSleep,
    Step,
    Source { source: String },
    UnownedAlarm,
    Unknown,
    NotRecorded,
}

impl Waker {
    pub fn is_unattributed(&self) -> bool {
        matches!(self, Self::UnownedAlarm | Self::Unknown | Self::NotRecorded)
    }
}

impl From<&Cause> for Waker {
    fn from(cause: &Cause) -> Self {
        match cause {
            Cause::Alarm(app) => Self::Alarm { app: (!app.is_others()).then(|| app.name.clone()) },
            Cause::UnownedAlarm => Self::UnownedAlarm,
            Cause::Packet(app) => Self::Packet { app: (!app.is_others()).then(|| app.name.clone()) },
            Cause::Turn => Self::Turn,
            Cause::Window => Self::Window,
            Cause::AlarmClock => Self::AlarmClock,
            Cause::Cron => Self::Cron,
            Cause::MaxSleep => Self::MaxSleep,
            Cause::Step => Self::Step,
            Cause::Source(source) => Self::Source { source: source.clone() },
            Cause::Unknown => Self::Unknown,
        }
    }
}

#[derive(Debug, Serialize)]
pub struct CauseCount {
    #[serde(flatten)]
    pub cause: Waker,
    pub count: u64,
}

#[derive(Debug, Serialize)]
pub struct Sleep {
    pub woke_at_ms: Moment,
    pub length_ms: u64,
    #[serde(flatten)]
    pub cause: Waker,
}

#[derive(Debug, Serialize)]
pub struct MissedAlarm {
    pub app: String,
    pub noticed_at_ms: Moment,
}

#[derive(Debug, Serialize)]
pub struct AwakeTime {
    pub reason: String,
    pub length_ms: u64,
}

#[derive(Debug, Serialize)]
pub struct SourceTime {
    pub source: String,
    pub active_ms: u64,
}

pub fn add(sum: &mut u64, more: u64) {
    *sum = sum.saturating_add(more);
}

pub fn total(counts: impl IntoIterator<Item = u64>) -> u64 {
    counts.into_iter().fold(0, u64::saturating_add)
}

/// When something of this length that ended `at` began, or else the period.
pub fn began(history: &History, at: Moment, length_ms: u64) -> Moment {
    at.saturating_sub_unsigned(length_ms).max(history.start)
}

fn largest_first<Key>(sums: BTreeMap<Key, u64>) -> impl Iterator<Item = (Key, u64)> {
    let mut sums: Vec<_> = sums.into_iter().filter(|&(_, sum)| sum > 0).collect();
    sums.sort_by_key(|&(_, sum)| Reverse(sum));
    sums.into_iter()
}

impl Report {
    pub fn of(history: &History) -> Self {
        let states = history.states();
        let time_when = |holds: fn(&State) -> bool| {
            total(states.iter().filter(|(_, _, state)| holds(state)).map(|(from, to, _)| to.abs_diff(*from)))
        };
        let spans = phases::spans(history, &states);
        let time_in = |phase| PhaseTime {
            phase,
            length_ms: total(spans.iter().filter(|span| span.phase == phase).map(phases::Span::length_ms)),
        };
        let mut report = Self {
            start_ms: history.start,
            end_ms: history.end,
            recorded_ms: time_when(|_| true),
            observed_ms: time_when(|state| state.observing),
            resting_ms: time_when(State::is_resting),
            phases: Phase::ALL.map(time_in).into_iter().filter(|time| time.length_ms > 0).collect(),
            windows: phases::windows(&states),
            longest_without_window_ms: phases::longest_without_window(&states),
            battery: Drain::of(&states),
            apps: apps::ranked(history, &states),
            damaged_lines: history.damaged_lines,
            filtered: history.is_filtered,
            last_state: states.last().map(|&(_, _, state)| state.clone()).unwrap_or_default(),
            ..Self::default()
        };
        report.timeline = spans;
        report.timeline.dedup_by(phases::Span::joins);
        report.count_events(history);
        report.advice =
            if report.last_state.on_android { android_advice::on(&report) } else { advice::on(&report) };
        report
    }

    fn count_events(&mut self, history: &History) {
        let (mut causes, mut awake, mut sources) = (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
        for record in &history.records {
            let inside = |length_ms| record.at.abs_diff(began(history, record.at, length_ms));
            match &record.event {
                Event::Sleep { length_ms, cause } => {
                    let length_ms = inside(*length_ms);
                    add(&mut self.asleep_ms, length_ms);
                    add(causes.entry(cause.into()).or_default(), 1);
                    self.sleeps.push(Sleep { woke_at_ms: record.at, length_ms, cause: cause.into() });
                }
                Event::Skipped { resumes, asleep_ms, .. } => {
                    add(&mut self.asleep_ms, inside(*asleep_ms));
                    add(causes.entry(Waker::NotRecorded).or_default(), *resumes);
                }
                Event::Slice(slice) => {
                    add(&mut self.failed_suspends, slice.failed_suspends);
                    for (sums, times) in [(&mut awake, &slice.awake), (&mut sources, &slice.sources)] {
                        times.iter().for_each(|(name, &ms)| add(sums.entry(name).or_default(), ms));
                    }
                }
                Event::Counted(counted) => {
                    Tag::merge(&mut self.wake_reasons, &counted.wake_reasons, MOST_TAGS)
                }
                Event::AlarmMissed { app } => {
                    self.missed_alarms.push(MissedAlarm { app: app.name.clone(), noticed_at_ms: record.at });
                }
                Event::Moved => self.moved += 1,
                Event::Touched => self.touched += 1,
                _ => {}
            }
        }
        self.asleep_ms = self.asleep_ms.min(self.length_ms());
        self.resumes = total(causes.values().copied());
        self.causes = largest_first(causes).map(|(cause, count)| CauseCount { cause, count }).collect();
        self.awake = largest_first(awake)
            .map(|(reason, length_ms)| AwakeTime { reason: reason.clone(), length_ms })
            .collect();
        self.sources = largest_first(sources)
            .map(|(source, active_ms)| SourceTime { source: source.clone(), active_ms })
            .collect();
    }

    pub fn length_ms(&self) -> u64 {
        self.end_ms.abs_diff(self.start_ms)
    }

    pub fn enforced_ms(&self) -> u64 {
        self.recorded_ms.saturating_sub(self.observed_ms)
    }

    pub fn time_in(&self, phase: Phase) -> u64 {
        total(self.phases.iter().filter(|time| time.phase == phase).map(|time| time.length_ms))
    }

    pub fn resumes_by(&self, matches: impl Fn(&Waker) -> bool) -> u64 {
        total(self.causes.iter().filter(|entry| matches(&entry.cause)).map(|entry| entry.count))
    }
}
