//! GNOME's power daemon: its automatic suspend, which is turned off and on again, and its screen.
//!
//! An inhibitor would be simpler. But gnome-session passes it on to logind, which then refuses everyone,
//! even UPower with an empty battery.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result};
use dozed_sys::files::{self, Survives};
use dozed_sys::kernel::processes::Process;
use serde::{Deserialize, Serialize};

use super::bus::Caller;
use super::gsettings;

pub const NAME: &str = "org.gnome.SettingsDaemon.Power";
const SCHEMA: &str = "org.gnome.settings-daemon.plugins.power";
const KEYS: [&str; 2] = ["sleep-inactive-battery-type", "sleep-inactive-ac-type"];
const SLEEPS: [&str; 2] = ["'suspend'", "'hibernate'"];
const VERSION: u32 = 1;

const DISPLAY_CONFIG: &str = "org.gnome.Mutter.DisplayConfig";
const SCREEN_ON: i32 = 0;
const SCREEN_OFF: i32 = 3;

/// It is stored before anything changes, so that the next helper puts back what this one could not.
#[derive(Serialize, Deserialize)]
struct Changed {
    version: u32,
    desktop: Option<String>,
    /// As they were.
    settings: BTreeMap<String, String>,
}

/// An administrator may have locked the settings.
pub async fn can_hold_off() -> Result<bool> {
    Ok(gsettings::run(None, &["writable", SCHEMA, KEYS[0]]).await? == "true")
}

/// `pid` is the daemon's.
pub async fn hold_off(pid: u32) -> Result<()> {
    let (file, desktop) = (undo_file()?, desktop_of(pid));
    let mut settings = BTreeMap::new();
    for key in KEYS {
        let value = gsettings::run(desktop.as_deref(), &["get", SCHEMA, key]).await?;
        settings.extend(SLEEPS.contains(&value.as_str()).then(|| (key.to_owned(), value)));
    }
    if settings.is_empty() {
        return Ok(());
    }
    let changed = Changed { version: VERSION, desktop, settings };
    (file.parent().map_or(Ok(()), std::fs::create_dir_all))
        .and_then(|()| files::replace(&file, &serde_json::to_vec(&changed)?, 0o600, Survives::PowerLoss))
        .with_context(|| format!("cannot write {}", file.display()))?;
    for key in changed.settings.keys() {
        gsettings::run(None, &["set", SCHEMA, key, "nothing"]).await?;
    }
    Ok(())
}

/// With nothing changed, this does nothing.
pub async fn release() -> Result<()> {
    let file = undo_file()?;
    let Some(Changed { desktop, settings, .. }) = files::read_versioned(&file, VERSION)? else {
        return Ok(());
    };
    for (key, value) in &settings {
        // A default should stay a default.
        gsettings::run(None, &["reset", SCHEMA, key]).await?;
        if gsettings::run(desktop.as_deref(), &["get", SCHEMA, key]).await? != *value {
            gsettings::run(None, &["set", SCHEMA, key, value]).await?;
        }
        // gsettings reports success even where it could not reach dconf.
        let now = gsettings::run(desktop.as_deref(), &["get", SCHEMA, key]).await?;
        anyhow::ensure!(now == *value, "cannot set {key} of {SCHEMA} back to {value}");
    }
    std::fs::remove_file(&file).with_context(|| format!("cannot remove {}", file.display()))
}

pub async fn darken(bus: &Caller) {
    set_power_save_mode(bus, SCREEN_OFF).await;
}

/// Under GNOME Shell only the daemon lights the screen at a key, and only if it has darkened it itself.
pub async fn undo_darkening(bus: &Caller) {
    let shell = bus.pid(DISPLAY_CONFIG).await.and_then(|pid| Process::read(pid.cast_signed()));
    if shell.is_some_and(|shell| shell.name == "gnome-shell") {
        set_power_save_mode(bus, SCREEN_ON).await;
    }
}

async fn set_power_save_mode(bus: &Caller, mode: i32) {
    let (display, path) = (bus.peer(DISPLAY_CONFIG), "/org/gnome/Mutter/DisplayConfig");
    let _ = display.set(path, DISPLAY_CONFIG, "PowerSaveMode", mode.into()).await;
}

fn undo_file() -> Result<PathBuf> {
    super::launchers::state_file("desktop.json")
}

/// The helper may have started before the desktop named itself.
fn desktop_of(pid: u32) -> Option<String> {
    let environment = std::fs::read(format!("/proc/{pid}/environ")).ok()?;
    let mut entries = environment.split(|&byte| byte == 0);
    String::from_utf8(entries.find_map(|entry| entry.strip_prefix(b"XDG_CURRENT_DESKTOP="))?.to_vec()).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_opens() {
        let file = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/desktop-v1.json");
        let changed: Changed = files::read_versioned(file.as_ref(), VERSION).unwrap().unwrap();
        assert_eq!(
            (changed.desktop.as_deref(), &*changed.settings[KEYS[0]]),
            (Some("Phosh:GNOME"), SLEEPS[0])
        );
    }
}
