//! Time awake against delay, for dozed and for the script.

use std::time::Duration;

use super::Days;
use super::figures::{Figures, Part};
use super::runs::REACHES;

pub type Delay = fn(&Figures) -> Option<Duration>;
pub const DELAYS: [(&str, Delay); 2] = [("median", Figures::median), ("worst", Figures::worst)];

#[derive(Clone, Copy)]
pub struct Point {
    /// The reach, or the script's sleep, in minutes.
    pub setting: u64,
    /// In minutes.
    pub delay: f64,
    /// In percent of the time.
    pub awake: f64,
}

/// Each in the order of its settings.
pub struct Curves {
    pub dozed: Vec<Point>,
    pub script: Vec<Point>,
}

impl Curves {
    /// `None` unless every run of both is there.
    pub fn of(days: &Days, delay: Delay) -> Option<Self> {
        let curve = |manager| -> Option<Vec<Point>> {
            let point = |(setting, _)| {
                let figures = Figures::of(days.get(&format!("curve/{manager}-{setting:02}"))?, Part::Whole);
                Some(Point {
                    setting,
                    delay: delay(&figures)?.as_secs_f64() / 60.0,
                    awake: figures.percent_awake(),
                })
            };
            REACHES.into_iter().map(point).collect()
        };
        Some(Self { dozed: curve("adaptive")?, script: curve("script")? })
    }

    /// How much the script is awake for that delay: as plotted, with logarithmic axes, and level beyond its ends.
    pub fn script_at(&self, delay: f64) -> f64 {
        let by_delay = |one: &&Point, other: &&Point| one.delay.total_cmp(&other.delay);
        let sooner = self.script.iter().filter(|point| point.delay <= delay).max_by(by_delay);
        let later = self.script.iter().filter(|point| point.delay > delay).min_by(by_delay);
        match (sooner, later) {
            (Some(from), Some(to)) => {
                from.awake * (to.awake / from.awake).powf((delay / from.delay).log(to.delay / from.delay))
            }
            _ => sooner.or(later).map_or(0.0, |point| point.awake),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_script_s_curve_is_read_between_its_points() {
        let script =
            [(1.0, 16.0), (4.0, 4.0)].map(|(delay, awake)| Point { setting: 0, delay, awake }).into();
        let curves = Curves { dozed: Vec::new(), script };
        for (delay, awake) in [(0.5, 16.0), (1.0, 16.0), (2.0, 8.0), (9.0, 4.0)] {
            assert!((curves.script_at(delay) - awake).abs() < 1e-9, "at {delay}");
        }
    }
}
