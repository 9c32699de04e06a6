//! Freezes apps with the cgroup v2 freezer.
//!
//! A unit is frozen where it is. Where no service manager owns the tree, a UID's cgroup is made inside the
//! one that its process is in. So limits on that one go on applying, and the way back is always to the parent.

use std::collections::{BTreeMap, BTreeSet, HashSet, VecDeque};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io, thread};

use dozed_policy::BootTime;
use dozed_sys::kernel::mounts::CgroupRoot;
use dozed_sys::kernel::processes::{self, Process};
use dozed_sys::kernel::{cgroups, clock};
use rustix::fs::Access;

use super::journal::{AppCgroup, Journal};
use crate::apps::units::Units;
use crate::platform::CgroupManager;

const PREFIX: &str = "dozed-";
/// Inside an app's cgroup, and always frozen: it holds single threads.
const ASLEEP: &str = "asleep";
/// An app may fork while it is being moved, so a move is repeated until nothing is left.
const MAX_ROUNDS: usize = 8;
/// An app may make as many cgroups as it likes, but only below those of the agent's concern.
const MOST_VISITS: usize = 16_384;
const TIMEOUT: Duration = Duration::from_millis(250);

pub struct Freezer {
    root: CgroupRoot,
    has_systemd: bool,
    /// The frozen apps, and since when.
    frozen: BTreeMap<u32, BootTime>,
}

/// Waits a bounded time for something that the kernel does in a moment.
pub fn briefly_wait_for(mut done: impl FnMut() -> bool) {
    let limit = clock::monotonic() + TIMEOUT;
    while !done() && clock::monotonic() < limit {
        thread::sleep(Duration::from_millis(2));
    }
}

impl Freezer {
    pub fn new(root: CgroupRoot, manager: CgroupManager) -> Self {
        Self { root, has_systemd: manager == CgroupManager::Systemd, frozen: BTreeMap::new() }
    }

    /// Whether the agent may make a cgroup and freeze it.
    pub fn probe(&self) -> io::Result<()> {
        if self.has_systemd {
            return Ok(rustix::fs::access(self.at(Path::new("init.scope/cgroup.freeze")), Access::WRITE_OK)?);
        }
        let trial = self.at(Path::new("dozed-probe"));
        cgroups::create(&trial)?;
        cgroups::write(&trial, "cgroup.freeze", 1).and(fs::remove_dir(trial))
    }

    pub fn frozen(&self) -> &BTreeMap<u32, BootTime> {
        &self.frozen
    }

    fn at(&self, path: &Path) -> PathBuf {
        self.root.path().join(path)
    }

    /// Whether the process is in a frozen cgroup, or has ended.
    pub fn holds(&self, process: &Process) -> bool {
        process.current_cgroup().is_none_or(|path| cgroups::is_frozen(&self.at(&path)))
    }

    /// Whether the process goes into a cgroup of the agent's.
    pub fn moves(&self, process: &Process, units: &Units) -> bool {
        !self.has_systemd && units.unit_of(process).is_none()
    }

    /// Writes down the units that are to be frozen. Gives those that are new.
    fn adopt(
        &mut self,
        journal: &mut Journal,
        units: &Units,
        wanted: impl Fn(u32) -> bool,
    ) -> HashSet<PathBuf> {
        let cgroups = &mut journal.entries.cgroups;
        // One that has gone, or is not that app's, is let go.
        let current: BTreeSet<_> = units.all.iter().map(|unit| (unit.app.number, unit.id())).collect();
        let is_current = |app: &AppCgroup| app.unit.is_none_or(|id| current.contains(&(app.app, id)));
        let let_go = |app: &AppCgroup| {
            let cgroup = self.at(&app.path);
            cgroups::id(&cgroup) != app.unit || (thaw(&cgroup).is_ok() && give_up(&cgroup))
        };
        cgroups.retain(|app| is_current(app) || !let_go(app));
        let (apps, known): (BTreeSet<_>, BTreeSet<_>) =
            cgroups.iter().map(|app| (app.app, (app.app, app.unit))).unzip();
        self.frozen.retain(|frozen, _| apps.contains(frozen));
        let mut new = HashSet::new();
        for unit in units.all.iter().filter(|unit| wanted(unit.app.number)) {
            let app = AppCgroup { app: unit.app.number, path: unit.path.clone(), unit: Some(unit.id()) };
            // What somebody else has frozen is theirs to thaw.
            if !known.contains(&(app.app, app.unit))
                && cgroups::is_set_to_freeze(&self.at(&app.path)) == Some(false)
            {
                new.insert(app.path.clone());
                cgroups.push(app);
            }
        }
        new
    }

    /// Freezes the apps of those `processes` and `units` that `wanted` picks, and those that have a cgroup already.
    pub fn freeze(
        &mut self,
        journal: &mut Journal,
        processes: &[Process],
        units: &Units,
        wanted: impl Fn(u32) -> bool,
    ) -> io::Result<()> {
        let (mut outcome, mut touched) = (Ok(()), HashSet::new());
        let mut rescanned;
        let mut processes = processes;
        let mut adopted = self.adopt(journal, units, &wanted);
        journal.save().inspect_err(|_| journal.entries.cgroups.retain(|app| !adopted.contains(&app.path)))?;
        for _ in 0..MAX_ROUNDS {
            let movers =
                || processes.iter().filter(|process| wanted(process.uid) && self.moves(process, units));
            let (entered, gathered) = self.gather(journal, movers());
            // One that has just ended may have left a daemon behind.
            let is_settled = entered.is_empty() && movers().all(|process| process.is_unchanged());
            outcome = outcome.and(gathered);
            let due = |app: &&AppCgroup| {
                let is_new = adopted.remove(&app.path) || entered.contains(&app.path);
                wanted(app.app) && (is_new || !self.frozen.contains_key(&app.app))
            };
            for app in journal.entries.cgroups.iter().filter(due).collect::<Vec<_>>() {
                self.frozen.entry(app.app).or_insert_with(clock::now);
                let cgroup = self.at(&app.path);
                // A stranger came in through `sudo`, or took over a PID that was being moved.
                let is_stranger = |&pid: &i32| {
                    app.unit.is_none() && Process::read(pid).is_some_and(|process| process.uid != app.app)
                };
                // In case the journal is lost. A kernel that takes no mark is no reason to leave the app running.
                let _ = cgroups::set_marked(&cgroup, true);
                let evicted = evict(&cgroup, cgroups::processes(&cgroup).into_iter().filter(is_stranger));
                outcome = outcome.and(evicted.and_then(|()| cgroups::write(&cgroup, "cgroup.freeze", 1)));
                touched.insert(cgroup);
            }
            if is_settled {
                break;
            }
            rescanned = processes::all();
            processes = &rescanned;
        }
        briefly_wait_for(|| {
            touched.retain(|cgroup| !cgroups::is_frozen(cgroup));
            touched.is_empty()
        });
        outcome
    }

    /// Moves processes into their apps' cgroups. Gives the cgroups that gained one.
    fn gather<'a>(
        &self,
        journal: &mut Journal,
        processes: impl Iterator<Item = &'a Process>,
    ) -> (HashSet<PathBuf>, io::Result<()>) {
        let (mut moves, journalled) = (Vec::new(), journal.entries.cgroups.len());
        let mut known: HashSet<PathBuf> =
            journal.entries.cgroups.iter().map(|app| app.path.clone()).collect();
        for process in processes {
            let Some(present) = process.current_cgroup() else { continue };
            let app = AppCgroup { app: process.uid, path: home(&present, process.uid), unit: None };
            if known.insert(app.path.clone()) {
                journal.entries.cgroups.push(app.clone());
            } else if present.starts_with(&app.path) {
                continue;
            }
            moves.push((process, app.path));
        }
        let mut entered = HashSet::new();
        let saved = journal.save().inspect_err(|_| journal.entries.cgroups.truncate(journalled));
        let outcome = saved.and_then(|()| {
            let enter = |(process, path): (&Process, PathBuf)| {
                // The scan may be long ago.
                if !process.is_unchanged() {
                    return Ok(());
                }
                let cgroup = self.at(&path);
                cgroups::create(&cgroup)
                    .and_then(|()| cgroups::write(&cgroup, "cgroup.procs", process.pid))?;
                entered.insert(path);
                Ok(())
            };
            moves.into_iter().map(enter).fold(Ok(()), Result::and)
        });
        (entered, outcome)
    }

    /// Thaws the frozen apps that `wanted` does not pick.
    pub fn thaw(&mut self, journal: &Journal, wanted: impl Fn(u32) -> bool) -> io::Result<()> {
        let released = journal
            .entries
            .cgroups
            .iter()
            .filter(|app| self.frozen.contains_key(&app.app) && !wanted(app.app));
        let outcome = released.map(|app| thaw(&self.at(&app.path))).fold(Ok(()), Result::and);
        // After a failure the apps count as frozen, and so are thawed again.
        outcome.inspect(|()| self.frozen.retain(|&uid, _| wanted(uid)))
    }

    /// Freezes one thread of a process, or lets it go.
    pub fn set_parked(
        &self,
        journal: &mut Journal,
        process: &Process,
        thread: i32,
        parked: bool,
    ) -> io::Result<()> {
        if parked {
            self.gather(journal, [process].into_iter()).1?;
        }
        let Some(present) = process.current_cgroup() else { return Ok(()) };
        let app = self.at(&home(&present, process.uid));
        let asleep = app.join(ASLEEP);
        if parked && !asleep.exists() {
            cgroups::create(&asleep)?;
            cgroups::write(&asleep, "cgroup.type", "threaded")?;
            cgroups::write(&asleep, "cgroup.freeze", 1)?;
        }
        // The kernel lets a thread move only within its own app's cgroup, so a reused id is harmless.
        cgroups::write(if parked { &asleep } else { &app }, "cgroup.threads", thread)
    }

    /// Adds the cgroups that an agent has made or frozen and the journal lacks, as after `/run` was cleared.
    pub fn recover(&self, journal: &mut Journal) {
        let known: HashSet<PathBuf> = journal.entries.cgroups.iter().map(|app| app.path.clone()).collect();
        let mut unvisited = VecDeque::from([PathBuf::new()]);
        for _ in 0..MOST_VISITS {
            let Some(parent) = unvisited.pop_front() else { return };
            for (path, id) in cgroups::children(&self.root.path(), &parent).take(MOST_VISITS) {
                let uid = path.file_name().and_then(uid_in).filter(|_| !self.has_systemd);
                if (uid.is_some() || cgroups::is_marked(&self.at(&path))) && !known.contains(&path) {
                    let (app, unit) = (uid.unwrap_or_default(), uid.is_none().then_some(id));
                    journal.entries.cgroups.push(AppCgroup { app, path: path.clone(), unit });
                }
                unvisited.extend((unvisited.len() < MOST_VISITS).then_some(path));
            }
        }
    }

    /// Thaws every cgroup in the journal. This is the quick part of [`Self::dismantle`].
    pub fn thaw_all(&mut self, journal: &Journal) -> io::Result<()> {
        self.frozen.clear();
        let apps = &journal.entries.cgroups;
        let parked = apps.iter().filter(|app| app.unit.is_none()).map(|app| app.path.join(ASLEEP));
        let paths = apps.iter().map(|app| app.path.clone()).chain(parked);
        paths.map(|path| thaw(&self.at(&path))).fold(Ok(()), Result::and)
    }

    /// Puts every process back where it came from. What cannot be removed yet stays in the journal.
    pub fn dismantle(&mut self, journal: &mut Journal) -> io::Result<()> {
        let thawed = self.thaw_all(journal);
        let is_gone = |app: &AppCgroup| {
            let cgroup = self.at(&app.path);
            if app.unit.is_some() {
                return give_up(&cgroup);
            }
            let _ = evict(&cgroup, cgroups::processes(&cgroup));
            let _ = evict(
                &cgroup,
                [cgroup.clone(), cgroup.join(ASLEEP)].iter().flat_map(|it| cgroups::threads(it)),
            );
            let _ = fs::remove_dir(cgroup.join(ASLEEP));
            fs::remove_dir(&cgroup).is_ok() || !cgroup.exists()
        };
        briefly_wait_for(|| {
            journal.entries.cgroups.retain(|app| !is_gone(app));
            journal.entries.cgroups.is_empty()
        });
        thawed.and(journal.save())
    }
}

/// The cgroup for `uid` that goes with the one that a process is in.
fn home(present: &Path, uid: u32) -> PathBuf {
    let origin: PathBuf = present.iter().take_while(|&name| uid_in(name).is_none()).collect();
    origin.join(format!("{PREFIX}{uid}"))
}

/// For the name of a cgroup that the agent makes.
fn uid_in(name: &OsStr) -> Option<u32> {
    name.to_str()?.strip_prefix(PREFIX)?.parse().ok()
}

fn thaw(cgroup: &Path) -> io::Result<()> {
    match cgroups::write(cgroup, "cgroup.freeze", 0) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        thawed => thawed,
    }
}

/// Says whether a unit is thawed, and so no longer the agent's concern.
fn give_up(unit: &Path) -> bool {
    let is_thawed = cgroups::is_set_to_freeze(unit) != Some(true);
    let _ = is_thawed.then(|| cgroups::set_marked(unit, false));
    is_thawed
}

/// The id of any thread moves its whole process.
fn evict(cgroup: &Path, ids: impl IntoIterator<Item = i32>) -> io::Result<()> {
    let parent = cgroup.parent().unwrap_or(cgroup);
    ids.into_iter().try_for_each(|id| cgroups::write(parent, "cgroup.procs", id))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_app_s_cgroup_is_never_inside_another_s() {
        for (present, expected) in [
            ("", "dozed-1500"),
            ("openrc.mail", "openrc.mail/dozed-1500"),
            ("openrc.mail/dozed-1501/asleep", "openrc.mail/dozed-1500"),
            ("dozed-tools", "dozed-tools/dozed-1500"),
        ] {
            assert_eq!(home(Path::new(present), 1500), Path::new(expected));
        }
    }
}
