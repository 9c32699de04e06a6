//! What the device can be woken by.

use std::path::{Path, PathBuf};

use dozed_sys::kernel::processes::Process;
use dozed_sys::kernel::sysfs::{devices, list, name, word};

pub fn rtc_wakes(sysfs: &Path) -> bool {
    devices(sysfs, "rtc").iter().any(|rtc| is_waking_rtc(rtc))
}

pub fn is_waking_rtc(rtc: &Path) -> bool {
    serves_alarms(rtc) && word(rtc, "device/power/wakeup").as_deref() == Some("enabled")
}

/// The kernel picks one as it registers, if it may wake the device then, and never another.
pub fn serves_alarms(rtc: &Path) -> bool {
    list(rtc).unwrap_or_default().iter().any(|child| name(child).starts_with("alarmtimer"))
}

/// Whether the device, or the nearest one above it that has a say, may wake the system.
pub fn may_wake(device: &Path) -> bool {
    let Ok(device) = device.canonicalize() else { return false };
    device.ancestors().find_map(|above| word(above, "power/wakeup")).as_deref() == Some("enabled")
}

/// Such a button sends no key press as it wakes the device.
pub fn has_acpi_power_button(sysfs: &Path) -> bool {
    let is_one = |input: &PathBuf| {
        word(input, "phys").is_some_and(|phys| phys.starts_with("lnxpwrbn") || phys.starts_with("pnp0c0c"))
    };
    devices(sysfs, "input").iter().any(is_one)
}

/// The interfaces that are up and have a device behind them.
pub fn links(sysfs: &Path) -> Vec<PathBuf> {
    let mut links = devices(sysfs, "net");
    links.retain(|link| link.join("device").exists() && word(link, "operstate").as_deref() != Some("down"));
    links
}

pub fn network_wakes(sysfs: &Path) -> bool {
    links(sysfs).iter().any(|link| may_wake(&link.join("device")))
}

/// The ports and interfaces of every modem.
pub fn modem_parts(sysfs: &Path) -> Vec<PathBuf> {
    let is_wwan =
        |interface: &PathBuf| word(interface, "uevent").is_some_and(|text| text.contains("devtype=wwan"));
    let is_control_port =
        |port: &PathBuf| port.file_name().is_some_and(|name| name.to_string_lossy().starts_with("cdc-wdm"));
    let mut parts = devices(sysfs, "wwan");
    parts.extend(devices(sysfs, "net").into_iter().filter(is_wwan));
    parts.extend(devices(sysfs, "usbmisc").into_iter().filter(is_control_port));
    parts
}

/// Some modems are reached only through a daemon, and sysfs shows nothing of them. ModemManager
/// proves nothing, since every desktop installs it.
pub fn has_modem(sysfs: &Path, processes: &[Process]) -> bool {
    let is_its_daemon = |process: &Process| ["eg25-manager", "ofonod", "rild"].contains(&&*process.name);
    !modem_parts(sysfs).is_empty() || processes.iter().any(is_its_daemon)
}

pub fn has_modem_that_cannot_wake(sysfs: &Path) -> bool {
    let parts = modem_parts(sysfs);
    !parts.is_empty() && !parts.iter().any(|part| may_wake(&part.join("device")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use dozed_sys::kernel::sysfs::tree;

    #[test]
    fn only_the_rtc_that_the_kernel_has_picked_counts() {
        let wakes = |devices: &[&str]| rtc_wakes(tree(devices).path());
        assert!(wakes(&["rtc/rtc0", "rtc/rtc1/alarmtimer.0.auto", "rtc/rtc1/device/power wakeup=enabled"]));
        let enabled_later = "rtc/rtc1 wakealarm= device/power/wakeup=enabled";
        assert!(!wakes(&[
            "rtc/rtc0/alarmtimer.0.auto",
            "rtc/rtc0/device/power wakeup=disabled",
            enabled_later
        ]));
        assert!(!wakes(&[enabled_later]));
        assert!(!wakes(&[]));
    }

    #[test]
    fn a_modem_is_judged_by_the_nearest_device_that_has_a_say() {
        let deaf = |devices: &[&str]| has_modem_that_cannot_wake(tree(devices).path());
        assert!(!deaf(&["net/eth0 uevent=INTERFACE"]));
        assert!(deaf(&["usbmisc/cdc-wdm0/device"]));
        assert!(deaf(&["wwan/wwan0/device/power wakeup=disabled", "wwan/wwan0/power wakeup=enabled"]));
        assert!(!deaf(&["wwan/wwan0/device", "wwan/wwan0/power wakeup=enabled"]));
    }

    #[test]
    fn an_acpi_power_button_is_told_from_a_key() {
        let has_one =
            |phys: &str| has_acpi_power_button(tree(&[&format!("input/input0 phys={phys}")]).path());
        assert_eq!(
            ["LNXPWRBN/button/input0", "PNP0C0C/button/input0", "gpio-keys/input0"].map(has_one),
            [true, true, false]
        );
    }

    #[test]
    fn only_an_interface_that_is_up_can_wake() {
        let wakes =
            |state: &str| network_wakes(tree(&[state, "net/wlan0/device/power wakeup=enabled"]).path());
        assert!(wakes("net/wlan0 operstate=up"));
        assert!(!wakes("net/wlan0 operstate=down"));
    }
}
