//! The product machine's two watchdogs, each with BusyBox's feeder under an app's UID.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::Result;

use super::{Process, seconds, shell, sleep, system};

pub const FEEDER: u32 = 1103;
const DRIVER: &str = "/sys/bus/pci/drivers/i6300ESB timer";

/// Both fire after 60 s.
#[derive(Clone, Copy, PartialEq)]
pub enum Watchdog {
    /// An emulated chip, which only notes that it has fired.
    CountsOnInSleep,
    /// The kernel's own, on the monotonic clock. It ends the guest when it fires.
    PausesInSleep,
}

pub struct Feeder(Process);

impl Watchdog {
    pub fn feed_every(self, interval_seconds: u32) -> Result<Feeder> {
        system::load_spare_modules()?;
        has_fired()?;
        let device = if self == Self::CountsOnInSleep { "/dev/watchdog0" } else { "/dev/watchdog1" };
        std::os::unix::fs::chown(device, Some(FEEDER), None)?;
        let mut feeder = Command::new("watchdog");
        feeder.args(["-F", "-T", "60", "-t", &interval_seconds.to_string(), device]).uid(FEEDER);
        let feeder = Feeder(Process(feeder.spawn()?));
        sleep(seconds(1));
        Ok(feeder)
    }
}

impl Feeder {
    /// Says whether the chip has fired.
    pub fn stop(self) -> Result<bool> {
        drop(self);
        has_fired()
    }
}

impl Drop for Feeder {
    /// Only on this signal does it turn the watchdog off.
    fn drop(&mut self) {
        let _ = shell(&format!("kill {}", self.0.0.id()));
        let _ = self.0.0.wait();
    }
}

/// The driver reads that, and clears it, as it would after the reset.
fn has_fired() -> Result<bool> {
    shell(&format!("cd '{DRIVER}'; chip=$(echo 0000:*); echo $chip >unbind; echo $chip >bind"))?;
    Ok(fs::read_to_string("/sys/class/watchdog/watchdog0/bootstatus")?.trim() != "0")
}
