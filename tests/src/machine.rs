//! Which guest this is. What a case needs is judged by the guest's name and never by a probe, so a
//! mechanism that breaks fails its tests and does not skip them.

use anyhow::{Context, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// Idle time is skipped, so hours take seconds.
    SkippedTime,
    /// Suspend is S3, and takes real time.
    RealSleep,
    /// The monotonic clock stops in sleep, as on most hardware.
    ClockStops,
    /// It runs on, as on a board whose CPUs have no idle state.
    ClockRunsOn,
    Lsm,
    NoLsm,
    /// The kernel is older than 5.18, so a refused call always gets `EPERM`.
    NoChoiceOfErrno,
    /// The kernel has `/sys/power/wake_lock`.
    Wakelocks,
    /// systemd is PID 1, with D-Bus and logind.
    Systemd,
    /// The same with skipped time, a user who can log in, OpenSSH, mosquitto, mpv and WireGuard.
    Session,
    /// systemd with skipped time, and Debian's servers and clients for MQTT, IMAP, XMPP and HTTP.
    Messaging,
    /// Skipped time, two watchdogs, Debian's cron and mosquitto.
    Product,
    /// The same, and the agent is the headless build.
    Headless,
    /// Debian 13 with a real desktop, with skipped time. dozed is there only as packages.
    Desktop,
    /// That desktop is Phosh.
    Phosh,
    /// It is Plasma Mobile.
    Plasma,
    /// Dropbear's server and client are installed.
    Ssh,
    /// The kernel has uhid, HID sensors and uinput.
    Sensors,
    /// The kernel has `test_power` and the IIO dummy driver.
    FakeHardware,
    /// The kernel has no BTF, LSM, `SOCK_DESTROY` or `/sys/power/wake_lock`.
    MinimalKernel,
    /// The Android module and stand-ins for Android are at hand, with `tc`.
    Android,
    /// systemd and dpkg are installed, and dozed is not.
    Debian,
    OpenRc,
    /// The kernel has loop devices, ext4 and FUSE, and `mke2fs` is installed.
    Disk,
    /// The kernel has the `net_cls` controller.
    TrafficClasses,
    /// The kernel has Yama. Its strictest setting lasts until the guest ends, so the case runs last.
    Yama,
    /// The case takes minutes of real time.
    Minutes,
}

/// These machines run only the cases that depend most on the kernel and the architecture.
const OTHER_KERNELS: [&str; 4] = ["arm64-5.10", "arm64-newest", "armv7", "riscv64"];
const CORE_CASES: [&str; 7] =
    ["guests::", "network::", "alarms::", "alarm_kinds::", "wakelocks::", "fail_open::", "nights::"];

pub struct Machine {
    name: String,
}

impl Machine {
    pub fn detect() -> Result<Self> {
        let command_line = std::fs::read_to_string("/proc/cmdline")?;
        let name = command_line.split_whitespace().find_map(|word| word.strip_prefix("dozed.lab="));
        Ok(Self { name: name.context("dozed-lab runs only in a guest; use `cargo xtask test`")?.to_owned() })
    }

    /// Whether a case belongs here at all. The systemd guests are slow, the minimal one lacks too
    /// much, and the Android ones would only repeat, so each runs only its own.
    pub fn lists(&self, case: &str, needs: &[Need]) -> bool {
        let is_core = CORE_CASES.iter().any(|module| case.starts_with(module));
        if OTHER_KERNELS.contains(&&*self.name) {
            return is_core;
        } else if self.has(Need::Headless) {
            return is_core
                || [Need::Product, Need::Headless, Need::OpenRc].iter().any(|own| needs.contains(own));
        }
        [
            Need::Systemd,
            Need::Session,
            Need::Messaging,
            Need::Product,
            Need::MinimalKernel,
            Need::Android,
            Need::Debian,
            Need::Desktop,
        ]
        .iter()
        .all(|own| !self.has(*own) || needs.contains(own))
    }

    pub fn reason_to_skip(&self, needs: &[Need], is_quick: bool) -> Option<String> {
        if let Some(need) = needs.iter().find(|&&need| !self.has(need)) {
            return Some(format!("needs {need:?}"));
        }
        let is_repeat = self.name == "x86-6.12" && !needs.contains(&Need::RealSleep);
        if is_quick && (is_repeat || needs.contains(&Need::Minutes)) {
            return Some("left to --full".to_owned());
        }
        // The long cases are run twice only for what this kernel does differently.
        let differs = needs.contains(&Need::NoLsm) || needs.contains(&Need::ClockRunsOn);
        let repeats = self.name == "arm64-6.1" && needs.contains(&Need::SkippedTime) && !differs;
        repeats.then(|| "left to arm64-6.12".to_owned())
    }

    pub fn has(&self, need: Need) -> bool {
        match need {
            Need::Minutes => true,
            Need::SkippedTime => self.name.starts_with("arm") || self.name == "riscv64",
            Need::RealSleep => self.name.starts_with("x86"),
            Need::ClockRunsOn => ["arm64-6.1", "arm64-5.10", "armv7", "riscv64"].contains(&&*self.name),
            Need::ClockStops => !self.has(Need::ClockRunsOn),
            // On arm64, LSM programs attach from Linux 6.4, and on 32-bit ARM not at all.
            Need::NoLsm => {
                ["arm64-6.1", "arm64-5.10", "armv7"].contains(&&*self.name)
                    || self.name.ends_with("nolsm")
                    || self.has(Need::MinimalKernel)
            }
            Need::NoChoiceOfErrno => self.name == "arm64-5.10",
            Need::Lsm => !self.has(Need::NoLsm),
            Need::Wakelocks => self.name.starts_with("arm64-phone"),
            Need::Systemd => self.name == "x86-systemd",
            Need::Session => self.name == "arm64-session",
            Need::Messaging => self.name == "arm64-messaging",
            Need::Product => self.name == "arm64-product" || self.has(Need::Headless),
            Need::Headless => self.name == "arm64-headless",
            Need::Desktop => ["phosh", "plasma-mobile", "gnome"].contains(&&*self.name),
            Need::Phosh => self.name == "phosh",
            Need::Plasma => self.name == "plasma-mobile",
            Need::Android => self.name.starts_with("arm64-android"),
            Need::Debian => self.name == "x86-debian",
            Need::OpenRc => self.name == "arm64-6.12" || self.has(Need::Headless),
            Need::Ssh | Need::Disk | Need::TrafficClasses | Need::Yama => self.name == "arm64-6.12",
            Need::Sensors => self.name == "arm64-6.12" || self.name == "arm64-phone",
            Need::FakeHardware => self.name == "arm64-phone",
            Need::MinimalKernel => self.name == "arm64-minimal",
        }
    }
}
