//! The runs side by side.

use std::time::Duration;

use super::Comparison;
use super::device::Outcome;
use crate::words;

const LABELS: [&str; 8] = [
    "",
    "Light windows",
    "Deep windows",
    "Resumes (estimated)",
    "Time asleep",
    "Longest wait for a message",
    "Turns",
    "Longest out of reach",
];
const ROWS_ON_REACH: usize = 2;

/// To the minute from an hour on, and else to the second.
fn rounded(millis: u64) -> String {
    let unit = if millis >= 3_600_000 { 60_000 } else { 1000 };
    words::duration(Duration::from_millis((millis + unit / 2) / unit * unit))
}

pub fn render(comparison: &Comparison) -> String {
    let mut lines = LABELS.map(|label| format!("{label:26}"));
    for run in &comparison.runs {
        let Outcome {
            light_windows,
            deep_windows,
            resumes,
            asleep_ms,
            longest_wait_ms,
            turns,
            longest_out_of_reach_ms,
        } = run.outcome;
        let percent = 100.0 * asleep_ms as f64 / comparison.length_ms.max(1) as f64;
        let cells = [
            words::printable(&run.name),
            light_windows.to_string(),
            deep_windows.to_string(),
            resumes.to_string(),
            format!("{} ({percent:.1}%)", rounded(asleep_ms)),
            rounded(longest_wait_ms),
            turns.to_string(),
            longest_out_of_reach_ms.map_or("-".into(), rounded),
        ];
        let width = cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0);
        lines.iter_mut().zip(cells).for_each(|(line, cell)| *line += &format!("   {cell:>width$}"));
    }
    let has_reach = comparison.runs.iter().any(|run| run.outcome.longest_out_of_reach_ms.is_some());
    let lines = &lines[..lines.len() - if has_reach { 0 } else { ROWS_ON_REACH }];
    let notes: String = comparison.notes.iter().map(|note| format!("\n{note}\n")).collect();
    format!("Over {}, with enforcement on:\n\n{}\n{notes}", rounded(comparison.length_ms), lines.join("\n"))
}
