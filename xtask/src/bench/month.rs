//! Measures `dozectl simulate` and `dozectl report` over long histories. It runs on the host, since a guest's time is not real.

use std::fmt::Write;
use std::ops::Range;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use fs_err as fs;
use serde_json::{Value as Json, json};

use crate::arch::Arch;
use crate::binaries::{self, Package, Profile};
use crate::paths;
use crate::process::Run;
use crate::setup::apt;

/// Times are seconds from the start of the month, which is 2025-01-01.
const START: u64 = 1_735_689_600;
const HOUR: u64 = 3600;
const DAYS: u64 = 30;
const APPS: u64 = 20;
/// As the agent has them.
const SLICE: u64 = HOUR / 4;
const SEGMENT_SIZE: usize = 128 << 10;
const ROUNDS: usize = 5;
const TARGET: Duration = Duration::from_secs(1);
/// About the default `history.max_mib`.
const DAYS_IN_A_FULL_HISTORY: u64 = 66;
const MOST_GROWTH: f64 = 12.0;

pub fn run() -> Result<()> {
    let (arch, history) = (Arch::host()?, paths::output("bench/month"));
    let size = write_history(&history, DAYS)?;
    let programs = paths::output(format!("bench/{arch}"));
    binaries::build(arch, Profile::Release, &[Package::Agent], &programs)?;
    let mut simulate = Command::new(programs.join("dozectl"));
    simulate.args(["simulate", "--json", "--since", "2024-12-01", "--history"]).arg(&history);

    let mut times = (0..ROUNDS).map(|_| time(&mut simulate)).collect::<Result<Vec<_>>>()?;
    times.sort();
    let (median, worst) = (times[ROUNDS / 2], times[ROUNDS - 1]);
    let verdict = if median < TARGET { "met" } else { "MISSED" };
    println!("\n## A month of history\n");
    println!("{DAYS} days of {APPS} apps, {:.1} MB, under four profiles, on this host.", size as f64 / 1e6);
    println!(
        "`dozectl simulate`: median of {ROUNDS} {median:.2?}, worst {worst:.2?}. Under {TARGET:?}: {verdict}"
    );
    growth(&programs.join("dozectl"), &history)
}

fn growth(dozectl: &Path, history: &Path) -> Result<()> {
    apt::install("measure a report's memory", &["time"])?;
    println!("\n## A report on ten times the history\n");
    let (mut costs, peak_file) = (Vec::new(), history.with_extension("peak"));
    for days in [DAYS_IN_A_FULL_HISTORY, 10 * DAYS_IN_A_FULL_HISTORY] {
        let size = write_history(history, days)?;
        let mut report = Command::new("/usr/bin/time");
        report.args(["--format=%M", "--output"]).args([&peak_file, dozectl]);
        report.args(["report", "--json", "--since", "2024-12-01", "--history"]).arg(history);
        let mut quickest = Duration::MAX;
        for _ in 0..ROUNDS {
            let (started, output) = (Instant::now(), report.read()?);
            quickest = quickest.min(started.elapsed());
            let recorded = &serde_json::from_str::<Json>(&output)?["recorded_ms"];
            ensure!(*recorded == days * 24 * HOUR * 1000, "dozectl did not report on all {days} days");
        }
        let peak = fs::read_to_string(&peak_file)?.trim().parse::<f64>()? * 1024.0 / 1e6;
        println!("{} MiB: quickest of {ROUNDS} {quickest:.2?}, and {peak:.0} MB at the peak", size >> 20);
        costs.push([quickest.as_secs_f64(), peak]);
    }
    let [time, memory] = [0, 1].map(|kind| costs[1][kind] / costs[0][kind]);
    let verdict = if time.max(memory) <= MOST_GROWTH { "met" } else { "MISSED" };
    println!("{time:.1} times the time, and {memory:.1} times the memory. At most {MOST_GROWTH}: {verdict}");
    Ok(fs::remove_dir_all(history)?)
}

fn time(simulate: &mut Command) -> Result<Duration> {
    let started = Instant::now();
    let output = simulate.read()?;
    let (elapsed, output) = (started.elapsed(), serde_json::from_str::<Json>(&output)?);
    // Records that dozectl cannot read would make it quick.
    let is_whole = output["length_ms"] == DAYS * 24 * HOUR * 1000 && output["runs"][2].is_object();
    ensure!(is_whole, "dozectl did not simulate the whole month three times: {output:#}");
    Ok(elapsed)
}

/// Gives its size in bytes.
fn write_history(directory: &Path, days: u64) -> Result<usize> {
    if directory.exists() {
        fs::remove_dir_all(directory)?;
    }
    fs::create_dir_all(directory)?;
    let mut segments = vec![String::new()];
    for start in (0..days * 24 * HOUR).step_by(SLICE as usize) {
        let mut text = segments.pop_if(|last| last.len() < SEGMENT_SIZE).unwrap_or_default();
        for (at, event) in [(start, state(start)), (start + SLICE, slice(start..start + SLICE))] {
            let record = json!({"at": (START + at) * 1000, "event": event}).to_string();
            writeln!(text, "{:08x} {record}", crc32fast::hash(record.as_bytes()))?;
        }
        segments.push(text);
    }
    for (text, number) in segments.iter().zip(1..) {
        fs::write(directory.join(format!("{number:08}.v1.log")), text)?;
    }
    Ok(segments.iter().map(String::len).sum())
}

/// Observe mode, which records every alarm. The screen is lit for a quarter of each hour of the day.
fn state(time: u64) -> Json {
    let hour = time / HOUR % 24;
    json!({"state": {
        "phase": "normal", "deep": "INACTIVE", "light": "INACTIVE", "profile": "android-14", "observing": true,
        "motion": "sensor", "screen_on": hour >= 8 && time.is_multiple_of(HOUR), "charging": hour == 22,
        "battery_percent": 100 - (hour + 1) % 24 * 3,
    }})
}

/// The apps' periods are from 5 to 30 minutes. One is a push client, and some have POSIX timers or wakelocks.
fn slice(span: Range<u64>) -> Json {
    let usage = |app: u64| {
        let period = 307 + 79 * app;
        let times = (span.start.next_multiple_of(period)..span.end).step_by(period as usize);
        let times: Vec<u64> = times.map(|time| time - span.start).collect();
        let mut usage = json!({
            "app": {"name": format!("org.example.App{app}"), "user": 1000}, "cpu_ms": 40,
            "alarms": times.len(), "packets_blocked": 12 * times.len(), "alarm_times": times,
        });
        match app % 5 {
            _ if app == 0 => {
                (usage["allowlisted"], usage["alarm_class"]) = (json!(true), json!("while-idle"))
            }
            1 => usage["posix_timer"] = json!(true),
            2 => usage["wakelock_ms"] = json!(8000 * times.len()),
            _ => {}
        }
        usage
    };
    let apps: Vec<Json> = (0..APPS).map(usage).collect();
    json!({"slice": {"length_ms": (span.end - span.start) * 1000, "apps": apps}})
}
