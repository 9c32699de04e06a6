//! Makes the kernel match what the policy wants. Every step is safe to repeat.

pub mod alarms;
pub mod android;
mod announce;
mod connections;
mod freezer;
pub mod journal;
mod lasting;
pub mod launcher;
pub mod mechanisms;
pub mod scans;
mod shared_maps;
mod sleepers;
mod verdicts;
mod wakelocks;
mod wakeups;
mod wanted;

use std::collections::BTreeSet;

use anyhow::Context;
use dozed_common::UidRange;
use dozed_policy::{Orders, Phase};
use dozed_sys::kernel::hooks::Hook;
use dozed_sys::kernel::mounts::CgroupRoot;
use dozed_sys::kernel::programs::Programs;
use dozed_sys::kernel::readiness::if_present;
use dozed_sys::kernel::{maps, syscalls, tcp};
use freezer::Freezer;
use journal::Journal;
pub use lasting::{Lasting, repair};
pub use shared_maps::SharedMaps;
use tracing::{debug, info, warn};
pub use verdicts::RENEWAL;
use verdicts::Verdicts;
pub use wanted::{Look, Wanted};

use crate::control::protocol::Mechanism;
use crate::sense::alarms::AlarmHolders;
use crate::sense::reports::Reports;

struct KernelSide {
    programs: Programs,
    verdicts: Verdicts,
}

pub struct Enforcer {
    pub lasting: Lasting,
    pub mechanisms: Vec<Mechanism>,
    kernel: Option<KernelSide>,
    closes_connections: bool,
    applied: Wanted,
    /// What has gone wrong since the last look at everything, so that a lasting fault is logged once.
    faults: BTreeSet<String>,
}

impl Enforcer {
    /// Tries each mechanism, and says what is missing. It never fails: it enforces what it can.
    pub fn start(journal: Journal, app_uids: UidRange, is_android: bool) -> (Self, Option<Reports>) {
        let cgroup = CgroupRoot::open().map_err(|error| error.to_string());
        if cgroup.as_ref().is_ok_and(|root| root.is_private) {
            info!("cgroup v2 is not mounted, so the agent uses a private mount of it");
        }
        let programs = Programs::load(cgroup.as_ref().map_err(String::clone), is_android);
        let freezer = cgroup.and_then(|root| usable_freezer(root, is_android));
        let no_freezer = freezer.as_ref().err().cloned();
        let mut lasting = Lasting::new(journal, freezer.ok());
        let loaded = programs.and_then(|programs| share_out_maps(programs, &mut lasting, app_uids));
        syscalls::release_free_memory();
        let destroy = tcp::can_destroy();
        let mechanisms = mechanisms::survey(
            loaded.as_ref().map(|(kernel, _)| &kernel.programs),
            &destroy,
            no_freezer,
            is_android,
        );
        let (kernel, reports) = loaded.ok().unzip();
        let (applied, faults) = Default::default();
        (Self { lasting, mechanisms, kernel, closes_connections: destroy.is_ok(), applied, faults }, reports)
    }

    pub fn applied(&self) -> &Wanted {
        &self.applied
    }

    pub fn phase(&self) -> Phase {
        self.applied.restrictions.phase
    }

    /// Whether new alarms, processes and blockers are all announced, so that nothing need be scanned for.
    pub fn hears_everything(&self) -> bool {
        let hooks = [Hook::AlarmEvents, Hook::NewUids, Hook::EpollCalls, Hook::Cgroups];
        self.is_android() || hooks.into_iter().all(|hook| self.hook_works(hook))
    }

    pub fn hears_alarms(&self) -> bool {
        self.is_android() || self.hook_works(Hook::AlarmEvents)
    }

    pub fn verdicts_overflow(&self) -> bool {
        self.kernel.as_ref().is_some_and(|kernel| kernel.verdicts.overflow)
    }

    pub fn faults(&self) -> &BTreeSet<String> {
        &self.faults
    }

    fn is_android(&self) -> bool {
        self.applied.units.is_android
    }

    /// Returns when a pass is due. Cancel-safe.
    pub async fn changed(&mut self) {
        if_present(self.kernel.as_mut().map(|kernel| kernel.programs.changed())).await;
    }

    fn hook_works(&self, hook: Hook) -> bool {
        self.kernel.as_ref().is_some_and(|kernel| kernel.programs.works(hook))
    }

    pub fn apply(&mut self, wanted: Wanted, look: Look, holders: &mut AlarmHolders) {
        let previous = std::mem::replace(&mut self.applied, wanted);
        let look = if previous == self.applied { look } else { Look::Everywhere };
        // The verdicts come first: they are what lets apps go, and what makes the programs report.
        let mut outcomes = vec![self.write_verdicts()];
        if self.verdicts_overflow() && self.applied.any(|verdict| !verdict.is_free()) {
            // The caller asks again, for nothing.
            return;
        }
        if previous.restrictions.phase != Phase::DeepIdle && self.phase() == Phase::DeepIdle {
            outcomes.push(self.close_connections());
        }
        if !self.is_android() {
            outcomes.extend(self.lasting.apply(&self.applied, &look, holders));
        }
        if let Some(kernel) = &mut self.kernel {
            // Last, because detaching waits for the kernel.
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
        if look == Look::Everywhere {
            self.faults.clear();
        }
        self.faults.extend(faults);
    }

    /// The orders are for connections among `open`.
    pub fn carry_out(&mut self, orders: &Orders, open: &[tcp::Socket]) {
        let outcome = connections::carry_out(orders, open, &self.applied, self.closes_connections);
        if let Err(fault) = outcome.context("cannot check a connection after a sleep")
            && self.faults.insert(format!("{fault:#}"))
        {
            warn!("{fault:#}");
        }
        if orders.announce
            && let Err(error) = announce::network_is_back()
        {
            debug!("apps are not told that the network is back: {error}");
        }
    }

    fn write_verdicts(&mut self) -> anyhow::Result<()> {
        let Some(KernelSide { programs, verdicts }) = &mut self.kernel else { return Ok(()) };
        if self.applied.any(|verdict| verdict.network_blocked) {
            verdicts.write_addresses(&tcp::own_addresses());
        }
        let written = verdicts.write(&self.applied);
        let needed = Hook::ALL.into_iter().filter(|&hook| is_needed(hook, &self.applied));
        needed.map(|hook| programs.ensure(hook)).fold(written, Result::and)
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
        Hook::AlarmEvents | Hook::SleepEvents | Hook::NamedWakelocks | Hook::Cgroups => true,
    }
}

fn usable_freezer(root: CgroupRoot, is_android: bool) -> Result<Freezer, String> {
    if is_android {
        return Err("the cgroup tree is Android's".into());
    }
    let freezer = Freezer::new(root);
    let fix = "it needs Linux 5.2, root, and cgroup v2 mounted writable";
    freezer.probe().map_err(|error| format!("{error}; {fix}")).map(|()| freezer)
}

/// A map is of use only where the programs that fill it are attached.
fn share_out_maps(
    mut programs: Programs,
    lasting: &mut Lasting,
    app_uids: UidRange,
) -> anyhow::Result<(KernelSide, Reports)> {
    if programs.works(Hook::AlarmEvents) {
        lasting.sleepers = sleepers::Sleepers::new(maps::take(&mut programs.object, "THREAD_ALARMS")?);
    }
    if programs.works(Hook::NamedWakelocks) {
        lasting.shared_maps.wakelocks_map = maps::id(&programs.object, "WAKELOCKS");
        lasting.wakelocks =
            wakelocks::Wakelocks::new(maps::take(&mut programs.object, "WAKELOCKS")?, &lasting.journal);
    }
    if programs.works(Hook::EpollCalls) {
        lasting.shared_maps.wakeups_map = maps::id(&programs.object, "DENIED_WAKEUPS");
        lasting.wakeups = wakeups::Wakeups::new(maps::take(&mut programs.object, "DENIED_WAKEUPS")?);
    }
    let verdicts = Verdicts::open(&mut programs.object, app_uids)?;
    let reports = Reports::open(&mut programs.object)?;
    Ok((KernelSide { programs, verdicts }, reports))
}
