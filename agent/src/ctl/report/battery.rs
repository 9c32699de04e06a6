//! How fast the battery fell, where a gauge tells.

use serde::Serialize;

use super::phases::States;
use super::summary::{HOUR, add};
use crate::history::State;

/// A gauge moves in whole percent, so a rate needs an hour and this fall, or else a long time.
const LEAST_FALL: u64 = 3;
const LONG_ENOUGH: u64 = 4 * HOUR;

#[derive(Debug, PartialEq, Serialize)]
pub struct Drain {
    pub on_battery_ms: u64,
    pub used_percent: u64,
    pub percent_per_hour: Option<f64>,
    pub resting_percent_per_hour: Option<f64>,
}

impl Drain {
    /// `None` if no gauge was read on battery.
    pub fn of(states: &States) -> Option<Self> {
        let all = Discharge::when(states, |_| true);
        (all.length_ms > 0).then(|| Self {
            on_battery_ms: all.length_ms,
            used_percent: all.percent.try_into().unwrap_or(0),
            percent_per_hour: all.rate(),
            resting_percent_per_hour: Discharge::when(states, State::is_resting).rate(),
        })
    }
}

#[derive(Default)]
struct Discharge {
    length_ms: u64,
    /// A gauge that wavers takes back what it gave, so rises count too.
    percent: i64,
}

impl Discharge {
    fn when(states: &States, counts: fn(&State) -> bool) -> Self {
        let mut fall = Self::default();
        for (index, &(from, to, state)) in states.iter().enumerate() {
            let Some(level) = state.battery_percent.filter(|_| !state.charging && counts(state)) else {
                continue;
            };
            add(&mut fall.length_ms, to.abs_diff(from));
            // What was lost while the agent did not run belongs to no recorded time.
            if let Some((_, _, next)) = states.get(index + 1).filter(|(next_from, ..)| *next_from == to) {
                let step = i64::from(level) - i64::from(next.battery_percent.unwrap_or(level));
                fall.percent += if next.charging { step.max(0) } else { step };
            }
        }
        fall
    }

    fn rate(&self) -> Option<f64> {
        let percent = u64::try_from(self.percent).ok()?;
        let is_enough = self.length_ms >= LONG_ENOUGH || (self.length_ms >= HOUR && percent >= LEAST_FALL);
        is_enough.then(|| (percent as f64 * HOUR as f64 / self.length_ms as f64 * 100.0).round() / 100.0)
    }
}
