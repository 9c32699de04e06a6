//! Who else suspends the device.

use std::fs;
use std::path::Path;

use dozed_sys::files;
use dozed_sys::kernel::processes::Process;
use dozed_sys::kernel::sysfs::word;

pub const GSD_POWER: &str = "gsd-power";
pub const POWERDEVIL: &str = "org_kde_powerde";
/// Names are cut at 15 letters. Those that a session's helper can hold off come last, and so hide no other.
const POWER_MANAGERS: [&str; 14] = [
    "xfce4-power-man",
    "mate-power-mana",
    "csd-power",
    "lxqt-powermanag",
    "repowerd",
    "swayidle",
    "hypridle",
    "sxmo_autosuspen",
    // Older Sxmo suspends from its hooks, and only then sets the RTC for its cron jobs.
    "sxmo_winit.sh",
    "sxmo_xinit.sh",
    "autosuspend",
    "sleepwalk",
    POWERDEVIL,
    GSD_POWER,
];
/// These run whatever commands they are given, and often only blank the screen. Each with its file in `~/.config`.
const IDLE_DAEMONS: [(&str, &str); 2] = [("swayidle", "swayidle/config"), ("hypridle", "hypr/hypridle.conf")];
const WAYS_TO_SLEEP: [&str; 6] =
    ["suspend", "hibernate", "hybrid-sleep", "ctl sleep", "zzz", "/sys/power/state"];

/// Whether the session helper knows how to.
pub fn can_be_held_off(power_manager: &str) -> bool {
    [GSD_POWER, POWERDEVIL].contains(&power_manager)
}

/// The name that its users know.
pub fn title(power_manager: &str) -> &str {
    if power_manager == POWERDEVIL { "PowerDevil" } else { power_manager }
}

pub fn rival<'a>(sysfs: &Path, processes: impl IntoIterator<Item = &'a Process>) -> Option<String> {
    let autosleep = word(sysfs, "power/autosleep").is_some_and(|state| state != "off");
    let place = |process: &Process| {
        POWER_MANAGERS.iter().position(|&name| name == process.name).filter(|_| may_suspend(process))
    };
    let manager = processes.into_iter().filter_map(place).min().map(|place| POWER_MANAGERS[place]);
    autosleep.then_some("the kernel's autosleep").or(manager).map(str::to_owned)
}

fn may_suspend(process: &Process) -> bool {
    let Some((_, file)) = IDLE_DAEMONS.iter().find(|(name, _)| *name == process.name) else { return true };
    let read = |part| fs::read_to_string(format!("/proc/{}/{part}", process.pid)).unwrap_or_default();
    let environment = read("environ");
    let variable = |name: &str| environment.split('\0').find_map(|entry| entry.strip_prefix(name));
    let directory = variable("XDG_CONFIG_HOME=")
        .map(Into::into)
        .or(variable("HOME=").map(|home| Path::new(home).join(".config")));
    // A pipe in its place would hold the agent up.
    let file = directory.map(|directory| directory.join(file)).filter(|file| file.is_file());
    let settings = file.and_then(|file| files::read_text(&file).ok()?);
    names_a_way_to_sleep(&read("cmdline").replace('\0', " "), settings.as_deref())
}

/// With its rules in neither place, they are somewhere else, and may say anything.
fn names_a_way_to_sleep(command: &str, settings: Option<&str>) -> bool {
    let lines = settings.into_iter().flat_map(str::lines).filter(|line| !line.trim_start().starts_with('#'));
    let has_rules = settings.is_some() || command.contains(" timeout ");
    !has_rules || lines.chain([command]).any(|line| WAYS_TO_SLEEP.iter().any(|way| line.contains(way)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use dozed_sys::kernel::sysfs::tree;

    #[test]
    fn an_idle_daemon_that_only_blanks_is_no_rival() {
        assert!(!names_a_way_to_sleep("swayidle timeout 60 swaylock before-sleep swaylock", None));
        assert!(names_a_way_to_sleep("swayidle timeout 600 systemctl suspend", None));
        assert!(!names_a_way_to_sleep(
            "hypridle",
            Some("on-timeout = hyprlock\n # on-timeout = systemctl suspend")
        ));
        assert!(names_a_way_to_sleep("hypridle", Some("on-timeout = loginctl hibernate")));
        assert!(names_a_way_to_sleep("hypridle -c /somewhere", None));
    }

    #[test]
    fn autosleep_is_a_rival() {
        assert!(rival(tree(&["../power autosleep=mem"]).path(), &[]).is_some());
        assert_eq!(rival(tree(&["../power autosleep=off"]).path(), &[]), None);
    }
}
