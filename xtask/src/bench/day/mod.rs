//! The day: each run is one boot of a guest, whose record is kept in `target/bench/`.

mod curve;
mod figures;
mod plot;
#[path = "../../../../tests/src/bench/day/record.rs"]
mod record;
mod runs;
#[path = "../../../../tests/src/bench/table.rs"]
mod table;
mod tables;
mod targets;

use std::path::PathBuf;
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fs_err as fs;

use self::record::Day;
use self::runs::Run;
use crate::guest::{self, Guest, Machine};
use crate::paths;

pub const MACHINE: Machine = Machine::Messaging;
const LIMIT: Duration = Duration::from_secs(90 * 60);

/// By the names of their runs.
struct Days(Vec<(String, Day)>);

impl Days {
    fn get(&self, run: &str) -> Option<&Day> {
        self.0.iter().find(|(name, _)| name == run).map(|(_, day)| day)
    }

    fn group(&self, group: &str) -> Vec<&Day> {
        self.0.iter().filter(|(name, _)| name.split('/').next() == Some(group)).map(|(_, day)| day).collect()
    }
}

/// Lives the days whose names contain one of `filters`, or all, `jobs` at a time.
pub fn measure(programs: &[PathBuf], filters: &[String], jobs: usize) -> Result<()> {
    let names = |run: &Run, filter: &String| run.name.contains(filter.as_str());
    let mut runs = runs::all();
    if let Some(filter) = filters.iter().find(|filter| !runs.iter().any(|run| names(run, filter))) {
        let all: Vec<_> = runs.iter().map(|run| run.name.as_str()).collect();
        anyhow::bail!("no run's name contains {filter}; there are {}", all.join(", "));
    }
    runs.retain(|run| filters.is_empty() || filters.iter().any(|filter| names(run, filter)));
    // So that a run that fails leaves no older record to stand for it.
    runs.iter().map(record_of).filter(|record| record.exists()).try_for_each(fs::remove_file)?;

    eprintln!("Living {} days in arm64 guests with no network card", runs.len());
    let queue = Mutex::new(runs.iter());
    let next = || queue.lock().expect("no worker panics").next();
    let work = || std::iter::from_fn(next).try_for_each(|run| live(run, programs));
    thread::scope(|scope| {
        let workers: Vec<_> = (0..jobs).map(|_| scope.spawn(work)).collect();
        workers.into_iter().try_for_each(|worker| worker.join().expect("no worker panics"))
    })
}

fn live(run: &Run, programs: &[PathBuf]) -> Result<()> {
    let (log, started) = (run.name.replace('/', "-"), Instant::now());
    let job = guest::lab_job(["day", &serde_json::to_string(&run.plan)?])?;
    let mut record = None;
    let status = Guest::prepare(MACHINE, programs)?.run(&job, &log, LIMIT, |line| {
        if line.starts_with('{') {
            record = Some(line.to_owned());
        }
    })?;
    ensure!(status == 0, "{} ended with status {status}; see target/guest-logs/{log}.log", run.name);
    fs::create_dir_all(paths::output("bench"))?;
    fs::write(record_of(run), record.with_context(|| format!("{} gave no record", run.name))?)?;
    eprintln!("{} took {} s of real time", run.name, started.elapsed().as_secs());
    Ok(())
}

fn record_of(run: &Run) -> PathBuf {
    paths::output(format!("bench/{}.json", run.name.replace('/', "-")))
}

/// Prints the newest record of each run, and draws the curves if all their runs have one.
pub fn report() -> Result<()> {
    let mut days = Days(Vec::new());
    for run in runs::all().into_iter().filter(|run| record_of(run).exists()) {
        let day = serde_json::from_slice::<Day>(&fs::read(record_of(&run))?).ok();
        // The record may be from before a change to the benchmark.
        days.0.extend(day.filter(|day| day.plan == run.plan).map(|day| (run.name, day)));
    }
    ensure!(!days.0.is_empty(), "no day has been measured; run `cargo xtask bench`");
    println!("Days in an emulator that skips idle time. All times are the guest's.");
    tables::print(&days);
    table::print_targets("Targets of the day", targets::rows(&days));
    if let Some(svg) = plot::svg(&days) {
        let file = paths::output("bench/reach.svg");
        fs::write(&file, svg)?;
        println!("\nThe plot is {}", paths::relative(&file).display());
    }
    Ok(())
}
