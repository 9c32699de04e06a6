//! The numbers by which the policy knows apps.

use std::fmt;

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
