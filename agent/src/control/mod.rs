//! The agent's end of the control socket: who may ask for what, the changes, and the answers.

mod access;
mod apps;
pub mod caller;
mod choices;
mod clients;
mod lists;
mod privacy;
mod requests;
pub mod server;
mod session;
mod status;
mod why;

use std::collections::{BTreeMap, BTreeSet};

pub use access::is_operator;
pub use clients::{Connections, client_state};
use dozed_policy::{AppId, BootTime, Plan, Policy, Verdict};
use dozed_sys::android::dumps::HeldLock;
pub use privacy::view_of;
pub use requests::handle;
#[cfg(test)]
pub use why::Reason;

use crate::enforce::Shortfall;
use crate::history::{PackageUsage, View};
use crate::model::Model;
use crate::protocol::Enforcement;
use crate::sense::Readings;
use crate::sense::android::Following;

/// What an answer needs besides the plan: where the inputs were read, and what has come of enforcing it.
#[derive(Default)]
pub struct Facts {
    pub readings: Readings,
    pub enforcement: Enforcement,
    pub shortfall: Shortfall,
    /// The apps that are to be frozen, and have a process that is not.
    pub unfrozen: BTreeSet<AppId>,
    /// Why a restriction, the history, the metrics or Android's settings are not being written.
    pub problems: Vec<String>,
    pub caller_is_remote: bool,
    pub android: Option<AndroidFacts>,
}

pub struct AndroidFacts {
    pub following: Following,
    /// What Android's own controls hold, for each picked package.
    pub in_force: BTreeMap<AppId, Verdict>,
    /// In this rest, or else in the last.
    pub usage: BTreeMap<AppId, PackageUsage>,
    pub held_locks: Vec<HeldLock>,
}

/// The agent at one moment, as one reader may see it.
pub struct Snapshot<'a> {
    model: &'a Model,
    policy: &'a Policy,
    plan: Plan,
    facts: &'a Facts,
    view: View,
    now: BootTime,
}

impl<'a> Snapshot<'a> {
    pub fn new(model: &'a Model, facts: &'a Facts, view: View, now: BootTime) -> Self {
        Self { model, policy: &model.policy, plan: model.policy.plan(now), facts, view, now }
    }

    fn name(&self, app: AppId) -> String {
        self.model.apps.name(app)
    }
}
