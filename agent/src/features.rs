//! The parts that a build may leave out.
//!
//! They are constants and not `cfg` attributes, so every build checks all of the code, and the linker drops
//! what one does not call.

use anyhow::anyhow;

pub const ANDROID: bool = cfg!(feature = "android");
pub const DBUS: bool = dozed_sys::bus::IS_BUILT;
pub const DESKTOP: bool = cfg!(feature = "desktop");

pub fn left_out(feature: &str) -> anyhow::Error {
    anyhow!("this build leaves out the `{feature}` feature; install one that has it")
}

/// Whether services on the system bus may have a say in the device's sleep that the agent cannot hear.
pub fn lacks_dbus() -> bool {
    !DBUS && dozed_sys::bus::Bus::exists()
}

pub const WITHOUT_DBUS: &str = "D-Bus runs here, and this build of dozed leaves it out, so it hears nothing of \
    logind's inhibitors or a modem's calls and messages; install a build with the `dbus` feature";
