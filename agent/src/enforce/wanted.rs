//! All that the enforcers are told.

use std::collections::BTreeSet;
use std::rc::Rc;

use dozed_common::UidRange;
use dozed_policy::{AppId, Restrictions, Verdict};
use dozed_sys::kernel::processes::Process;

use crate::sense::units::Units;

/// The default restricts nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Wanted {
    pub restrictions: Restrictions,
    /// What would hold, while nothing is enforced. What goes against it is counted.
    pub observed: Option<Restrictions>,
    /// Whether the device is unused, and so packets are counted though nothing may be restricted yet.
    pub is_resting: bool,
    /// The UIDs that `restrictions.default` is for.
    pub app_uids: UidRange,
    /// The apps with a rule of their own that are system ones.
    pub unmanaged: BTreeSet<AppId>,
    /// The apps whose alarms the policy follows.
    pub tracked: BTreeSet<AppId>,
    pub units: Rc<Units>,
}

impl Wanted {
    pub fn owner(&self, process: &Process) -> AppId {
        self.units.owner(process)
    }

    pub fn on_process(&self, process: &Process) -> Verdict {
        self.on(self.owner(process).number)
    }

    /// By the app's number.
    pub fn on(&self, uid: u32) -> Verdict {
        self.look_up(&self.restrictions, AppId { number: uid })
    }

    pub fn observed_on(&self, app: AppId) -> Verdict {
        self.observed.as_ref().map(|observed| self.look_up(observed, app)).unwrap_or_default()
    }

    fn look_up(&self, restrictions: &Restrictions, app: AppId) -> Verdict {
        let is_known = self.app_uids.contains(app.number) || restrictions.apps.contains_key(&app);
        if is_known { restrictions.on(app) } else { Verdict::default() }
    }

    /// What the policy wants, whether or not it is enforced.
    pub fn decided(&self) -> &Restrictions {
        self.observed.as_ref().unwrap_or(&self.restrictions)
    }

    pub fn any(&self, holds: impl Fn(&Verdict) -> bool) -> bool {
        self.restrictions.verdicts().any(holds)
    }
}

/// Where things may have changed since the last pass.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Look {
    #[default]
    Nowhere,
    /// At what is known already, and at these processes.
    At(BTreeSet<i32>),
    Everywhere,
}
