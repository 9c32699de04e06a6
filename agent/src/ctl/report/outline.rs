//! The parts of a report in words, for the text and the page to lay out.

use super::apps::AppReport;
use super::summary::{CauseCount, Report, Waker, total};
use super::wording::{self, Locale, counted, fraction, length, number, share};

/// The JSON has the rest.
const MOST_ROWS: usize = 8;
pub const MOST_APPS: usize = 30;
const MOST_TAGGED_APPS: usize = 5;
pub const NO_ADVICE: &str = "Nothing in these figures calls for a change.";

pub struct Figure {
    pub label: &'static str,
    pub value: String,
    pub detail: String,
}

pub fn figures(report: &Report) -> [Figure; 4] {
    let figure = |label, value, detail| Figure { label, value, detail };
    let asleep = format!("{} of {} recorded", length(report.asleep_ms), length(report.recorded_ms));
    let resumes = format!(
        "{} unattributed, {}",
        number(report.resumes_by(Waker::is_unattributed)),
        counted(report.failed_suspends, "failed suspend")
    );
    let in_windows =
        total(report.phases.iter().filter(|time| time.phase.is_window()).map(|time| time.length_ms));
    let (rate, fall) = drain(report);
    [
        figure("Asleep", share(report.asleep_ms, report.recorded_ms), asleep),
        figure("Resumes", number(report.resumes), resumes),
        figure("Windows", number(report.windows), format!("open for {}", length(in_windows))),
        figure("Drain", rate.map_or("unknown".into(), |rate| format!("{rate:.1}%/h")), fall),
    ]
}

fn drain(report: &Report) -> (Option<f64>, String) {
    let Some(drain) = &report.battery else { return (None, "no gauge was read on battery".into()) };
    let remark = match (drain.percent_per_hour, drain.resting_percent_per_hour) {
        (None, _) => ", too little for a rate".into(),
        (all, Some(resting)) if all != Some(resting) => format!(", {resting:.1}%/h at rest"),
        _ => String::new(),
    };
    let fall = format!("{}% in {} on battery{remark}", drain.used_percent, length(drain.on_battery_ms));
    (drain.percent_per_hour, fall)
}

/// What the reader must know to trust the figures.
pub fn notes(report: &Report) -> Vec<String> {
    let missing_ms = report.length_ms().saturating_sub(report.recorded_ms);
    let observed = match report.enforced_ms() {
        0 => "This is observe mode: the agent restricted nothing, and did not suspend the device.".into(),
        _ => format!(
            "For {} of this, the agent only observed: it restricted nothing, and did not suspend the device.",
            length(report.observed_ms)
        ),
    };
    let missing = format!("For {} nothing is recorded, as when the agent did not run.", length(missing_ms));
    let damaged = format!(
        "The history has {}, so the figures may be too low.",
        counted(report.damaged_lines as u64, "damaged line")
    );
    let filtered =
        "Apps that are not yours to see are summed as other apps. Root and the dozed group see each.";
    let notes = [
        (report.observed_ms > 0, observed),
        (missing_ms >= 1000, missing),
        (report.damaged_lines > 0, damaged),
        (report.filtered, filtered.into()),
    ];
    notes.into_iter().filter_map(|(applies, note)| applies.then_some(note)).collect()
}

pub struct Breakdown {
    pub title: &'static str,
    pub parts: Vec<Part>,
}

pub struct Part {
    pub label: String,
    pub amount: String,
    pub share: String,
    pub fraction: f64,
}

/// Only those that have parts.
pub fn breakdowns(report: &Report, locale: &Locale) -> Vec<Breakdown> {
    let (unattributed, attributed): (Vec<_>, Vec<_>) =
        report.causes.iter().partition(|entry| entry.cause.is_unattributed());
    let worded = |causes: Vec<&CauseCount>| {
        shortened(causes.iter().map(|entry| (locale.cause(&entry.cause), entry.count)))
    };
    let causes = [worded(attributed), worded(unattributed)].concat();
    let phases = report.phases.iter().map(|time| (wording::phase(time.phase).into(), time.length_ms));
    let awake = report.awake.iter().map(|time| (wording::awake_reason(&time.reason), time.length_ms));
    let sources = report.sources.iter().map(|time| (wording::name(&time.source), time.active_ms));

    let breakdown = |title, parts: Vec<(String, u64)>, whole, amount: fn(u64) -> String| {
        let part = |(label, part)| Part {
            label,
            amount: amount(part),
            share: share(part, whole),
            fraction: fraction(part, whole),
        };
        Breakdown { title, parts: parts.into_iter().map(part).collect() }
    };
    let reasons = report.wake_reasons.iter().map(|reason| (wording::name(&reason.name), reason.count));
    let reasons_in_all = total(report.wake_reasons.iter().map(|reason| reason.count));
    // On Android the agent has no say in it.
    let awake = awake.filter(|_| !report.last_state.on_android);
    let all = [
        breakdown("Resumes by cause", causes, report.resumes, number),
        breakdown(
            "The kernel's wake reasons",
            shortened(reasons.filter(|it| it.1 > 0)),
            reasons_in_all,
            number,
        ),
        breakdown("Time by phase", phases.collect(), report.recorded_ms, length),
        breakdown("Time awake at rest", shortened(awake), report.resting_ms, length),
        breakdown("Busiest wake sources", shortened(sources), report.resting_ms, length),
    ];
    all.into_iter().filter(|breakdown| !breakdown.parts.is_empty()).collect()
}

fn shortened(parts: impl Iterator<Item = (String, u64)>) -> Vec<(String, u64)> {
    let mut parts: Vec<_> = parts.collect();
    if parts.len() > MOST_ROWS + 1 {
        let rest = parts.split_off(MOST_ROWS);
        parts.push((format!("{} more", rest.len()), total(rest.into_iter().map(|(_, part)| part))));
    }
    parts
}

pub struct Table {
    pub title: &'static str,
    /// Each in two lines.
    pub headings: Vec<[&'static str; 2]>,
    /// A cell with nothing to count is `None`.
    pub rows: Vec<(String, Vec<Option<String>>)>,
    pub footnote: Option<String>,
}

type Column = ([&'static str; 2], fn(&AppReport) -> u64, fn(u64) -> String);

/// What happened, and then, apart from it, what enforcement would have done.
pub fn tables(report: &Report, locale: &Locale) -> Vec<Table> {
    let mut happened: Vec<Column> = vec![
        (["", "Wake-ups"], |app| app.wakeups, number),
        (["", "Resumes"], |app| app.resumes, number),
        (["Alarms", "fired"], |app| app.alarms_fired, number),
        (["Alarms", "held"], |app| app.alarms_held, number),
        (["Wakelock", "time"], |app| app.wakelock_ms, length),
        (["Packets", "passed"], |app| app.packets_passed, number),
        (["Packets", "blocked"], |app| app.packets_blocked, number),
        (["CPU", "time"], |app| app.cpu_ms, length),
        (["", "Grants"], |app| app.grants, number),
    ];
    if report.last_state.on_android {
        happened = vec![
            (["Wake-up", "alarms"], |app| app.alarms_fired, number),
            (["", "Resumes"], |app| app.resumes, number),
            (["Wakelock", "time"], |app| app.wakelock_ms, length),
            (["", "Jobs"], |app| app.jobs, number),
            (["Traffic", "in kB"], |app| app.traffic_bytes.div_ceil(1000), number),
            (["CPU", "time"], |app| app.cpu_ms, length),
        ];
    }
    happened.retain(|([_, what], ..)| report.enforced_ms() > 0 || !["held", "blocked"].contains(what));
    let would_be: [Column; 3] = [
        (["Alarms", "held"], |app| app.alarms_would_be_held, number),
        (["Packets", "blocked"], |app| app.packets_would_be_blocked, number),
        (["Wakelocks", "refused"], |app| app.wakelocks_would_be_refused, number),
    ];
    let table = |title, columns: &[Column], apps: Vec<&AppReport>, if_empty: &str| {
        let row = |app: &&AppReport| {
            let cells = columns.iter().map(|(_, count, words)| (count(app) > 0).then(|| words(count(app))));
            (locale.app(app.app.as_deref()), cells.collect())
        };
        let footnote = match apps.len() {
            0 => Some(if_empty.into()),
            1..=MOST_APPS => None,
            all => Some(format!("And {} more, which --json lists.", all - MOST_APPS)),
        };
        let headings = columns.iter().map(|&(heading, ..)| heading).collect();
        Table { title, headings, rows: apps.iter().take(MOST_APPS).map(row).collect(), footnote }
    };
    let mut tables =
        vec![table("Apps, worst first", &happened, report.apps.iter().collect(), "No app did anything.")];
    tables.extend(tags(report, locale));
    let reached: Vec<_> = report.apps.iter().filter(|app| app.longest_out_of_reach_ms > 0).collect();
    if !reached.is_empty() {
        let columns: [Column; 3] = [
            (["", "Turns"], |app| app.turns, number),
            (["Turns", "unused"], |app| app.turns_unused, number),
            (["Longest out", "of reach"], |app| app.longest_out_of_reach_ms, length),
        ];
        tables.push(table("Apps with a reach", &columns, reached, ""));
    }
    if report.observed_ms > 0 && !report.last_state.on_android {
        let apps = report.apps.iter().filter(|app| app.would_be_restricted()).collect();
        let if_empty = "Nothing would have been held or blocked.";
        tables.push(table("What would have been held and blocked", &would_be, apps, if_empty));
    }
    tables
}

/// Of the worst apps, the weightiest of each kind.
fn tags(report: &Report, locale: &Locale) -> Option<Table> {
    let mut rows = Vec::new();
    for app in report.apps.iter().filter(|app| !app.tags.is_empty()).take(MOST_TAGGED_APPS) {
        for tag in app.tags.chunk_by(|a, b| a.kind == b.kind).flat_map(|kind| kind.iter().take(2)) {
            let [kind, name] = [&tag.kind, &tag.name].map(|text| wording::name(text));
            let cells = [
                (tag.count > 0).then(|| number(tag.count)),
                (tag.length_ms > 0).then(|| length(tag.length_ms)),
            ];
            rows.push((format!("{}: {kind} {name}", locale.app(app.app.as_deref())), cells.into()));
        }
    }
    let headings = vec![["", "Count"], ["", "Time"]];
    (!rows.is_empty()).then_some(Table {
        title: "Their alarms, wakelocks and jobs",
        headings,
        rows,
        footnote: None,
    })
}
