//! `dozed-lab test`, on several machines.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::packages;
use super::queue::Queue;
use super::tally::Tally;
use crate::arch::Arch;
use crate::binaries;
use crate::dist;
use crate::guest::{self, Guest, Machine, Pace};

const LIMIT: Duration = Duration::from_secs(60 * 60);

type Prepare = fn(&str) -> Run;

/// Each takes a release build.
pub const OF_SHIPPED_PROGRAMS: [(&str, Prepare); 2] =
    [("arm64-dist", Run::of_dist), ("cargo-install", Run::of_cargo_install)];

/// One boot of one machine.
pub struct Run {
    name: String,
    guest: Result<Guest>,
    /// For `dozed-lab test`.
    arguments: Vec<String>,
    /// Whether it is in order for no case to run, as when the user's filter suits other machines.
    may_be_empty: bool,
}

impl Run {
    pub fn of_cases(machine: Machine, filters: &[String], is_quick: bool) -> Self {
        let arguments = if is_quick { vec!["--quick".into()] } else { filters.to_vec() };
        let programs = binaries::for_guest(machine.arch(), machine.profile());
        let guest = programs.and_then(|programs| Guest::prepare(machine, &programs));
        let guest = guest.map(Guest::without_hardening);
        Self { name: machine.name(), guest, arguments, may_be_empty: !filters.is_empty() }
    }

    /// The very files that `cargo xtask dist` leaves.
    fn of_dist(name: &str) -> Self {
        let guest = dist::build(Arch::Arm64)
            .and_then(|shipped| bare_guest(Machine::Arm64Linux6_12, shipped.programs));
        Self { name: name.into(), guest, arguments: vec!["bare_system".into()], may_be_empty: false }
    }

    /// What `cargo install` makes for this host.
    fn of_cargo_install(name: &str) -> Self {
        let machine = if Arch::Arm64.is_host() { Machine::Arm64Linux6_12 } else { Machine::X86Linux6_12 };
        let guest =
            packages::install_from_git().and_then(|programs| bare_guest(machine, programs)?.with_c_library());
        let arguments = ["network::", "alarms::", "alarm_kinds::"].map(str::to_owned).into();
        Self { name: name.into(), guest, arguments, may_be_empty: false }
    }

    pub fn add_to(self, queue: &mut Queue) {
        queue.add(self.guest.as_ref().map_or(Pace::RealTime, Guest::pace), || self.execute());
    }

    fn execute(self) -> Tally {
        let Self { name, guest, arguments, may_be_empty } = self;
        let started = Instant::now();
        let (mut tally, mut last_verdict) = (Tally::default(), started);
        let status = guest.and_then(|guest| {
            let job = guest::lab_job(["test"].into_iter().chain(arguments.iter().map(String::as_str)))?;
            guest.run(&job, &name, LIMIT, |line| {
                if line.ends_with(" ... ok") {
                    // The guest's own clock skips time, so only the host can tell what a case costs.
                    let began = std::mem::replace(&mut last_verdict, Instant::now());
                    println!("[{name}] {line} ({} s)", began.elapsed().as_secs());
                } else {
                    println!("[{name}] {line}");
                }
                tally.count(&name, line);
            })
        });
        if let Some(trouble) = uncounted_trouble(status, &tally, may_be_empty) {
            tally.add(Tally::failure(&name, trouble));
        }
        println!("[{name}] done in {} s: {tally}", started.elapsed().as_secs());
        tally
    }
}

fn bare_guest(machine: Machine, programs: Vec<PathBuf>) -> Result<Guest> {
    Guest::prepare_bare(machine, &binaries::with_lab(machine.arch(), programs)?)
}

/// What went wrong with a run, beyond the cases that said they failed.
fn uncounted_trouble(status: Result<u8>, tally: &Tally, may_be_empty: bool) -> Option<String> {
    match status {
        Err(error) => Some(format!("{error:#}")),
        Ok(status @ 1..) if tally.failures.is_empty() => {
            Some(format!("dozed-lab ended with status {status}"))
        }
        Ok(_) if !tally.ran_any() && !may_be_empty => Some("no case ran".to_owned()),
        Ok(_) => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn silence_is_not_success() {
        let passing = Tally { passed: 3, ..Tally::default() };
        let skipping = Tally { skipped: 3, ..Tally::default() };
        assert!(uncounted_trouble(Ok(0), &passing, false).is_none());
        assert!(uncounted_trouble(Ok(101), &passing, false).is_some());
        assert!(uncounted_trouble(Err(anyhow::anyhow!("no verdict")), &passing, true).is_some());
        assert!(uncounted_trouble(Ok(0), &skipping, false).is_some());
        assert!(uncounted_trouble(Ok(0), &skipping, true).is_none());
    }

    #[test]
    fn a_failed_case_is_counted_once() {
        assert!(uncounted_trouble(Ok(1), &Tally::failure("x86-6.1", "network::tcp"), false).is_none());
    }
}
