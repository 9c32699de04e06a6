//! What only Android can tell: its Doze, what its packages are doing, and what they have used.

pub mod counters;
mod doze;
mod survey;

pub use doze::{Following, judge_screen};
use dozed_policy::{Event, Policy};
use dozed_sys::kernel::clock;

use self::doze::DozeWatch;
use self::survey::Surveyor;
use super::screen::Screen;
use crate::apps::android::PackageWatch;
use crate::model::Model;
use crate::paths::Paths;

pub struct AndroidInputs {
    packages: PackageWatch,
    doze: DozeWatch,
    surveyor: Surveyor,
    list_changes: u64,
}

impl AndroidInputs {
    pub fn start(paths: &Paths) -> Self {
        Self {
            packages: PackageWatch::new(paths.clone()),
            doze: DozeWatch::start(paths.android_shell()),
            surveyor: Surveyor::default(),
            list_changes: 0,
        }
    }

    /// Gives the screen as Android sees it. `has_input` is a key press or a touch.
    pub fn feed(&mut self, model: &mut Model, panel: Screen, has_resumed: bool, has_input: bool) -> Screen {
        if let Some(lists) = self.packages.take() {
            model.set_android_lists(lists);
            self.list_changes += 1;
        }
        // What a survey has found is older than any event that is waiting.
        self.surveyor.feed(&mut model.policy);
        let poll = model.config().inputs.screen.poll;
        let (screen, events) = self.doze.read(panel, has_resumed, has_input, &model.policy, poll);
        events.into_iter().for_each(|event: Event| model.policy.handle(event, clock::now()));
        screen
    }

    /// Call this once the policy has advanced.
    pub fn follow(&mut self, model: &mut Model) {
        self.doze.picked = model.policy.picked_packages().collect();
        self.surveyor.start_if_wanted(model);
    }

    pub fn following(&self) -> Following {
        self.doze.following()
    }

    /// How often system_server has started, and how often Android's lists have been read.
    pub fn generations(&self) -> (u64, u64) {
        (self.doze.system_starts, self.list_changes)
    }

    pub fn problems(&self, policy: &Policy) -> Vec<String> {
        let unsurveyed = self.surveyor.problem.as_ref().filter(|_| policy.picked_packages().next().is_some());
        let unsurveyed = unsurveyed.map(|cause| format!("no package is restrained, because {cause}"));
        self.doze.problem().into_iter().chain(unsurveyed).collect()
    }

    /// Returns when a pass is due. Cancel-safe.
    pub async fn changed(&mut self) {
        tokio::select! {
            () = self.packages.changed() => {}
            () = self.doze.changed() => {}
            () = self.surveyor.changed() => {}
        }
    }
}
