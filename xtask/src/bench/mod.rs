//! `cargo xtask bench`: days, nights and costs with the shipped programs, on guests that skip idle time.

mod day;
mod month;

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::binaries::{self, Package, Profile};
use crate::guest::{self, Guest, Machine};
use crate::paths;

const NAME: &str = "bench";
const MACHINE: Machine = Machine::Arm64Linux6_12;
const LIMIT: Duration = Duration::from_secs(60 * 60);

#[derive(clap::Args)]
pub struct Options {
    /// Only live the days whose names contain one of these, such as day/adaptive or curve, or all of them.
    /// The tables show the others as last measured
    #[arg(long, value_name = "NAME", num_args = 0.., group = "only")]
    day: Option<Vec<String>>,
    /// Only print the days as last measured
    #[arg(long, group = "only")]
    report: bool,
    /// Only run the nights whose names contain one of these, such as pocket/adaptive or first, or all of them
    #[arg(long, value_name = "NAME", num_args = 0.., group = "only")]
    night: Option<Vec<String>>,
    /// Only measure what the agent costs
    #[arg(long, group = "only")]
    cost: bool,
    /// Only compare a real Phosh as Debian ships it with the same after `dozectl setup`
    #[arg(long, group = "only")]
    phone: bool,
    /// Only time `dozectl simulate` over a month of history, which needs no guest
    #[arg(long, group = "only")]
    simulate: bool,
    /// Also list each resume of the nights under dozed, with its time and cause
    #[arg(long, conflicts_with_all = ["day", "report", "cost", "phone", "simulate"])]
    resumes: bool,
    /// How many days to live at once. It does not change their figures
    #[arg(long, value_name = "GUESTS", default_value_t = 2, value_parser = clap::value_parser!(u8).range(1..))]
    jobs: u8,
    /// Use the tests' builds, which are quicker to make and slower to run
    #[arg(long)]
    test_build: bool,
}

pub fn run(options: &Options) -> Result<()> {
    let Options { day, report, night, cost, phone, simulate, .. } = options;
    let all = !(day.is_some() || *report || night.is_some() || *cost || *phone || *simulate);
    let profile = if options.test_build { Profile::Guest } else { Profile::Release };
    if all || day.is_some() {
        let programs = binaries::for_guest(day::MACHINE.arch(), profile)?;
        day::measure(&programs, day.as_deref().unwrap_or_default(), options.jobs.into())?;
    }
    if all || day.is_some() || *report {
        day::report()?;
    }
    if all || night.is_some() {
        let mut arguments = vec!["nights"];
        arguments.extend(options.resumes.then_some("--resumes"));
        arguments.extend(night.iter().flatten().map(String::as_str));
        in_guest(MACHINE, profile, arguments)?;
    }
    if all || *cost {
        in_guest(MACHINE, profile, vec!["cost"])?;
    }
    if all || *phone {
        in_guest(Machine::Phosh, profile, vec!["phone"])?;
    }
    if all || *simulate { month::run() } else { Ok(()) }
}

fn in_guest(machine: Machine, profile: Profile, arguments: Vec<&str>) -> Result<()> {
    let mut guest = Guest::prepare(machine, &binaries::for_guest(machine.arch(), profile)?)?;
    if arguments == ["cost"] {
        let built = paths::output("guest-bin/headless");
        binaries::build(machine.arch(), Profile::Headless, &[Package::Agent], &built)?;
        guest.files.add_program("opt/headless/dozed", &built.join("dozed"))?;
    }
    let log = format!("{NAME}-{}", arguments[0]);
    eprintln!("Measuring in a guest with no network card, which takes some minutes");
    let started = Instant::now();
    let status = guest.run(&guest::lab_job(arguments)?, &log, LIMIT, |line| println!("{line}"))?;
    ensure!(status == 0, "the benchmark ended with status {status}; see target/guest-logs/{log}.log");
    eprintln!("\nThe guest ran for {} s of real time", started.elapsed().as_secs());
    Ok(())
}
