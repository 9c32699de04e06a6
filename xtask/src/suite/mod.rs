//! `cargo xtask test`: every test, on the host and in guests, with one total.

mod guests;
mod host;
mod packages;
mod queue;
mod tally;

use std::process::ExitCode;

use clap::ValueEnum;

use self::guests::Run;
use self::packages::Check;
use self::queue::Queue;
use self::tally::Tally;
use crate::demo;
use crate::guest::{Machine, Pace};
use crate::webui::phone::StandIn;
use crate::webui::tour;

#[derive(clap::Args)]
pub struct Options {
    /// Include the slowest machines and cases, and the builds of what is shipped
    #[arg(long)]
    full: bool,
    /// Boot only this machine; may be repeated
    #[arg(long = "machine", value_name = "NAME")]
    machines: Vec<Machine>,
    /// Run only the tests whose names contain one of these
    #[arg(value_name = "FILTER")]
    filters: Vec<String>,
}

impl Options {
    fn includes_machine(&self, machine: Machine) -> bool {
        if self.names_only_packages() {
            false
        } else if self.machines.is_empty() {
            self.full || !machine.is_left_to_full()
        } else {
            self.machines.contains(&machine)
        }
    }

    /// No machine need then boot to find that it has no such case.
    fn names_only_packages(&self) -> bool {
        let names = || {
            packages::CHECKS
                .iter()
                .map(|check| check.name)
                .chain(guests::OF_SHIPPED_PROGRAMS.map(|(name, _)| name))
                .chain([tour::NAME])
        };
        !self.filters.is_empty() && self.filters.iter().all(|filter| names().any(|name| name == filter))
    }

    fn includes_test(&self, name: &str) -> bool {
        self.filters.is_empty() || self.filters.iter().any(|filter| name.contains(filter))
    }
}

pub fn run(options: &Options) -> ExitCode {
    let mut total = host::run(&options.filters);
    let checks = packages::CHECKS
        .iter()
        .filter(|check| options.machines.is_empty() && options.includes_test(check.name));
    let (slow, quick): (Vec<_>, Vec<_>) = checks.partition(|check| check.is_slow);
    slow.into_iter().for_each(|check| total.add(check.run(options.full)));
    total.add(run_guests(options, quick));
    if !total.ran_any() && total.skipped == 0 {
        total.add(Tally::failure(
            "filter",
            format!("no test's name contains {}", options.filters.join(" or ")),
        ));
    }
    total.skipped += announce_skipped_machines(options);

    println!();
    for failure in &total.failures {
        println!("FAILED {failure}");
    }
    if !total.failures.is_empty() {
        println!("Each guest's console is in target/guest-logs/.\n");
    }
    println!("{total}");
    if total.failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Everything is built before anything boots, so that no compiler competes with a guest's timings.
/// The `checks` need no build of their own, and fill a core that would be idle at the end.
fn run_guests(options: &Options, checks: Vec<&'static Check>) -> Tally {
    let is_quick = !options.full && options.machines.is_empty() && options.filters.is_empty();
    // The last machines take longest, so they start first.
    let machines =
        Machine::value_variants().iter().rev().filter(|machine| options.includes_machine(**machine));
    let mut queue = Queue::default();
    machines.for_each(|machine| Run::of_cases(*machine, &options.filters, is_quick).add_to(&mut queue));
    let mut tally = Tally::default();
    for (name, run) in guests::OF_SHIPPED_PROGRAMS {
        match options.machines.is_empty() && options.includes_test(name) {
            true if options.full => run(name).add_to(&mut queue),
            true => tally.add(Tally::left_to_full(name)),
            false => {}
        }
    }
    if options.machines.is_empty() && options.includes_test(demo::NAME) {
        queue.add(Pace::RealTime, run_demo);
    }
    if options.machines.is_empty() && options.includes_test(tour::NAME) {
        let guest = StandIn::prepare();
        queue.add(Pace::SkipsTime, || tally_of(tour::NAME, guest.and_then(|guest| tour::run(guest, false))));
    }
    checks.into_iter().for_each(|check| queue.add(Pace::SkipsTime, || check.run(true)));
    tally.add(queue.run());
    tally
}

fn run_demo() -> Tally {
    tally_of(demo::NAME, demo::run(|line| println!("[{}] {line}", demo::NAME)))
}

fn tally_of(name: &str, outcome: anyhow::Result<()>) -> Tally {
    outcome.map_or_else(|error| Tally::failure(name, error), |()| Tally { passed: 1, ..Tally::default() })
}

/// Returns how many machines were left out for want of `--full`.
fn announce_skipped_machines(options: &Options) -> usize {
    let left_out =
        |machine: &&Machine| options.machines.is_empty() && !options.full && machine.is_left_to_full();
    let skipped: Vec<_> = Machine::value_variants().iter().filter(left_out).collect();
    for machine in &skipped {
        println!("[{}] skipped: `--full` prepares and runs it", machine.name());
    }
    skipped.len()
}
