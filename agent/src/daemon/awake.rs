//! Finds out who holds the device awake.

use dozed_common::Wakelock;
use dozed_policy::AppId;
use dozed_sys::kernel::power;
use dozed_sys::kernel::processes::Process;

use super::agent::Agent;
use crate::control::protocol::WakeSource;
use crate::sense::roles::{self, Role};

/// PIDs can be reused during the walk, so it could go in a circle.
const MOST_ANCESTORS: usize = 64;

impl Agent {
    /// Empty unless the device is idle, since only then do they decide.
    pub(super) fn wake_sources(&self) -> Vec<WakeSource> {
        let is_idle = self.engine.policy.controller.phase().is_idle();
        let with_owner = |name: String| {
            let owner = self.enforcer.lasting.journal.entries.wakelocks.get(&name).map(|owner| owner.app);
            let app = owner
                .filter(|&uid| uid != Wakelock::SHARED)
                .map(|uid| self.engine.name(AppId { number: uid }));
            WakeSource { name, app }
        };
        is_idle.then(power::active_wakeup_sources).into_iter().flatten().map(with_owner).collect()
    }
}

pub(super) fn is_in_remote_login(pid: i32) -> bool {
    let ancestors = std::iter::successors(Process::read(pid), |process| Process::read(process.parent));
    ancestors.take(MOST_ANCESTORS).any(|process| roles::by_parent(&process) == Some(Role::RemoteLogin))
}
