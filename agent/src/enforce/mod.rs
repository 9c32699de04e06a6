//! Makes the kernel match what the policy wants. Every step is safe to repeat.

pub mod alarms;
pub mod android;
mod announce;
mod connections;
mod freezer;
pub mod journal;
mod journaled;
mod launcher;
pub mod mechanisms;
mod repair;
pub mod scans;
mod shared_maps;
mod shortfall;
mod sleepers;
mod summary;
pub mod suspend;
pub mod timers;
mod verdicts;
mod wakelocks;
mod wakeups;
mod wanted;

use std::collections::BTreeSet;
use std::io;

use anyhow::Context;
use dozed_policy::{ConnectionActions, Phase};
use dozed_sys::kernel::hooks::Hook;
use dozed_sys::kernel::mounts::CgroupRoot;
use dozed_sys::kernel::processes::Process;
use dozed_sys::kernel::programs::Programs;
use dozed_sys::kernel::readiness::if_present;
use dozed_sys::kernel::{maps, syscalls, tcp};
use freezer::Freezer;
use journaled::Journaled;
pub use repair::repair;
pub use shared_maps::SharedMaps;
pub use shortfall::Shortfall;
use tracing::{debug, info, warn};
use verdicts::Verdicts;
pub use wanted::Wanted;

use crate::apps::units::Units;
use crate::paths::Paths;
use crate::platform::{CgroupManager, Platform};
use crate::protocol::Mechanism;
use crate::sense::Rescan;
use crate::sense::alarms::AlarmHolders;
use crate::sense::reports::Reports;

struct KernelSide {
    programs: Programs,
    verdicts: Verdicts,
}

pub struct Enforcer {
    pub journaled: Journaled,
    mechanisms: Vec<Mechanism>,
    platform: Platform,
    kernel: Option<KernelSide>,
    closes_connections: bool,
    applied: Wanted,
    verdicts_failed: bool,
    /// What has gone wrong since the last look at everything, so that a fault that persists is logged once.
    faults: BTreeSet<String>,
}

impl Enforcer {
    /// Tries each mechanism, and says what is missing. It never fails: it enforces what it can.
    pub fn start(paths: &Paths) -> (Self, Option<Reports>) {
        let platform = paths.platform;
        let cgroup = CgroupRoot::open().map_err(|error| error.to_string());
        if cgroup.as_ref().is_ok_and(|root| root.is_private) {
            info!("cgroup v2 is not mounted, so the agent uses a private mount of it");
        }
        let programs = Programs::load(cgroup.as_ref().map_err(String::clone), platform.hooks);
        let freezer = cgroup.and_then(|root| usable_freezer(root, &platform));
        let no_freezer = freezer.as_ref().err().cloned();
        let mut journaled = Journaled::new(journal::open(paths.journal()), freezer.ok());
        let loaded = programs.and_then(|programs| share_out_maps(programs, &mut journaled, &platform));
        syscalls::release_free_memory();
        let destroy = tcp::can_destroy();
        let mechanisms = mechanisms::survey(
            loaded.as_ref().map(|(kernel, _)| &kernel.programs),
            &destroy,
            no_freezer,
            &platform,
        );
        let (kernel, reports) = loaded.ok().unzip();
        let (closes_connections, (applied, verdicts_failed, faults)) = (destroy.is_ok(), Default::default());
        (
            Self {
                journaled,
                mechanisms,
                platform,
                kernel,
                closes_connections,
                applied,
                verdicts_failed,
                faults,
            },
            reports,
        )
    }

    pub fn applied(&self) -> &Wanted {
        &self.applied
    }

    pub fn phase(&self) -> Phase {
        self.applied.restrictions.phase
    }

    pub fn faults(&self) -> &BTreeSet<String> {
        &self.faults
    }

    /// Gives what `dozectl run` starts a cgroup of its own.
    pub fn launch(&self, units: &Units, process: &Process, id: &str) -> io::Result<()> {
        launcher::enter(self.platform.cgroups, units, process, id)
    }

    /// Returns when a pass is due. Cancel-safe.
    pub async fn changed(&mut self) {
        if_present(self.kernel.as_mut().map(|kernel| kernel.programs.changed())).await;
    }

    fn hook_works(&self, hook: Hook) -> bool {
        self.kernel.as_ref().is_some_and(|kernel| kernel.programs.works(hook))
    }

    pub fn apply(&mut self, wanted: Wanted, rescan: Rescan, holders: &mut AlarmHolders) {
        let previous = std::mem::replace(&mut self.applied, wanted);
        let rescan = if previous == self.applied { rescan } else { Rescan::Everything };
        // The verdicts come first: they are what lets apps go, and what makes the programs report.
        let mut outcomes = vec![self.write_verdicts()];
        if previous.restrictions.phase != Phase::DeepIdle && self.phase() == Phase::DeepIdle {
            outcomes.push(self.close_connections());
        }
        if self.platform.agent_manages_power() {
            outcomes.extend(self.journaled.apply(&self.applied, &rescan, holders));
        }
        launcher::remove_ended(&self.applied.units);
        if let Some(kernel) = &mut self.kernel {
            // Last, because detaching may wait for the kernel.
            Hook::ALL
                .into_iter()
                .filter(|&hook| !is_needed(hook, &self.applied))
                .for_each(|hook| kernel.programs.detach(hook));
        }
        // A full disk fails every step for one cause.
        let mut causes = BTreeSet::new();
        let faults = outcomes.into_iter().filter_map(Result::err);
        let faults = faults.filter(|fault| causes.insert(fault.root_cause().to_string()));
        let faults: BTreeSet<String> = faults.map(|fault| format!("{fault:#}")).collect();
        faults.difference(&self.faults).for_each(|fault| warn!("{fault}"));
        if rescan == Rescan::Everything {
            self.faults.clear();
        }
        self.faults.extend(faults);
    }

    /// The actions are for connections among `open`.
    pub fn carry_out(&mut self, actions: &ConnectionActions, open: &[tcp::Socket]) {
        let outcome = connections::carry_out(actions, open, &self.applied, self.closes_connections);
        if let Err(fault) = outcome.context("cannot check a connection after a sleep")
            && self.faults.insert(format!("{fault:#}"))
        {
            warn!("{fault:#}");
        }
        if actions.announce
            && let Err(error) = announce::network_is_back()
        {
            debug!("apps are not told that the network is back: {error}");
        }
    }

    /// Behind a tc program, nothing else tells an app that its `connect` is in vain.
    pub fn end_blocked_connects(&self) {
        let wanted = &self.applied;
        let is_in_vain = |socket: &tcp::Socket| {
            let app = wanted.units.owner_of_socket(socket.cgroup, socket.uid());
            socket.is_connecting() && wanted.on(app.number).network_blocked
        };
        if let Err(error) = connections::close_all(is_in_vain) {
            debug!("a blocked app's connection will time out: {error}");
        }
    }

    fn write_verdicts(&mut self) -> anyhow::Result<()> {
        let Some(KernelSide { programs, verdicts }) = &mut self.kernel else { return Ok(()) };
        if self.applied.any(|verdict| verdict.network_blocked) {
            verdicts.write_addresses(&tcp::own_addresses());
        }
        let written = verdicts.write(&self.applied);
        self.verdicts_failed = written.is_err();
        let needed = Hook::ALL.into_iter().filter(|&hook| is_needed(hook, &self.applied));
        let ensure = |hook| {
            programs
                .ensure(hook)
                .inspect_err(|_| self.verdicts_failed |= matches!(hook, Hook::Packets | Hook::Egress))
        };
        needed.map(ensure).fold(written, Result::and)
    }

    fn close_connections(&self) -> anyhow::Result<()> {
        // An app that is not blocked would only connect again.
        if (self.hook_works(Hook::Packets) || self.hook_works(Hook::Egress)) && self.closes_connections {
            let wanted = &self.applied;
            let must_close = |socket: &tcp::Socket| {
                let app = wanted.units.owner_of_socket(socket.cgroup, socket.uid());
                wanted.on(app.number).network_blocked && !wanted.restrictions.keep_connections.contains(&app)
            };
            connections::close_all(must_close).context("cannot close TCP connections")?;
        }
        Ok(())
    }
}

/// While the device is in use, only hooks on rare events stay.
fn is_needed(hook: Hook, wanted: &Wanted) -> bool {
    let phase = wanted.restrictions.phase;
    match hook {
        Hook::Packets | Hook::Egress => {
            wanted.is_resting
                || !wanted.restrictions.watched.is_empty()
                || wanted.decided().verdicts().any(|verdict| verdict.network_blocked)
        }
        Hook::Calls | Hook::NewPrograms | Hook::NewUids => {
            phase != Phase::Normal || wanted.any(|verdict| verdict.network_blocked)
        }
        Hook::Blockers | Hook::EpollCalls | Hook::Signals | Hook::Forks => {
            wanted.restrictions.defers_between_windows
        }
        Hook::WatchdogFeeds => wanted.restrictions.follows_watchdog,
        Hook::AlarmEvents
        | Hook::AlarmRequests
        | Hook::SleepEvents
        | Hook::NamedWakelocks
        | Hook::Cgroups => true,
    }
}

fn usable_freezer(root: CgroupRoot, platform: &Platform) -> Result<Freezer, String> {
    if platform.cgroups == CgroupManager::Android {
        return Err("the cgroup tree is Android's".into());
    }
    let freezer = Freezer::new(root, platform.cgroups);
    let fix = "it needs Linux 5.2, root, and cgroup v2 mounted writable";
    freezer.probe().map_err(|error| format!("{error}; {fix}")).map(|()| freezer)
}

/// A map is of use only where the programs that fill it are attached.
fn share_out_maps(
    mut programs: Programs,
    journaled: &mut Journaled,
    platform: &Platform,
) -> anyhow::Result<(KernelSide, Reports)> {
    if programs.works(Hook::AlarmEvents) {
        journaled.sleepers = sleepers::Sleepers::new(maps::take(&mut programs.object, "THREAD_ALARMS")?);
    }
    if programs.works(Hook::NamedWakelocks) {
        journaled.shared_maps.wakelocks_map = maps::id(&programs.object, "WAKELOCKS");
        journaled.wakelocks =
            wakelocks::Wakelocks::new(maps::take(&mut programs.object, "WAKELOCKS")?, &journaled.journal);
    }
    if programs.works(Hook::EpollCalls) {
        journaled.shared_maps.wakeups_map = maps::id(&programs.object, "DENIED_WAKEUPS");
        journaled.wakeups = wakeups::Wakeups::new(maps::take(&mut programs.object, "DENIED_WAKEUPS")?);
    }
    let verdicts = Verdicts::open(&mut programs.object, platform)?;
    let hears_alarms = programs.works(Hook::AlarmEvents);
    let reports = Reports::open(&mut programs.object, hears_alarms)?;
    Ok((KernelSide { programs, verdicts }, reports))
}
