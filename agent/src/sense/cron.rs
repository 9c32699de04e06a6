//! Finds the system's cron, its next job, and whether it has caught up with a sleep.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::Duration;

use dozed_policy::{AppId, AppRule, BootTime, Cron};
use dozed_sys::files;
use dozed_sys::kernel::clock::{self, AlarmClock};
use dozed_sys::kernel::processes::{self, Process};
use dozed_sys::kernel::sysfs;

use super::crontab::{self, Schedule};
use crate::accounts::Accounts;

const LEAST_SLIP: Duration = Duration::from_millis(500);
const SPOOL: &str = "/var/spool/cron/crontabs";
/// Of Debian's cron and of cronie.
const SYSTEM_CRONTABS: [&str; 2] = ["/etc/crontab", "/etc/cron.d"];
const CRONIE_SPOOL: &str = "/var/spool/cron";

#[derive(Clone, Debug, Default)]
pub struct CronDaemons {
    pids: Vec<i32>,
    schedules: Vec<Schedule>,
}

impl CronDaemons {
    /// `None` if there is none that has a job. A managed user's own do not count, or any app could keep the
    /// device awake.
    pub fn find(
        processes: &[Process],
        accounts: &Accounts,
        rule_of: &dyn Fn(AppId) -> AppRule,
    ) -> Option<Self> {
        let counts = |file: &PathBuf| {
            let user = || accounts.resolve(&sysfs::name(file).parse().ok()?).filter(|app| app.is_uid());
            let is_the_system_s = SYSTEM_CRONTABS.iter().any(|place| file.starts_with(place));
            file.is_file() && (is_the_system_s || user().is_none_or(|user| !rule_of(user).managed))
        };
        let all: Vec<_> =
            processes.iter().filter_map(|process| Some((process, crontabs_of(process)?))).collect();
        // Each job begins as a copy of its daemon.
        let daemons =
            all.iter().filter(|(process, _)| all.iter().all(|(other, _)| other.pid != process.parent));
        let (mut pids, mut schedules) = (Vec::new(), BTreeSet::new());
        for (daemon, places) in daemons {
            pids.push(daemon.pid);
            let crontabs = places.iter().flat_map(|place| sysfs::list(place).unwrap_or(vec![place.clone()]));
            for text in crontabs.filter(counts).filter_map(|file| files::read_text(&file).ok()?) {
                schedules.extend(crontab::schedules(&text));
            }
        }
        (!schedules.is_empty()).then(|| Self { pids, schedules: schedules.into_iter().collect() })
    }

    /// In seconds since 1970.
    pub fn next_job_after(&self, moment: i64) -> Option<i64> {
        crontab::next_job(&self.schedules, moment, clock::local_time)
    }

    /// A process that has children only waits for them.
    fn last_started(&self, may_run: &dyn Fn(&Process) -> bool) -> Option<BootTime> {
        let all = processes::all();
        let family = self.pids.iter().flat_map(|&pid| processes::descendants(&all, pid));
        let leaves = family.filter(|process| all.iter().all(|other| other.parent != process.pid));
        leaves.filter(|process| may_run(process)).filter_map(Process::started).max()
    }
}

#[derive(Default)]
pub struct CronWatch {
    pub daemons: Option<CronDaemons>,
    /// How far the wall clock is ahead of the monotonic one. Any change puts a cron out of step.
    clocks_apart: Duration,
    /// By daemon, how often it had begun to wait when it was first seen waiting since that change.
    waits: BTreeMap<i32, u64>,
}

impl CronWatch {
    /// Looking for a job's processes takes a search, so that is done only with `may_run`, which picks them.
    pub fn read(&mut self, may_run: Option<&dyn Fn(&Process) -> bool>) -> Option<Cron> {
        let (daemons, now) = (self.daemons.as_ref()?, AlarmClock::Realtime.now());
        let apart = now.saturating_sub(clock::monotonic());
        if apart.abs_diff(self.clocks_apart) >= LEAST_SLIP {
            (self.clocks_apart, self.waits) = (apart, BTreeMap::new());
        }
        let mut has_ticked = |&&pid: &&i32| {
            times_waited(pid).is_some_and(|times| times != *self.waits.entry(pid).or_insert(times))
        };
        let boot_time =
            |second: i64| AlarmClock::Realtime.boot_time_of(Duration::from_secs(second.cast_unsigned()));
        Some(Cron {
            next_job: daemons.next_job_after(now.as_secs().cast_signed()).map(boot_time),
            is_in_step: daemons.pids.iter().filter(|pid| has_ticked(pid)).count() == daemons.pids.len(),
            last_started: may_run.and_then(|may_run| daemons.last_started(may_run)),
        })
    }
}

/// `None` unless it waits now, since some kernels wake a process once as they resume.
fn times_waited(pid: i32) -> Option<u64> {
    let status = String::from_utf8(processes::read_file(pid, "status")?).ok()?;
    processes::field(&status, "State").filter(|state| state.starts_with('S'))?;
    processes::field(&status, "voluntary_ctxt_switches")?.parse().ok()
}

/// The files and directories that a cron daemon reads. `None` for any other process.
fn crontabs_of(process: &Process) -> Option<Vec<PathBuf>> {
    if process.uid != 0 || !["cron", "crond", "busybox"].contains(&&*process.name) {
        return None;
    }
    let command_line = String::from_utf8_lossy(&process.file("cmdline")?).into_owned();
    let words: Vec<&str> = command_line.split('\0').collect();
    let program = std::fs::read_link(process.path("exe")).unwrap_or_default();
    match sysfs::name(&program).starts_with("busybox") {
        _ if process.name == "busybox" && words.get(1) != Some(&"crond") => None,
        true => Some(vec![busybox_directory(&words).unwrap_or(SPOOL).into()]),
        false => Some(SYSTEM_CRONTABS.into_iter().chain([SPOOL, CRONIE_SPOOL]).map(PathBuf::from).collect()),
    }
}

/// The argument of `-c`, which may follow other letters in one word.
fn busybox_directory<'a>(words: &[&'a str]) -> Option<&'a str> {
    words.iter().enumerate().find_map(|(index, word)| {
        let rest = word.strip_prefix('-')?.trim_start_matches(['f', 'b', 'S']).strip_prefix('c')?;
        if rest.is_empty() { words.get(index + 1).copied() } else { Some(rest) }
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn busybox_may_be_given_a_directory() {
        let directory = |line: &'static str| super::busybox_directory(&Vec::from_iter(line.split(' ')));
        for line in
            ["crond -f -c /etc/crontabs", "busybox crond -fc /etc/crontabs -l 8", "crond -c/etc/crontabs"]
        {
            assert_eq!(directory(line), Some("/etc/crontabs"), "{line}");
        }
        assert_eq!(directory("crond -f -L/var/log/cron"), None);
    }
}
