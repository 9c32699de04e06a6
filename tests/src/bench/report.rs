//! Prints the figures.

use std::collections::BTreeSet;
use std::iter::once;
use std::time::Duration;

use anyhow::Result;

use super::baselines::GRACE;
use super::figures::Figures;
use super::history::clock_time;
use super::screen_on::APPS;
use super::table::{self, row};
use super::workload::PERIODIC;
use crate::rig::internet::BURST_GAP;

pub fn introduce() -> Result<()> {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease")?;
    println!("Linux {} in an emulator that skips idle time. All times are the guest's.", release.trim());
    println!("The suspends are real s2idle, but nothing here measures a battery or a radio.");
    Ok(())
}

pub fn list_apps() {
    println!(
        "Without an agent the device stays up for {GRACE:?} after a resume. A silence of {BURST_GAP:?} ends a burst."
    );
    let apps = PERIODIC.iter().map(|app| {
        row([app.name, &format!("{:?}", app.kind), &format!("{:?}", app.clock), &format!("{:?}", app.period)])
    });
    table::print(&once(row(["App", "Wake alarm", "Clock", "Period"])).chain(apps).collect::<Vec<_>>());
}

pub fn night(heading: &str, runs: &[Figures]) {
    println!(
        "
## {heading}"
    );
    let line = |title: &str, cell: &dyn Fn(&Figures) -> String| -> Vec<String> {
        once(title.to_owned()).chain(runs.iter().map(cell)).collect()
    };
    let dozed_only = |run: &Figures, cell: String| if run.manager.is_dozed() { cell } else { String::new() };
    table::print(&[
        line("", &|run| run.manager.name().to_owned()),
        line("Resumes", &|run| run.resumes.len().to_string()),
        line("Aborted suspends", &|run| run.aborted_suspends.to_string()),
        line("Time awake", &|run| clock_time(run.awake)),
        line("Besides the ring", &|run| dozed_only(run, clock_time(run.awake_but_for_ring))),
        line("Asleep", &|run| format!("{:.1}%", run.percent_asleep)),
        line("Packets", &|run| run.packets.to_string()),
        line("Bursts", &|run| run.bursts.to_string()),
        line("Alarm clock late by", &|run| run.clock_late.map_or("FAILED".to_owned(), milliseconds)),
        line("Its packet arrived", &|run| if run.clock_heard { "yes" } else { "NO" }.to_owned()),
        line("Windows serving every app", &|run| {
            dozed_only(run, format!("{} of {}", run.thaws_serving_all, run.thaws))
        }),
    ]);

    let reasons: BTreeSet<_> =
        runs.iter().flat_map(|run| &run.resumes).map(|resume| &resume.reason).collect();
    let counts = reasons.into_iter().map(|reason| {
        line(reason, &|run| run.resumes.iter().filter(|resume| resume.reason == *reason).count().to_string())
    });
    let heading = line("Resumes by cause", &|run| run.manager.name().to_owned());
    table::print(&once(heading).chain(counts).collect::<Vec<_>>());
}

pub fn resumes(run: &Figures) {
    let heading = row([&format!("{} resumes at", run.manager.name()), "Awake for", "Cause"]);
    let lines = run.resumes.iter().map(|resume| {
        row([&clock_time(resume.at), &format!("{:.1} s", resume.awake_for.as_secs_f64()), &resume.reason])
    });
    table::print(&once(heading).chain(lines).collect::<Vec<_>>());
}

/// Each list of times is sorted.
pub fn screen_on(dozed: &[Duration], bare: &[Duration]) {
    println!("\n## Screen on: until the last of {APPS} frozen apps has reached the peer");
    let line = |title, times: &[Duration]| {
        row([title, &milliseconds(times[times.len() / 2]), &milliseconds(times[times.len() - 1])])
    };
    table::print(&[
        row(["", &format!("Median of {}", dozed.len()), "Worst"]),
        line("dozectl screen on, from deep idle", dozed),
        line("a bare thaw, with no agent", bare),
    ]);
}

pub fn milliseconds(time: Duration) -> String {
    format!("{:.1} ms", time.as_secs_f64() * 1000.0)
}
