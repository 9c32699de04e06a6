//! The device's time zone.

use std::process::Command;

use jiff::tz::TimeZone;

use crate::paths::Paths;

pub fn local() -> TimeZone {
    let is_property = Paths::system().platform.has_android_services && std::env::var_os("TZ").is_none();
    is_property.then(of_android).flatten().unwrap_or_else(TimeZone::system)
}

/// jiff asks for this only in a program that is built for Android.
fn of_android() -> Option<TimeZone> {
    let name = Command::new("/system/bin/getprop").arg("persist.sys.timezone").output().ok()?.stdout;
    TimeZone::get(str::from_utf8(&name).ok()?.trim()).ok()
}
