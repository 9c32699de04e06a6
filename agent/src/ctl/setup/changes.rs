//! What `setup` changes. Each change is a file of its own, so that removing it puts everything back.

use std::path::PathBuf;

use dozed_policy::SuspendMethod;

use super::device::Device;
use crate::paths::Paths;
use crate::sense::power_managers::{can_be_held_off, title};

const HEADER: &str = "# Written by `dozectl setup`. `dozectl setup --undo` removes it.\n";

pub struct Change {
    pub file: PathBuf,
    pub text: String,
    /// For the user, each a sentence.
    pub effects: Vec<String>,
}

/// All that any run may have written: the settings, the helper's start, and the sleep state.
pub fn files(paths: &Paths) -> [PathBuf; 3] {
    let systemd = paths.systemd_config();
    [
        paths.config_fragments().join("setup.toml"),
        systemd.join("user/default.target.d/dozed-setup.conf"),
        systemd.join("sleep.conf.d/dozed-setup.conf"),
    ]
}

pub fn plan(paths: &Paths, device: &Device, method: SuspendMethod) -> Vec<Change> {
    let [settings, helper, sleep] = files(paths);
    let change = |file, text: &str, effects| Change { file, text: format!("{HEADER}{text}"), effects };
    let enforce =
        "Turn enforcement on: apps go offline and are frozen while the device lies unused.".to_owned();
    let wake = (device.has_gnome_clocks && device.user.is_some())
        .then(|| "Wake the device for the alarms of GNOME Clocks.".to_owned());
    let effects = [enforce, who_suspends(device, method)].into_iter().chain(wake).collect();
    let mut changes = vec![change(settings, "mode = \"enforce\"\n\n[suspend]\ntake_over = true\n", effects)];
    if device.user.is_some() && !device.helper_is_enabled {
        let effect = "Start the session helper at each login.".to_owned();
        changes.push(change(helper, "[Unit]\nWants=dozed-session.service\n", vec![effect]));
    }
    if device.retries_suspend {
        let effect = "Keep systemd from suspending again after a call has stopped its first try.".to_owned();
        changes.push(change(sleep, "[Sleep]\nSuspendState=mem\n", vec![effect]));
    }
    changes
}

/// Whether the helper has to hold a power manager off before the agent suspends.
pub fn needs_helper(device: &Device, method: SuspendMethod) -> bool {
    method != SuspendMethod::Off && device.power_manager.as_deref().is_some_and(can_be_held_off)
}

fn who_suspends(device: &Device, method: SuspendMethod) -> String {
    match device.power_manager.as_deref().map(title) {
        _ if method == SuspendMethod::Off => "Leave suspend alone, since suspend.method is off.".into(),
        Some(name) if needs_helper(device, method) => format!(
            "Suspend the device in place of {name}, on battery with the screen off. If dozed stops, {name} takes over again."
        ),
        Some(name) if method == SuspendMethod::Auto => {
            format!(
                "Leave suspend to {name}, which dozed cannot hold off. Stop it to have dozed suspend the device."
            )
        }
        _ if device.has_display => "Suspend the device on battery with the screen off.".into(),
        _ => "Suspend the device on battery, though it has no display. It cannot be reached while it sleeps."
            .into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn told(device: &Device, method: SuspendMethod) -> String {
        let changes = plan(&Paths::under("/nowhere"), device, method);
        changes.into_iter().flat_map(|change| change.effects).collect::<Vec<_>>().join("\n")
    }

    #[test]
    fn only_what_will_happen_is_promised() {
        let with = |manager: &str| Device {
            power_manager: Some(manager.into()),
            has_display: true,
            ..Device::default()
        };
        assert!(told(&with("gsd-power"), SuspendMethod::Auto).contains("in place of gsd-power"));
        assert!(told(&with("gsd-power"), SuspendMethod::Off).contains("Leave suspend alone"));
        assert!(told(&with("repowerd"), SuspendMethod::Auto).contains("Leave suspend to repowerd"));
        let headless = told(&Device { has_gnome_clocks: true, ..Device::default() }, SuspendMethod::Auto);
        assert!(
            headless.contains("no display") && !headless.contains("helper") && !headless.contains("Clocks")
        );
    }

    #[test]
    fn undoing_knows_every_file() {
        let (paths, device) = (
            Paths::under("/nowhere"),
            Device { user: Some(1000), retries_suspend: true, ..Device::default() },
        );
        let written: Vec<_> =
            plan(&paths, &device, SuspendMethod::Auto).into_iter().map(|change| change.file).collect();
        assert_eq!(written, files(&paths));
    }
}
