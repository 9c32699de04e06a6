//! What should hold right now. The enforcers make the kernel match it.

use std::collections::{BTreeMap, BTreeSet};

use crate::{AppId, BootTime, Phase};

/// Wake alarms that are due after `after` and before `until` wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AlarmHold {
    pub after: BootTime,
    pub until: BootTime,
}

impl AlarmHold {
    pub fn holds(&self, due: BootTime) -> bool {
        self.after < due && due < self.until
    }
}

/// The restrictions on one app. The default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Verdict {
    pub network_blocked: bool,
    pub alarms: Option<AlarmHold>,
    /// New ones are refused, and those it holds do not count.
    pub wakelocks_ignored: bool,
    pub frozen: bool,
}

impl Verdict {
    pub fn is_free(&self) -> bool {
        *self == Self::default()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Restrictions {
    /// As deep idle begins, blocked apps lose their TCP connections.
    pub phase: Phase,
    /// Whether this is an idle that defers alarms, ignores wakelocks and freezes.
    pub defers: bool,
    /// Whether it is that, or a window of it.
    pub defers_between_windows: bool,
    /// For every managed app that `apps` does not name.
    pub default: Verdict,
    pub apps: BTreeMap<AppId, Verdict>,
    /// Their traffic keeps the device awake.
    pub watched: BTreeSet<AppId>,
    /// A packet that wakes the device for one of these is let in.
    pub pageable: BTreeSet<AppId>,
    /// Deep idle leaves their TCP connections open.
    pub keep_connections: BTreeSet<AppId>,
}

impl Restrictions {
    /// The verdict on an app that is managed or named in `apps`.
    pub fn on(&self, app: AppId) -> Verdict {
        self.apps.get(&app).copied().unwrap_or(self.default)
    }

    pub fn verdicts(&self) -> impl Iterator<Item = &Verdict> {
        self.apps.values().chain([&self.default])
    }
}
