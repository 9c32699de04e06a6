//! The days against what dozed aims for. A target whose runs are missing is left out.

use super::Days;
use super::curve::{Curves, DELAYS};
use super::figures::{Figures, Part};
use super::runs::{HARDER_DAYS, minutes};
use super::table::target;
use super::tables::delay;

type Row = Vec<String>;

pub fn rows(days: &Days) -> Vec<Row> {
    let mut rows = Vec::new();
    for (place, part) in [("In the pocket", Part::Pocket), ("On the table", Part::Table)] {
        rows.extend(in_reach(days, "day", part, place));
        rows.extend(awake_less(days, part, place, 2));
        rows.extend(awake_less(days, part, place, 10));
    }
    rows.extend(none_passed_over(days, "day/android-14", "In the pocket: android-14"));
    for (group, ..) in HARDER_DAYS {
        rows.extend(in_reach(days, group, Part::Whole, group));
        rows.extend(none_passed_over(
            days,
            &format!("{group}/android-14"),
            &format!("{group}, in the pocket: android-14"),
        ));
    }
    rows.extend(DELAYS.into_iter().filter_map(|(name, delay)| {
        let curves = Curves::of(days, delay)?;
        let below = curves.dozed.iter().filter(|point| point.awake < curves.script_at(point.delay)).count();
        let aim = format!("At each reach, adaptive is below the script's curve of {name} delay");
        Some(target(&aim, &format!("{below} of {}", curves.dozed.len()), below == curves.dozed.len()))
    }));
    rows
}

fn in_reach(days: &Days, group: &str, part: Part, place: &str) -> Option<Row> {
    let figures = Figures::of(days.get(&format!("{group}/adaptive"))?, part);
    Some(target(
        &format!("{place}: with a reach of 10 min, every message comes within 11"),
        &format!("worst {}, {} lost", delay(figures.worst()), figures.lost),
        figures.lost == 0 && figures.worst()? <= minutes(11),
    ))
}

fn awake_less(days: &Days, part: Part, place: &str, factor: u32) -> Option<Row> {
    let [ours, theirs] =
        [days.get("day/adaptive")?, days.get("day/script")?].map(|day| Figures::of(day, part).awake);
    Some(target(
        &format!("{place}: adaptive is awake for at most 1/{factor} of the script's time"),
        &format!("1/{:.1}", theirs.div_duration_f64(ours)),
        ours * factor <= theirs,
    ))
}

/// In the pocket nothing but a window wakes the device.
fn none_passed_over(days: &Days, run: &str, who: &str) -> Option<Row> {
    let figures = Figures::of(days.get(run)?, Part::Pocket);
    Some(target(
        &format!("{who} delivers each waiting message in the next window"),
        &format!("{} of {}", figures.sent - figures.passed_over, figures.sent),
        figures.passed_over == 0,
    ))
}
