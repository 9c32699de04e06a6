//! Divides a period into its phases.

use serde::Serialize;

use super::summary::began;
use crate::history::{Event, History, Moment, Slice, State};

/// As [`History::states`] gives them.
pub type States<'a> = [(Moment, Moment, &'a State)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Phase {
    Active,
    Countdown,
    LightIdle,
    LightMaint,
    DeepIdle,
    DeepMaint,
    /// The agent kept only sums, or a later release wrote a phase that this one does not know.
    NotRecorded,
}

impl Phase {
    pub const ALL: [Self; 7] = [
        Self::Active,
        Self::Countdown,
        Self::LightIdle,
        Self::LightMaint,
        Self::DeepIdle,
        Self::DeepMaint,
        Self::NotRecorded,
    ];

    fn of(state: &State) -> Self {
        match state.phase.as_str() {
            "normal" if state.is_resting() && !state.paused => Self::Countdown,
            "normal" => Self::Active,
            "light-idle" => Self::LightIdle,
            "light-maint" => Self::LightMaint,
            "deep-idle" => Self::DeepIdle,
            "deep-maint" => Self::DeepMaint,
            _ => Self::NotRecorded,
        }
    }

    pub fn is_window(self) -> bool {
        matches!(self, Self::LightMaint | Self::DeepMaint)
    }
}

#[derive(Debug, Serialize)]
pub struct Span {
    #[serde(rename = "start_ms")]
    pub from: Moment,
    #[serde(rename = "end_ms")]
    pub to: Moment,
    pub phase: Phase,
}

impl Span {
    /// Makes `earlier` take this one in, if it only goes on from there.
    pub fn joins(&mut self, earlier: &mut Self) -> bool {
        let goes_on = (self.from, self.phase) == (earlier.to, earlier.phase);
        earlier.to = if goes_on { self.to } else { earlier.to };
        goes_on
    }

    pub fn length_ms(&self) -> u64 {
        self.to.abs_diff(self.from)
    }
}

/// In order. A state is not taken to have held through a stretch whose states were skipped.
pub fn spans(history: &History, states: &States) -> Vec<Span> {
    let skipped = history.records.iter().filter_map(|record| match record.event {
        Event::Skipped { length_ms, .. } => Some((began(history, record.at, length_ms), record.at)),
        _ => None,
    });
    let (mut skipped, mut spans) = (skipped.peekable(), Vec::new());
    for &(mut from, end, state) in states {
        while from < end {
            while skipped.next_if(|&(_, skip_ends)| skip_ends <= from).is_some() {}
            let (until, phase) = match skipped.peek() {
                Some(&(skip_begins, skip_ends)) if skip_begins <= from => (skip_ends, Phase::NotRecorded),
                Some(&(skip_begins, _)) => (skip_begins, Phase::of(state)),
                None => (end, Phase::of(state)),
            };
            spans.push(Span { from, to: until.min(end), phase });
            from = until;
        }
    }
    spans
}

/// One window can hold several states, as when the battery level changes in it.
pub fn windows(states: &States) -> u64 {
    let runs = states.chunk_by(|earlier, later| earlier.1 == later.0 && earlier.2.phase == later.2.phase);
    runs.filter(|run| run.first().is_some_and(|(_, _, state)| Phase::of(state).is_window())).count() as u64
}

/// The longest time for which the device lay unused on its battery, and no window opened.
pub fn longest_without_window(states: &States) -> u64 {
    let awaits_window = |state: &State| {
        !(state.observing
            || state.charging
            || state.paused
            || state.screen_on
            || Phase::of(state).is_window())
    };
    let runs = states.chunk_by(|earlier, later| {
        earlier.1 == later.0 && awaits_window(earlier.2) == awaits_window(later.2)
    });
    let waits = runs.filter(|run| run.iter().all(|(_, _, state)| awaits_window(state)));
    waits.map(|run| run.iter().map(|(from, to, _)| to.abs_diff(*from)).sum()).max().unwrap_or(0)
}

/// Asks at the middle of the slice, since at either end the state may already be its neighbour's.
pub fn was_observing(states: &States, ended: Moment, slice: &Slice) -> bool {
    let middle = ended.saturating_sub_unsigned(slice.length_ms / 2);
    let later = states.partition_point(|&(from, ..)| from < middle);
    states.get(later.saturating_sub(1)).is_some_and(|(_, _, state)| state.observing)
}
