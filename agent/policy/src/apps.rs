//! Apps and their exemptions.

use std::collections::BTreeMap;
use std::fmt;

use crate::BootTime;

/// An app that is a UID has that as its number. One that goes by a name is given a number beyond the UIDs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AppId {
    pub number: u32,
}

impl fmt::Display for AppId {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "uid:{}", self.number)
    }
}

/// What deep idle does to an app's wake alarms.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AlarmClass {
    /// They wait for the next window.
    #[default]
    Deferred,
    /// One fires in each [`crate::WHILE_IDLE_INTERVAL`].
    WhileIdle,
    /// They fire on time, and deep idle ends for them.
    Clock,
}

/// The lasting exemptions of one app. They add up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AppRule {
    /// A system app, which is not managed, is never restricted.
    pub managed: bool,
    /// On the image's or the user's allowlist.
    pub allowlisted: bool,
    pub alarms: AlarmClass,
    pub freezable: bool,
}

impl AppRule {
    /// A managed app with no exemption.
    pub const PLAIN: Self =
        Self { managed: true, allowlisted: false, alarms: AlarmClass::Deferred, freezable: true };
    pub const SYSTEM: Self = Self { managed: false, ..Self::PLAIN };

    pub fn is_push_client(&self) -> bool {
        self.allowlisted && self.alarms == AlarmClass::WhileIdle
    }
}

/// The apps that have a rule of their own. Every other managed app is [`AppRule::PLAIN`].
pub type Apps = BTreeMap<AppId, AppRule>;

/// An entry of the temporary allowlist.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    pub until: BootTime,
    pub reason: String,
}
