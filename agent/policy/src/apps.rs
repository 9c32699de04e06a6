//! Apps and their exemptions.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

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

/// The numbers of the apps that are managed unless they have a rule of their own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AppNumbers {
    pub first: u32,
    pub except: RangeInclusive<u32>,
}

impl Default for AppNumbers {
    fn default() -> Self {
        Self { first: 1000, except: 0..=0 }
    }
}

impl AppNumbers {
    pub(crate) fn contains(&self, app: AppId) -> bool {
        app.number >= self.first && !self.except.contains(&app.number)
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
    /// It gets a turn at least this often. Zero refuses the reach that the profile would give it.
    pub reach: Option<Duration>,
}

impl AppRule {
    /// A managed app with no exemption.
    pub const PLAIN: Self = Self {
        managed: true,
        allowlisted: false,
        alarms: AlarmClass::Deferred,
        freezable: true,
        reach: None,
    };
    pub const SYSTEM: Self = Self { managed: false, ..Self::PLAIN };

    /// Whether the policy treats the app otherwise than one of the system's.
    pub fn has_effect(&self) -> bool {
        self.managed || self.alarms != AlarmClass::Deferred || self.own_reach().is_some()
    }

    pub fn own_reach(&self) -> Option<Duration> {
        self.reach.filter(|every| !every.is_zero())
    }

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
