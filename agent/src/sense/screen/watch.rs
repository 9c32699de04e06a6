//! Knows when the screen is worth another look. DRM does not announce that a panel turned on.

use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::time::Duration;

use dozed_policy::GRACE;
use dozed_sys::kernel::readiness::{if_present, readable};
use dozed_sys::kernel::sysfs;
use dozed_sys::logind::Hints;
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use tokio::time::{Instant, sleep_until};

use super::Screen;
use crate::config::ScreenSettings;

/// A panel lights some time after the key press or the resume that made it.
const FOLLOW_UP: Duration = Duration::from_millis(400);
/// Programs light these by writing to them, which inotify tells of though the driver may send nothing.
const SWITCHES: [(&str, &str); 4] =
    [("backlight", "bl_power"), ("backlight", "brightness"), ("leds", "brightness"), ("graphics", "blank")];

pub struct ScreenWatch {
    sysfs: PathBuf,
    last: Option<Screen>,
    read_at: Instant,
    alert_until: Instant,
    /// Keeps it alert, whether the screen is dark or lit.
    pub expects_light: bool,
    writes: Option<OwnedFd>,
}

impl ScreenWatch {
    pub fn new(sysfs: PathBuf) -> Self {
        let writes = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok();
        Self {
            sysfs,
            last: None,
            read_at: Instant::now(),
            alert_until: Instant::now(),
            expects_light: false,
            writes,
        }
    }

    /// Something has happened that may light the screen in a moment.
    pub fn alert(&mut self) {
        self.alert_until = Instant::now() + GRACE;
    }

    pub fn read(&mut self, settings: &ScreenSettings, hints: Option<Hints>) -> Screen {
        let screen = self.look(settings, hints);
        if self.last.as_ref() != Some(&screen) {
            self.watch_switches();
        }
        self.last.insert(screen).clone()
    }

    fn look(&mut self, settings: &ScreenSettings, hints: Option<Hints>) -> Screen {
        self.read_at = Instant::now();
        while self.writes.as_ref().is_some_and(|writes| rustix::io::read(writes, &mut [0; 1024]).is_ok()) {}
        super::read(&self.sysfs, settings, hints)
    }

    fn watch_switches(&self) {
        let Some(writes) = &self.writes else { return };
        for (class, attribute) in SWITCHES {
            let lights = sysfs::devices(&self.sysfs, class).into_iter();
            for light in lights
                .filter(|light| class != "leds" || super::is_panel_light(&sysfs::name(light).to_lowercase()))
            {
                let _ = inotify::add_watch(writes, light.join(attribute), WatchFlags::MODIFY);
            }
        }
    }

    /// Returns when the screen is not as it was last read. The caller reads it at least every `round`.
    pub async fn changed(&mut self, settings: &ScreenSettings, hints: Option<Hints>, round: Duration) {
        while let Some(Screen { reading, has_display: true }) = &self.last {
            let is_dark = !reading.on;
            let is_alert = self.expects_light || (is_dark && self.read_at < self.alert_until);
            let period = if is_alert { FOLLOW_UP.min(settings.poll) } else { settings.poll };
            // While it is lit, a fade would wake the agent with each of its steps.
            let writes = self.writes.as_ref().filter(|_| is_dark && !is_alert);
            tokio::select! {
                () = sleep_until(self.read_at + period), if period < round => {}
                () = if_present(writes.map(readable)) => self.alert(),
            }
            if Some(self.look(settings, hints)) != self.last {
                return;
            }
        }
        std::future::pending().await
    }
}
