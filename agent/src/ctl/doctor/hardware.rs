//! What sysfs says about sleeping and waking.

use std::path::{Path, PathBuf};

use dozed_sys::kernel::sysfs::{devices, name, word};

use crate::sense::hardware;

#[derive(Clone, Debug, Default)]
pub struct Hardware {
    pub can_suspend: bool,
    pub has_named_wakelocks: bool,
    pub rtc: Rtc,
    /// Those that are up and have a device behind them.
    pub interfaces: Vec<Interface>,
    pub has_modem: bool,
    pub has_modem_that_cannot_wake: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Rtc {
    #[default]
    Missing,
    /// The kernel has not picked it for its alarms: it has none, or none that is wired to wake.
    NoAlarm(String),
    MayNotWake(String),
    Wakes(String),
}

#[derive(Clone, Debug)]
pub struct Interface {
    pub name: String,
    pub is_wireless: bool,
    pub wakes: bool,
}

impl Hardware {
    pub fn read(sysfs: &Path) -> Self {
        let states = word(sysfs, "power/state").unwrap_or_default();
        let interface = |interface: &PathBuf| Interface {
            name: name(interface),
            is_wireless: interface.join("phy80211").exists(),
            wakes: hardware::may_wake(&interface.join("device")),
        };
        Self {
            can_suspend: states.split(' ').any(|state| ["mem", "freeze"].contains(&state)),
            has_named_wakelocks: sysfs.join("power/wake_lock").exists(),
            rtc: rtc(sysfs),
            interfaces: hardware::links(sysfs).iter().map(interface).collect(),
            has_modem: !hardware::modem_parts(sysfs).is_empty(),
            has_modem_that_cannot_wake: hardware::has_modem_that_cannot_wake(sysfs),
        }
    }
}

/// The best of the RTCs.
fn rtc(sysfs: &Path) -> Rtc {
    let all = devices(sysfs, "rtc");
    let waking = all.iter().find(|rtc| hardware::is_waking_rtc(rtc));
    let with_alarm = all.iter().find(|rtc| hardware::serves_alarms(rtc));
    match (waking, with_alarm, all.first()) {
        (Some(rtc), ..) => Rtc::Wakes(name(rtc)),
        (_, Some(rtc), _) => Rtc::MayNotWake(name(rtc)),
        (.., Some(rtc)) => Rtc::NoAlarm(name(rtc)),
        _ => Rtc::Missing,
    }
}
