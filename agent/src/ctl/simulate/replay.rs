//! Turns the recorded history into a script.

use std::collections::BTreeMap;

use dozed_policy::{AppRule, Machine, MotionSource, Saver, SaverSettings};

use super::patterns::{AlarmBudget, UsagePattern};
use super::script::{App, Change, Ms, Script, Spans};
use crate::accounts::AppName;
use crate::config::{Choice, Config};
use crate::history::{self, Cause, Event, History, Moment, Slice, State, Usage};
use crate::words;

/// Only the start of motion is recorded. This covers a step that the simulation takes a little later.
const MOTION: Ms = 60_000;
/// More is the work of a clock that was wrong, and would take minutes.
const MOST_DAYS: u64 = 1000;

struct Replay<'a> {
    history: &'a History,
    script: Script,
    /// By name, each app's place in the script and in `patterns`.
    places: BTreeMap<String, usize>,
    patterns: Vec<UsagePattern>,
    budget: AlarmBudget,
}

/// `config` is taken for the settings that the history was recorded with.
pub fn script(history: &History, config: &Config) -> anyhow::Result<Script> {
    let script = Script { apps: vec![App::new(Some(AppName::Uid(0)))], ..Script::default() };
    let patterns = vec![UsagePattern::default()];
    let mut replay =
        Replay { history, script, places: BTreeMap::new(), patterns, budget: AlarmBudget::default() };
    replay.script.end = replay.time(history.end);
    replay.take_states(config.inputs.quick_doze);
    let days = replay.script.end.saturating_sub(replay.script.unknown) / (24 * 3_600_000);
    anyhow::ensure!(
        days <= MOST_DAYS,
        "the history spans {days} days, and at most {MOST_DAYS} are simulated; give a later --since"
    );
    replay.take_events()?;
    replay.take_patterns()?;
    replay.note_doubts(config);
    replay.script.changes.sort_by_key(|&(at, _)| at);
    Ok(replay.script)
}

/// The place of the kernel's own wake sources among the apps.
const KERNEL: usize = 0;

impl Replay<'_> {
    fn time(&self, moment: Moment) -> Ms {
        moment.saturating_sub(self.history.start).try_into().unwrap_or(0)
    }

    fn deep_idle(&self, wanted: impl Fn(&State) -> bool) -> Spans {
        let states = self.history.states().into_iter();
        let idle = states.filter(|(.., state)| state.phase == "deep-idle" && wanted(state));
        idle.map(|(began, ended, _)| self.time(began)..self.time(ended)).collect()
    }

    fn take_states(&mut self, settings: SaverSettings) {
        let (mut saver, mut known) = (Saver::default(), 0);
        let mut last: Option<[Change; 8]> = None;
        for (began, ended, state) in self.history.states() {
            let (began, ended) = (self.time(began), self.time(ended));
            if began > known {
                // In use, a device counts for nothing, and it starts its countdown afresh as a new agent does.
                self.script.changes.extend([(known, Change::Force(None)), (known, Change::Screen(true))]);
                self.script.unknown += began - known;
                last = None;
            }
            let level = state.battery_percent.filter(|_| !state.charging);
            let is_low = saver.wants_quick_doze(settings, level, false);
            let inputs = inputs(state, state.quick_doze && !is_low);
            let is_news = |&(index, input): &(usize, Change)| last.is_none_or(|last| last[index] != input);
            self.script
                .changes
                .extend(inputs.into_iter().enumerate().filter(is_news).map(|(_, input)| (began, input)));
            if began == 0 && last.is_none() && !state.forced {
                self.script.changes.extend(idling(state).map(|machine| (0, Change::AlreadyIdle(machine))));
            }
            (last, known) = (Some(inputs), ended);
        }
    }

    fn take_events(&mut self) -> anyhow::Result<()> {
        let mut moving = Vec::new();
        for record in &self.history.records {
            let at = self.time(record.at);
            match &record.event {
                Event::Moved => moving.push(at..at + MOTION),
                Event::Touched => self.script.changes.push((at, Change::Touch)),
                Event::Sleep {
                    cause: Cause::Source(_) | Cause::Packet(_) | Cause::UnownedAlarm | Cause::Unknown,
                    ..
                } => {
                    self.script.changes.push((at, Change::Wake));
                }
                Event::Grant { app, reason, length_ms } if reason != "parole" => {
                    let (app, length) = (self.place(app), at.min(*length_ms));
                    let change = match reason.as_str() {
                        "push" => Change::Push(app),
                        "foreground" => Change::Foreground(app, true),
                        _ => Change::Grant(app, length),
                    };
                    self.script.changes.push((at - length, change));
                    self.script
                        .changes
                        .extend((reason == "foreground").then_some((at, Change::Foreground(app, false))));
                }
                Event::Slice(slice) => self.take_slice(slice, at)?,
                _ => {}
            }
        }
        self.script.moving = moving.into_iter().collect();
        Ok(())
    }

    fn take_slice(&mut self, slice: &Slice, end: Ms) -> anyhow::Result<()> {
        let span = end.saturating_sub(slice.length_ms)..end;
        for usage in slice.apps.iter() {
            let place = self.place(&usage.app);
            self.script.apps[place].rule = Some(recorded_rule(&usage));
            self.patterns[place].add(&usage, span.clone(), &mut self.budget)?;
        }
        self.patterns[KERNEL].add_long_wakelock(slice.sources.values().copied().max().unwrap_or(0), span);
        Ok(())
    }

    fn place(&mut self, app: &history::App) -> usize {
        *self.places.entry(app.name.clone()).or_insert_with(|| {
            self.script.apps.push(App::new(app.name.parse().ok()));
            self.patterns.push(UsagePattern::default());
            self.patterns.len() - 1
        })
    }

    fn take_patterns(&mut self) -> anyhow::Result<()> {
        let (deep_idle, holds) = (self.deep_idle(|_| true), self.deep_idle(|state| !state.observing));
        let mut unknown_rates = 0;
        for (place, mut patterns) in std::mem::take(&mut self.patterns).into_iter().enumerate() {
            unknown_rates += usize::from(!patterns.restore(&holds, &mut self.budget)?);
            patterns.write(place, &deep_idle, &mut self.script);
        }
        if unknown_rates > 0 {
            self.script.notes.push(format!(
                "Deep idle hid how often {unknown_rates} of the apps set alarms, so settings with less of it may cost \
                 more resumes than shown. A longer --since, or a night in observe mode, shows their rate."
            ));
        }
        Ok(())
    }

    fn note_doubts(&mut self, config: &Config) {
        let (history, notes) = (self.history, &mut self.script.notes);
        let last_profile = history.records.iter().rev().find_map(|record| match &record.event {
            Event::State(state) => Some(&state.profile),
            _ => None,
        });
        if let Some(profile) = last_profile.filter(|profile| *profile != config.profile.name()) {
            let (recorded, current) = (words::printable(profile), config.profile.name());
            notes.push(format!(
                "This was recorded with the profile {recorded}, and the current one is {current}."
            ));
        }
        if history.damaged_lines > 0 {
            notes.push(format!("Damaged lines of the history were left out: {}.", history.damaged_lines));
        }
        if history.is_filtered {
            notes.push(
                "Other users' apps count as one, with no exemption. Root and the `dozed` group see each."
                    .into(),
            );
        }
        if history.records.iter().any(|record| matches!(record.event, Event::Skipped { .. })) {
            notes.push(
                "For a part of the time too much happened to record; the inputs count as unchanged there."
                    .into(),
            );
        }
    }
}

/// The machine that is idle, or in a window.
fn idling(state: &State) -> Option<Machine> {
    match state.phase.as_str() {
        "deep-idle" | "deep-maint" => Some(Machine::Deep),
        "light-idle" | "light-maint" => Some(Machine::Light),
        _ => None,
    }
}

fn inputs(state: &State, power_saver: bool) -> [Change; 8] {
    let sensor = match state.motion.as_str() {
        "sensor" => MotionSource::Sensor,
        "stationary" => MotionSource::Stationary,
        _ => MotionSource::Missing,
    };
    [
        Change::Sensor(sensor),
        Change::Battery(state.battery_percent),
        Change::PowerSaver(power_saver),
        Change::Screen(state.screen_on),
        // Either keeps the device out of idle.
        Change::Charger(state.charging || state.paused),
        Change::Offline(state.offline),
        Change::Call(state.in_call),
        Change::Force(idling(state).filter(|_| state.forced)),
    ]
}

fn recorded_rule(usage: &Usage) -> AppRule {
    let class = Choice::NAMES.iter().find(|(name, _)| Some(*name) == usage.alarm_class.as_deref());
    AppRule {
        managed: !usage.unmanaged,
        allowlisted: usage.allowlisted,
        alarms: class.map(|&(_, class)| class).unwrap_or_default(),
        ..AppRule::PLAIN
    }
}
