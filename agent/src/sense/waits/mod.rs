//! Finds out who waits for a restricted app: it lists what those apps hold, and then who needs any of that.

mod holdings;
mod waiters;

use std::collections::{BTreeMap, BTreeSet};

use dozed_policy::{AppId, BootTime, Wait};
use dozed_sys::kernel::clock;
use dozed_sys::kernel::processes::{self, Process};
use dozed_sys::kernel::readiness::{Group, if_present};

use self::holdings::Holdings;
use super::Enforced;
use crate::model::Model;

/// A process, with its app.
struct Party {
    app: AppId,
    process: Process,
}

#[derive(Default)]
pub struct WaitWatch {
    is_stale: bool,
    /// As they were at the last look.
    frozen: BTreeMap<u32, BootTime>,
    found: Vec<Wait>,
    /// The servers of frozen apps that had no request then. It keeps none of them open.
    servers: Option<Group>,
}

impl WaitWatch {
    /// Most waits begin with no event.
    pub fn mark_stale(&mut self) {
        self.is_stale = true;
    }

    /// Returns when a frozen server has been sent something. Cancel-safe.
    pub async fn request_arrived(&mut self) {
        if_present(self.servers.as_ref().map(Group::readable)).await;
        (self.servers, self.is_stale) = (None, true);
    }

    /// Call this once the restrictions hold, since an app that runs can take a lock at any moment.
    /// Says whether the policy has heard anything new.
    pub fn feed(&mut self, model: &mut Model, enforced: &dyn Enforced) -> bool {
        let (policy, frozen) = (&mut model.policy, enforced.frozen());
        let has_frozen_more = frozen.iter().any(|(app, since)| self.frozen.get(app) != Some(since));
        let is_wanted = policy.wants_waits(clock::now());
        if !(std::mem::take(&mut self.is_stale) || has_frozen_more || is_wanted) {
            return false;
        }
        (self.frozen, self.servers) = (frozen.clone(), None);
        if !(enforced.restricts() && model.paths.platform.agent_manages_power() || is_wanted) {
            return false;
        }
        let own = std::process::id().cast_signed();
        let others =
            processes::all().into_iter().filter(|process| process.pid != own && process.parent != own);
        let parties: Vec<Party> =
            others.map(|process| Party { app: model.apps.units.owner(&process), process }).collect();
        let is_frozen = |app: AppId| frozen.contains_key(&app.number);
        let (mut holdings, mut holders) = (Holdings::new(), BTreeSet::new());
        for party in &parties {
            if is_frozen(party.app) || policy.is_helped(party.app) {
                holdings.add(party, is_frozen(party.app));
            } else if !(enforced.decided().on(party.app).network_blocked && holdings.add_mounts(party)) {
                continue;
            }
            holders.insert(party.app);
        }
        let found = waiters::search(&holdings, &parties, is_frozen);
        policy.observe_waits(&holders, &found, clock::now());
        self.servers = holdings.idle_servers;
        let had_none = std::mem::replace(&mut self.found, found).is_empty();
        is_wanted || !(had_none && self.found.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_of_a_locked_descriptor_do_not_multiply_the_waits() {
        let locked = tempfile::tempfile().unwrap();
        locked.lock().unwrap();
        let _copies: Vec<_> = (0..100).map(|_| locked.try_clone().unwrap()).collect();
        let own = || Process::read(std::process::id().cast_signed()).unwrap();
        let parties = [1500, 0].map(|number| Party { app: AppId { number }, process: own() });
        let mut holdings = Holdings::new();
        holdings.add(&parties[0], false);
        let found = waiters::search(&holdings, &parties, |app| app != AppId::ROOT);
        // Other tests have locks and pipes in this process too.
        assert!((101..202).contains(&found.len()), "{}", found.len());
    }
}
