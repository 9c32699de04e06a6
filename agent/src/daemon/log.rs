//! Logs each change of state, and each new reason not to suspend, once.

use dozed_policy::{Awake, DeepState, LightState, Phase, SleepPlan};
use tracing::{info, warn};

use crate::model::Model;
use crate::protocol::wording::{explain, phase_name};

#[derive(Default)]
pub struct Log {
    states: Option<(DeepState, LightState)>,
    awake: Option<Awake>,
    has_overflow: bool,
}

impl Log {
    pub fn note_states(&mut self, model: &Model) {
        let notice = model.overflow_notice();
        if let (false, Some(notice)) = (std::mem::replace(&mut self.has_overflow, notice.is_some()), notice) {
            warn!("{notice}");
        }
        let (controller, enforcing) = (model.policy.controller(), model.policy.is_enforcing());
        let (deep, light) = (controller.deep(), controller.light());
        if self.states.replace((deep, light)) != Some((deep, light)) {
            let note = if controller.phase() != Phase::Normal && !enforcing { ", not enforced" } else { "" };
            let (deep, light, state) = (deep.name(), light.name(), phase_name(controller.phase()));
            info!(state, deep, light, enforcing, "deep {deep}, light {light} ({state}{note})");
        }
    }

    /// A reason is worth a line if nothing else is in the way, and it will not pass by itself.
    pub fn note_sleep(&mut self, model: &Model, plan: &SleepPlan) {
        let Err(reason) = &plan.suspend else { return };
        let stands =
            reason.is_standing() && plan.objections.iter().all(|objection| objection.reason.is_standing());
        if stands && self.awake.replace(reason.clone()).as_ref() != Some(reason) {
            let name = |app| model.apps.name(app);
            info!(app = reason.app().map(name), "not suspending: {}", explain(reason, name));
        }
    }

    /// After a suspend, any reason is news again.
    pub fn forget_sleep(&mut self) {
        self.awake = None;
    }
}
