//! Whether any screen is lit.

#[cfg(test)]
mod tests;
mod watch;

use std::path::{Path, PathBuf};

use dozed_sys::kernel::sysfs::{self, ReadError, integer, number, parsed, word};
use dozed_sys::logind::Hints;
pub use watch::ScreenWatch;

use super::Reading;
use crate::config::ScreenSettings;

const IN_DOUBT: &str =
    "the screen counts as on; `screen.ignore` leaves a display out, and `dozectl screen` can tell the state";
const IDLE_HINT: &str = "logind's idle hint";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Screen {
    pub reading: Reading,
    pub has_display: bool,
}

/// A file that shows whether a display is lit, and what it says.
type Sign = Result<(bool, PathBuf), ReadError>;

pub fn read(sysfs: &Path, settings: &ScreenSettings, hints: Option<Hints>) -> Screen {
    let displays = Displays { sysfs, settings };
    // A backlight keeps its brightness while the panel is off, and a framebuffer knows nothing of either.
    let panel = any_lit(displays.connectors())
        .or_else(|| any_lit(displays.backlights()))
        .or_else(|| any_lit(displays.framebuffers()));
    let has_display = panel.is_some() || hints.is_some();
    let reading = match (panel, hints) {
        (Some(panel), Some(Hints { idle: true, .. })) if settings.always_on && panel.on => {
            Reading::new(false, IDLE_HINT)
        }
        (Some(panel), _) => panel,
        // A graphical session is shown somewhere.
        (None, Some(hints)) => Reading::new(!hints.idle, IDLE_HINT),
        (None, None) => Reading::new(false, "no display"),
    };
    Screen { reading, has_display }
}

fn any_lit(signs: Vec<Sign>) -> Option<Reading> {
    let rank = |sign: &&Sign| match sign {
        Ok((true, _)) => 0,
        Err(_) => 1,
        Ok((false, _)) => 2,
    };
    signs.iter().min_by_key(rank).map(|sign| match sign {
        Ok((lit, file)) => Reading::from_file(*lit, file),
        Err(doubt) => Reading::in_doubt(doubt, IN_DOUBT),
    })
}

struct Displays<'a> {
    sysfs: &'a Path,
    settings: &'a ScreenSettings,
}

impl Displays<'_> {
    /// `judge` gets each device with its name in lower case, and gives nothing for what is no display.
    fn signs(&self, class: &str, judge: impl Fn(&Path, &str) -> Option<Sign>) -> Vec<Sign> {
        let judge = |device: &PathBuf| {
            let name = sysfs::name(device).to_lowercase();
            if self.settings.ignore.contains(&name) { None } else { judge(device, &name) }
        };
        sysfs::class(self.sysfs, class)
            .map_or_else(|doubt| vec![Err(doubt)], |devices| devices.iter().filter_map(judge).collect())
    }

    /// The firmware's framebuffer stays behind, lit for ever, when the real driver has taken the display over.
    fn connectors(&self) -> Vec<Sign> {
        let is_taken_over = !self
            .ports(|connector, name| !is_firmware_s(connector, name) && !is_on_usb(connector))
            .is_empty();
        self.ports(|connector, name| !(is_taken_over && is_firmware_s(connector, name)))
    }

    fn ports(&self, counts: impl Fn(&Path, &str) -> bool) -> Vec<Sign> {
        self.signs("drm", |connector, name| {
            let is_port = name.starts_with("card") && name.contains('-') && !name.contains("writeback");
            let is_empty = match word(connector, "status").as_deref() {
                // A TV output cannot tell, and its `dpms` says On until it is first used.
                Some("unknown") => word(connector, "enabled").as_deref() == Some("disabled"),
                status => status == Some("disconnected"),
            };
            (is_port && !is_empty && counts(connector, name)).then(|| {
                let lit = parsed(connector, "dpms", |dpms| match dpms {
                    "on" => Some(true),
                    "off" | "standby" | "suspend" => Some(false),
                    _ => None,
                });
                let mut lights =
                    may_refresh_itself(connector, name).then(|| self.backlights()).into_iter().flatten();
                lights
                    .find(|light| matches!(light, Ok((true, _))))
                    .unwrap_or(Ok((lit?, connector.join("dpms"))))
            })
        })
    }

    fn backlights(&self) -> Vec<Sign> {
        let brightness = |light: &Path| Ok((integer(light, "brightness")? != 0, light.join("brightness")));
        let mut signs = self.signs("backlight", |light, _| {
            Some(match integer(light, "bl_power") {
                // The firmware's level 0 is the dimmest, and lit.
                Ok(0)
                    if !light.join("brightness").exists()
                        || word(light, "type").as_deref() == Some("firmware") =>
                {
                    Ok((true, light.join("bl_power")))
                }
                Ok(0) | Err(ReadError { is_missing: true, .. }) => brightness(light),
                Ok(_) => Ok((false, light.join("bl_power"))),
                Err(doubt) => Err(doubt),
            })
        });
        signs.extend(self.signs("leds", |led, name| is_panel_light(name).then(|| brightness(led))));
        signs
    }

    fn framebuffers(&self) -> Vec<Sign> {
        self.signs("graphics", |framebuffer, name| {
            // DRM has had its say: every port is empty, or is to be ignored.
            let is_emulated = word(framebuffer, "name").is_some_and(|name| name.ends_with("drmfb"));
            (name.starts_with("fb") && name != "fbcon" && !is_emulated).then(|| {
                match number(framebuffer, "state") {
                    Some(1) => Ok((false, framebuffer.join("state"))),
                    _ => Ok((integer(framebuffer, "blank")? == 0, framebuffer.join("blank"))),
                }
            })
        })
    }
}

fn driver(connector: &Path) -> Option<String> {
    word(connector, "device/device/uevent")?
        .lines()
        .find_map(|line| line.strip_prefix("driver="))
        .map(String::from)
}

/// Some real panels have no type either.
fn is_firmware_s(connector: &Path, name: &str) -> bool {
    name.contains("-unknown-")
        && driver(connector).is_none_or(|it| it.ends_with("-framebuffer") || it == "of-display")
}

fn is_on_usb(connector: &Path) -> bool {
    driver(connector).is_some_and(|driver| ["udl", "evdi", "gud"].contains(&driver.as_str()))
}

/// Such a panel's `dpms` says Off while it shows a still picture.
fn may_refresh_itself(connector: &Path, name: &str) -> bool {
    name.contains("-edp-") && driver(connector).is_some_and(|driver| driver.starts_with("rockchip"))
}

fn is_panel_light(name: &str) -> bool {
    let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
    has(&["backlight", "wled", "lcd"]) && !has(&["kbd", "key", "button", "kpd", "logo"])
}
