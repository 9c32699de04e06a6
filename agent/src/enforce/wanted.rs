//! The part of the plan that holds for apps, and which processes those are.

use std::rc::Rc;

use dozed_policy::{AppId, Plan, Restrictions, Verdict};
use dozed_sys::kernel::processes::Process;

use crate::apps::units::Units;

/// The default restricts nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Wanted {
    pub restrictions: Restrictions,
    /// What would hold, while nothing is enforced. What goes against it is counted.
    pub observed: Option<Restrictions>,
    /// Whether the device is unused, and so packets are counted though nothing may be restricted yet.
    pub is_resting: bool,
    pub units: Rc<Units>,
}

impl Wanted {
    pub fn of(plan: &Plan, units: &Rc<Units>) -> Self {
        let Plan { restrictions, observed, is_resting, .. } = plan;
        Self {
            restrictions: restrictions.clone(),
            observed: observed.clone(),
            is_resting: *is_resting,
            units: units.clone(),
        }
    }

    pub fn owner(&self, process: &Process) -> AppId {
        self.units.owner(process)
    }

    pub fn on_process(&self, process: &Process) -> Verdict {
        self.on(self.owner(process).number)
    }

    /// By the app's number.
    pub fn on(&self, number: u32) -> Verdict {
        self.restrictions.for_the_agent_on(AppId { number })
    }

    pub fn observed_on(&self, app: AppId) -> Verdict {
        self.observed.as_ref().map(|observed| observed.on(app)).unwrap_or_default()
    }

    /// What the policy wants, whether or not it is enforced.
    pub fn decided(&self) -> &Restrictions {
        self.observed.as_ref().unwrap_or(&self.restrictions)
    }

    pub fn any(&self, holds: impl Fn(&Verdict) -> bool) -> bool {
        self.restrictions.verdicts().any(holds)
    }
}
