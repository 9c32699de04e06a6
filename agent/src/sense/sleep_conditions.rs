//! Finds out what can wake the device, and who else has a say in its sleep.

use std::path::Path;

use dozed_policy::{AppId, AppRule, Role, SleepConditions};
use dozed_sys::kernel::processes::Process;
use dozed_sys::logind::{self, Inhibitor};

use super::watchdog::Watchdog;
use super::{hardware, power_managers};
use crate::apps::units::Units;
use crate::apps::{clocks, roles};
use crate::features;

/// The part that takes a search through `processes` and sysfs.
pub fn search(
    sysfs: &Path,
    processes: &[Process],
    units: &Units,
    rule_of: &dyn Fn(AppId) -> AppRule,
) -> SleepConditions {
    // An app can give itself any name.
    let is_system = |process: &&Process| !rule_of(units.owner(process)).managed;
    let has_modem_device = hardware::has_modem(sysfs, processes);
    SleepConditions {
        timer_wakes: hardware::rtc_wakes(sysfs),
        watchdog_timeout: Watchdog::find(sysfs, processes).map(|watchdog| watchdog.timeout()),
        rival: power_managers::rival(sysfs, processes.iter().filter(is_system)),
        has_systemd: processes.iter().any(|process| process.pid == 1 && process.name == "systemd"),
        // GNOME Shell would take the key for a request to suspend.
        key_lights_screen: processes.iter().any(|process| ["phosh", "plasmashell"].contains(&&*process.name))
            && !hardware::has_acpi_power_button(sysfs),
        has_modem: has_modem_device || processes.iter().any(|process| process.name == "ModemManager"),
        has_modem_device,
        has_modem_that_cannot_wake: hardware::has_modem_that_cannot_wake(sysfs),
        network_wakes: hardware::network_wakes(sysfs),
        clock_that_cannot_wake: clocks::that_cannot_wake(processes, units, rule_of),
        remote_login: roles::logins(processes).any(|(_, role)| role == Role::RemoteLogin),
        ..SleepConditions::default()
    }
}

/// Adds what logind says, if it runs.
pub fn with_logind(found: SleepConditions, logind: Option<&logind::State>, units: &Units) -> SleepConditions {
    let idle_action = logind.is_some_and(|logind| logind.suspends_when_idle);
    let inhibitors = logind.iter().flat_map(|logind| &logind.inhibitors);
    SleepConditions {
        has_logind: logind.is_some(),
        lacks_dbus: features::lacks_dbus(),
        rival: idle_action.then(|| "logind's IdleAction".to_owned()).or(found.rival),
        inhibitors: inhibitors.map(|inhibitor| (holder(inhibitor, units), inhibitor.who.clone())).collect(),
        ..found
    }
}

pub fn holder(inhibitor: &Inhibitor, units: &Units) -> AppId {
    let process = Process::read(inhibitor.pid).filter(|process| process.uid == inhibitor.uid);
    process.map_or(AppId { number: inhibitor.uid }, |process| units.owner(&process))
}
