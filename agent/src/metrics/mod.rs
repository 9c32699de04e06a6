//! The history's sums, as a textfile for Prometheus's node_exporter.

mod counters;
mod exporter;
#[cfg(test)]
mod tests;
mod text;

use std::collections::BTreeMap;

use self::counters::LabelledCounters;
pub use self::exporter::Exporter;
use crate::history::{App, Cause, Counted, Event, Moment, PackageUsage, Record, Slice, State, Usage};

const MOST_APPS: usize = 64;
/// Apps that merely run would take every place before one that keeps the device up got its own.
const MOST_QUIET_APPS: usize = 48;
const MOST_SOURCES: usize = 16;
const MOST_REASONS: usize = 32;

const PHASES: [&str; 5] = ["normal", "light-idle", "light-maint", "deep-idle", "deep-maint"];
const CAUSES: [&str; 9] =
    ["alarm", "unowned-alarm", "window", "turn", "packet", "alarm-clock", "step", "source", "unknown"];
const MODES: [&str; 2] = ["enforce", "observe"];

/// One value for each of [`MODES`].
type ByMode<T> = [T; MODES.len()];

/// Counts from the agent's start. Nothing here reads a clock, so setting one moves no counter.
#[derive(Default)]
pub struct Metrics {
    stretch: SliceLabels,
    /// The stretch before, and when it ended.
    earlier: Option<(SliceLabels, Moment)>,
    phase_ms: [ByMode<u64>; PHASES.len()],
    phase_entries: [ByMode<u64>; PHASES.len()],
    rest_ms: ByMode<u64>,
    asleep_ms: u64,
    resumes: BTreeMap<&'static str, u64>,
    failed_suspends: u64,
    awake_ms: LabelledCounters<u64>,
    source_resumes: LabelledCounters<u64>,
    source_ms: LabelledCounters<u64>,
    wake_reasons: LabelledCounters<u64>,
    apps: LabelledCounters<AppCounts>,
}

/// What a slice is counted under.
#[derive(Clone, Copy, Default, PartialEq)]
struct SliceLabels {
    phase: Option<usize>,
    mode: usize,
    is_resting: bool,
}

#[derive(Default)]
struct AppCounts {
    usage: ByMode<Usage>,
    resumes: u64,
    packet_resumes: u64,
    grants: u64,
    /// By Android's counters, without the tags.
    counted: PackageUsage,
}

fn grow(counter: &mut u64, by: u64) {
    *counter = counter.saturating_add(by);
}

impl Metrics {
    pub fn add(&mut self, record: &Record) {
        match &record.event {
            Event::State(state) => self.enter(state, record.at),
            Event::Sleep { length_ms, cause } => self.add_sleep(*length_ms, cause),
            Event::Slice(slice) => self.add_slice(slice, record.at),
            Event::Counted(counted) => self.add_counted(counted),
            Event::Grant { app, .. } => grow(&mut self.app(app, false).grants, 1),
            Event::Skipped { resumes, asleep_ms, .. } => {
                grow(self.resumes.entry("unknown").or_default(), *resumes);
                grow(&mut self.asleep_ms, *asleep_ms);
            }
            _ => {}
        }
    }

    fn enter(&mut self, state: &State, at: Moment) {
        let stretch = SliceLabels {
            phase: PHASES.iter().position(|phase| *phase == state.phase),
            mode: state.observing.into(),
            is_resting: state.is_resting(),
        };
        if let Some(phase) = stretch.phase.filter(|_| stretch.phase != self.stretch.phase) {
            grow(&mut self.phase_entries[phase][stretch.mode], 1);
        }
        if stretch != self.stretch {
            self.earlier = Some((std::mem::replace(&mut self.stretch, stretch), at));
        }
    }

    fn add_sleep(&mut self, length_ms: u64, cause: &Cause) {
        grow(&mut self.asleep_ms, length_ms);
        let name = match cause {
            Cause::Alarm(app) => {
                grow(&mut self.app(app, true).resumes, 1);
                "alarm"
            }
            Cause::Source(source) => {
                grow(self.source_resumes.entry(source, MOST_SOURCES), 1);
                "source"
            }
            Cause::UnownedAlarm => "unowned-alarm",
            Cause::Packet(app) => {
                grow(&mut self.app(app, true).packet_resumes, 1);
                "packet"
            }
            Cause::Turn => "turn",
            Cause::Window => "window",
            Cause::AlarmClock => "alarm-clock",
            Cause::Cron => "cron",
            Cause::MaxSleep => "max-sleep",
            Cause::Step => "step",
            Cause::Unknown => "unknown",
        };
        grow(self.resumes.entry(name).or_default(), 1);
    }

    fn add_slice(&mut self, slice: &Slice, ended: Moment) {
        // The state that ends a slice may be recorded before it or after it.
        let earlier = self.earlier.take().filter(|&(_, until)| until == ended);
        let stretch = earlier.map_or(self.stretch, |(stretch, _)| stretch);
        if let Some(phase) = stretch.phase {
            grow(&mut self.phase_ms[phase][stretch.mode], slice.length_ms);
        }
        if stretch.is_resting {
            grow(&mut self.rest_ms[stretch.mode], slice.length_ms);
        }
        grow(&mut self.failed_suspends, slice.failed_suspends);
        for (reason, &millis) in &slice.awake {
            grow(self.awake_ms.entry(reason, MOST_REASONS), millis);
        }
        for (source, &millis) in &slice.sources {
            grow(self.source_ms.entry(source, MOST_SOURCES), millis);
        }
        for usage in slice.apps.iter() {
            let keeps_device_up =
                usage.alarms > 0 || usage.turns > 0 || usage.alarms_held > 0 || usage.wakelock_ms > 0;
            self.app(&usage.app, keeps_device_up).usage[stretch.mode].add(&usage);
        }
    }

    fn add_counted(&mut self, counted: &Counted) {
        for usage in &counted.packages {
            let sum = &mut self.app(&usage.app, usage.alarms > 0 || usage.wakelock_ms > 0).counted;
            sum.add(&PackageUsage { tags: Vec::new(), ..usage.clone() });
        }
        for reason in &counted.wake_reasons {
            grow(self.wake_reasons.entry(&reason.name, MOST_SOURCES), reason.count);
        }
    }

    fn app(&mut self, app: &App, keeps_device_up: bool) -> &mut AppCounts {
        self.apps.entry(&app.name, if keeps_device_up { MOST_APPS } else { MOST_QUIET_APPS })
    }
}
