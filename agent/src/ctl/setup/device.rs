//! What `setup` finds out about the device.

use std::path::Path;

use dozed_sys::kernel::processes::{self, Process};

use super::services;
use crate::apps::clocks::GNOME_CLOCKS;
use crate::config::Config;
use crate::paths::Paths;
use crate::platform::CgroupManager;
use crate::sense::{SYSFS, hardware, power_managers, screen};

/// Each by the name of its shell's process.
const DESKTOPS: [(&str, &str); 3] = [("phosh", "Phosh"), ("gnome-shell", "GNOME"), ("plasmashell", "Plasma")];

#[derive(Clone, Debug, Default)]
pub struct Device {
    pub desktop: Option<&'static str>,
    /// Whose session helper is to run.
    pub user: Option<u32>,
    pub power_manager: Option<String>,
    pub has_display: bool,
    pub has_gnome_clocks: bool,
    pub has_systemd: bool,
    pub helper_is_enabled: bool,
    /// There is a modem, and systemd would try a second sleep state after a call has stopped the first.
    pub retries_suspend: bool,
}

impl Device {
    /// `caller` is the user for whom root runs it.
    pub fn find(paths: &Paths, config: &Config, caller: Option<u32>) -> Self {
        let (sysfs, all) = (Path::new(SYSFS), processes::all());
        let caller = caller.filter(|&uid| uid != 0);
        // A login screen has a shell too, as a system user.
        let is_the_user_s = |process: &&Process| {
            caller.map_or(paths.platform.scope.app_uids.contains(process.uid), |uid| process.uid == uid)
        };
        let shell = all.iter().filter(is_the_user_s).find_map(|process| {
            DESKTOPS
                .iter()
                .find(|(name, _)| *name == process.name)
                .map(|&(_, desktop)| (desktop, process.uid))
        });
        let has_systemd = paths.platform.cgroups == CgroupManager::Systemd;
        let has_modem = hardware::has_modem(sysfs, &all);
        let states = std::fs::read_to_string(sysfs.join("power/state")).unwrap_or_default();
        let has_display =
            screen::read(sysfs, &config.inputs.screen, dozed_sys::logind::hints_now()).has_display;
        let user = shell.map(|(_, uid)| uid).or(caller).filter(|_| has_display || shell.is_some());
        Self {
            desktop: shell.map(|(desktop, _)| desktop),
            user: user.filter(|&uid| has_systemd && services::has_session_bus(uid)),
            power_manager: power_managers::rival(sysfs, &all),
            has_display,
            has_gnome_clocks: paths.has_launcher(GNOME_CLOCKS),
            has_systemd,
            helper_is_enabled: services::helper_is_enabled(),
            retries_suspend: has_systemd
                && has_modem
                && states.contains("mem")
                && !services::suspend_state_is_set(),
        }
    }
}
