//! What each lane of the timeline shows, as shapes.

use std::collections::BTreeMap;
use std::fmt::Write;

use super::axis::{Axis, COLUMNS};
use crate::ctl::report::phases::{self, Phase, States};
use crate::ctl::report::summary::{Report, Waker, began};
use crate::history::{Cause, Event, History, Moment, Usage};

/// A lane's height in the units of its shapes.
pub const HEIGHT: u32 = 100;
/// A smaller range would make a slow fall look steep.
const LEAST_BATTERY_RANGE: u8 = 10;

/// In the order of drawing, and of the legend.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mark {
    Active,
    Countdown,
    LightIdle,
    DeepIdle,
    NotRecorded,
    Window,
    Asleep,
    WouldBeHeld,
    Held,
    Wakelock,
    Packets,
    Grant,
    ManyAlarms,
    Alarm,
    ByAlarm,
    ByAgent,
    BySource,
    Unattributed,
    Charging,
    Level,
}

impl Mark {
    /// Its classes in the style sheet, and its words in the legend.
    pub fn looks(self) -> (&'static str, &'static str) {
        match self {
            Self::Active => ("active", "in use or charging"),
            Self::Countdown => ("countdown", "counting down"),
            Self::LightIdle => ("light-idle", "light idle"),
            Self::DeepIdle => ("deep-idle", "deep idle"),
            Self::NotRecorded => ("not-recorded", "not recorded"),
            Self::Window => ("window tick", "window"),
            Self::Asleep => ("asleep", "asleep"),
            Self::ByAgent => ("by-agent tick", "woken by the agent"),
            Self::BySource => ("by-source tick", "woken by a wake source or a packet"),
            Self::Unattributed => ("unattributed tick", "unattributed"),
            Self::Charging => ("charging", "charging"),
            Self::Level => ("level line", "battery"),
            Self::WouldBeHeld => ("would-be-held", "would be held or blocked"),
            Self::Held => ("held", "held or blocked"),
            Self::Wakelock => ("wakelock strip", "wakelock"),
            Self::Packets => ("packets strip", "packets passed"),
            Self::Grant => ("grant tick", "grant"),
            Self::ManyAlarms => ("many-alarms", "more alarms"),
            Self::Alarm => ("alarm tick", "alarm fired"),
            Self::ByAlarm => ("by-alarm tick", "woken by an app's alarm"),
        }
    }

    /// Its top and bottom in a lane.
    fn extent(self) -> (u32, u32) {
        match self {
            Self::Window => (0, 60),
            Self::Grant => (0, 22),
            Self::Alarm | Self::ManyAlarms => (26, 66),
            Self::Wakelock => (72, 84),
            Self::Packets => (88, HEIGHT),
            _ => (0, HEIGHT),
        }
    }
}

/// For each mark, the path of an SVG.
pub type Shapes = BTreeMap<Mark, String>;

/// Marks the columns that something touched, so that even the briefest is seen.
struct Canvas {
    axis: Axis,
    touched: BTreeMap<Mark, Vec<bool>>,
}

impl Canvas {
    fn on(axis: Axis) -> Self {
        Self { axis, touched: BTreeMap::new() }
    }

    fn span(&mut self, mark: Mark, from: Moment, to: Moment) {
        let columns = self.axis.column(from.min(to))..=self.axis.column(to);
        self.touched.entry(mark).or_insert_with(|| vec![false; COLUMNS])[columns].fill(true);
    }

    fn point(&mut self, mark: Mark, at: Moment) {
        self.span(mark, at, at);
    }

    fn shapes(self) -> Shapes {
        let shape = |(mark, touched): (Mark, Vec<bool>)| {
            let (top, bottom) = mark.extent();
            let heights: Vec<_> = touched.iter().map(|&is| if is { bottom - top } else { 0 }).collect();
            (mark, bars(&heights, bottom))
        };
        self.touched.into_iter().map(shape).collect()
    }
}

/// Neighbours of one height make one bar.
fn bars(heights: &[u32], bottom: u32) -> String {
    let (mut path, mut left) = (String::new(), 0);
    for run in heights.chunk_by(|a, b| a == b) {
        if let [height @ (1..), ..] = run {
            let _ = write!(path, "M{left} {bottom}v-{height}h{}v{height}z", run.len());
        }
        left += run.len();
    }
    path
}

/// Each column has the phase that filled most of it, with the windows on top.
pub fn phases(axis: Axis, history: &History, states: &States) -> Shapes {
    let spans = phases::spans(history, states);
    let mark = |phase| match phase {
        Phase::Active => Mark::Active,
        Phase::Countdown => Mark::Countdown,
        Phase::LightIdle | Phase::LightMaint => Mark::LightIdle,
        Phase::DeepIdle | Phase::DeepMaint => Mark::DeepIdle,
        Phase::NotRecorded => Mark::NotRecorded,
    };
    let coverage = |wanted| {
        let own = spans.iter().filter(|span| mark(span.phase) == wanted);
        (wanted, axis.coverage(own.map(|span| (span.from, span.to))))
    };
    let known = [Mark::Active, Mark::Countdown, Mark::LightIdle, Mark::DeepIdle].map(coverage);
    let mut canvas = Canvas::on(axis);
    for column in 0..COLUMNS {
        let shares = known.iter().map(|(mark, filled)| (*mark, filled[column]));
        let missing = (Mark::NotRecorded, 1.0 - shares.clone().map(|(_, share)| share).sum::<f64>());
        let (most, _) = shares.fold(missing, |most, next| if next.1 > most.1 { next } else { most });
        canvas.touched.entry(most).or_insert_with(|| vec![false; COLUMNS])[column] = true;
    }
    for window in spans.iter().filter(|span| span.phase.is_window()) {
        canvas.span(Mark::Window, window.from, window.to);
    }
    canvas.shapes()
}

/// A column is as high as the share of it that was slept.
pub fn sleep(axis: Axis, report: &Report) -> Shapes {
    let sleeps = report.sleeps.iter();
    let filled = axis.coverage(
        sleeps.map(|sleep| (sleep.woke_at_ms.saturating_sub_unsigned(sleep.length_ms), sleep.woke_at_ms)),
    );
    let heights: Vec<_> = filled.iter().map(|share| (share * f64::from(HEIGHT)).round() as u32).collect();
    let path = bars(&heights, HEIGHT);
    (!path.is_empty()).then_some((Mark::Asleep, path)).into_iter().collect()
}

pub fn resumes(axis: Axis, report: &Report) -> Shapes {
    let mut canvas = Canvas::on(axis);
    for sleep in &report.sleeps {
        let mark = match sleep.cause {
            Waker::Alarm { .. } => Mark::ByAlarm,
            Waker::Window | Waker::Turn | Waker::AlarmClock | Waker::Cron | Waker::MaxSleep | Waker::Step => {
                Mark::ByAgent
            }
            Waker::Source { .. } | Waker::Packet { .. } => Mark::BySource,
            Waker::UnownedAlarm | Waker::Unknown | Waker::NotRecorded => Mark::Unattributed,
        };
        canvas.point(mark, sleep.woke_at_ms);
    }
    canvas.shapes()
}

/// With the levels in words. `None` without a gauge.
pub fn battery(axis: Axis, states: &States) -> Option<(String, Shapes)> {
    let levels = || states.iter().filter_map(|(_, _, state)| state.battery_percent);
    let (lowest, highest) = (levels().min()?, levels().max()?);
    let range = f64::from((highest - lowest).max(LEAST_BATTERY_RANGE));
    let middle = f64::from(lowest).midpoint(f64::from(highest));
    // The line keeps clear of the lane's edges.
    let height = |level: u8| (f64::from(HEIGHT) * (0.5 - 0.8 * (f64::from(level) - middle) / range)).round();

    let (mut canvas, mut line) = (Canvas::on(axis), String::new());
    let readings = states.chunk_by(|earlier, later| {
        earlier.1 == later.0 && earlier.2.battery_percent.is_some() == later.2.battery_percent.is_some()
    });
    for run in readings {
        let mut points: Vec<_> = run
            .iter()
            .filter_map(|(from, _, state)| Some((axis.column(*from), state.battery_percent?)))
            .collect();
        points.dedup_by_key(|&mut (column, _)| column);
        points.dedup_by_key(|&mut (_, level)| level);
        points.extend(
            run.last().and_then(|(_, to, state)| Some((axis.column(*to) + 1, state.battery_percent?))),
        );
        for (index, (column, level)) in points.into_iter().enumerate() {
            let _ = write!(line, "{}{column} {}", if index == 0 { 'M' } else { 'L' }, height(level));
        }
    }
    for &(from, to, _) in states.iter().filter(|(_, _, state)| state.charging) {
        canvas.span(Mark::Charging, from, to);
    }
    let mut shapes = canvas.shapes();
    shapes.insert(Mark::Level, line);
    let words = match (levels().next()?, levels().next_back()?) {
        (first, last) if first.abs_diff(last) == highest - lowest => format!("{first}% to {last}%"),
        _ => format!("between {lowest}% and {highest}%"),
    };
    Some((words, shapes))
}

/// One for each name, in that order. The empty name is that of the summed others.
pub fn apps(axis: Axis, history: &History, states: &States, names: &[&str]) -> Vec<Shapes> {
    let mut canvases: BTreeMap<_, _> = names.iter().map(|&name| (name, Canvas::on(axis))).collect();
    let mut draw = |name: &str, draw: &dyn Fn(&mut Canvas)| canvases.get_mut(name).into_iter().for_each(draw);
    for record in &history.records {
        let at = record.at;
        match &record.event {
            Event::Sleep { cause: Cause::Alarm(app) | Cause::Packet(app), .. } => {
                draw(&app.name, &|canvas| canvas.point(Mark::ByAlarm, at));
            }
            Event::Grant { app, length_ms, .. } => {
                draw(&app.name, &|canvas| canvas.span(Mark::Grant, began(history, at, *length_ms), at));
            }
            Event::Slice(slice) => {
                let from = at.saturating_sub_unsigned(slice.length_ms);
                let observing = phases::was_observing(states, at, slice);
                for usage in slice.apps.iter() {
                    draw(&usage.app.name, &|canvas| draw_usage(canvas, &usage, from, at, observing));
                }
            }
            _ => {}
        }
    }
    names.iter().map(|name| canvases.remove(name).map(Canvas::shapes).unwrap_or_default()).collect()
}

/// Only the first alarms have times. The rest is known to have happened somewhere in the slice.
fn draw_usage(canvas: &mut Canvas, usage: &Usage, from: Moment, to: Moment, observing: bool) {
    let mut last = from;
    for &seconds in &usage.alarm_times {
        last = from.saturating_add(1000 * i64::from(seconds)).min(to);
        canvas.point(Mark::Alarm, last);
    }
    if usage.alarms > usage.alarm_times.len() as u64 {
        canvas.span(Mark::ManyAlarms, last, to);
    }
    let held = usage.alarms_held.max(usage.packets_blocked).max(usage.wakelocks_refused);
    for (count, mark) in [
        (held, if observing { Mark::WouldBeHeld } else { Mark::Held }),
        (usage.wakelock_ms, Mark::Wakelock),
        (usage.packets_passed, Mark::Packets),
    ] {
        if count > 0 {
            canvas.span(mark, from, to);
        }
    }
}
