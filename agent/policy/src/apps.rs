//! Apps, and the rule that each goes by.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use dozed_common::UidRange;

/// `nobody`, and the 16-bit "no user".
pub(crate) const NOT_APPS: [AppId; 2] = [AppId { number: 65534 }, AppId { number: 65535 }];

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

impl AppId {
    pub const ROOT: Self = Self { number: 0 };
    /// Apps that go by a name are numbered from these, where no system hands out UIDs.
    pub const FIRST_APPLICATION: u32 = 0xc000_0000;
    pub const FIRST_UNIT: u32 = 0xe000_0000;

    pub fn is_uid(self) -> bool {
        self.number < Self::FIRST_APPLICATION
    }

    pub fn is_application(self) -> bool {
        (Self::FIRST_APPLICATION..Self::FIRST_UNIT).contains(&self.number)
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

/// What comes of an app's standing exemptions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AppRule {
    /// A system app, which is not managed, is never restricted.
    pub managed: bool,
    /// On the image's or the user's allowlist.
    pub allowlisted: bool,
    pub alarms: AlarmClass,
    pub freezable: bool,
    /// Whether App Standby may apply to it.
    pub standby: bool,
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
        standby: true,
        reach: None,
    };
    pub const SYSTEM: Self = Self { managed: false, ..Self::PLAIN };

    /// For an app that nothing names. A service has to be named to be managed.
    pub fn by_default(app: AppId, app_uids: UidRange) -> Self {
        let is_app =
            app_uids.contains(app.number) && app.number < AppId::FIRST_UNIT && !NOT_APPS.contains(&app);
        if is_app { Self::PLAIN } else { Self::SYSTEM }
    }

    /// Whether the policy treats the app otherwise than one of the system's.
    pub(crate) fn has_effect(&self) -> bool {
        self.managed || self.alarms != AlarmClass::Deferred || self.own_reach().is_some()
    }

    pub fn own_reach(&self) -> Option<Duration> {
        self.reach.filter(|every| !every.is_zero())
    }

    pub fn is_push_client(&self) -> bool {
        self.allowlisted && self.alarms == AlarmClass::WhileIdle
    }

    /// Whether its messages come only if a packet can wake the device.
    pub fn needs_waking_packets(&self) -> bool {
        self.is_push_client() && self.own_reach().is_none()
    }

    pub(crate) fn has_rationed_alarms(&self) -> bool {
        self.alarms == AlarmClass::Deferred
    }
}

/// The apps that have a rule of their own. Every other has [`AppRule::by_default`].
pub type Apps = BTreeMap<AppId, AppRule>;
