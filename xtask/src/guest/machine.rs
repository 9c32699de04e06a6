//! The machines that tests run on, and how QEMU plays each.

use std::path::Path;
use std::process::Command;

use anyhow::Result;

use super::desktop::Desktop;
use super::kernel::Kernel;
use super::{board, console, desktop, own_kernel};
use crate::arch::Arch;
use crate::binaries::Profile;
use crate::setup::archive::Suite;
use crate::setup::qemu;
use crate::yocto;

/// An instruction takes a nanosecond, and an idle guest jumps to its next timer.
const SKIP_IDLE_TIME: [&str; 4] = ["-icount", "shift=0,sleep=off", "-rtc", "clock=vm"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Machine {
    /// Debian's 6.1, in real time, with real S3
    #[value(name = "x86-6.1")]
    X86Linux6_1,
    /// Debian's 6.12, in real time, with real S3
    #[value(name = "x86-6.12")]
    X86Linux6_12,
    /// The same with systemd, D-Bus and logind
    #[value(name = "x86-systemd")]
    X86Systemd,
    /// The same with dpkg, and dozed only as packages
    #[value(name = "x86-debian")]
    Debian,
    /// Debian's 6.1, skipping idle time, with the Android module and stand-ins for Android
    #[value(name = "arm64-android-6.1")]
    Android6_1,
    /// The same on 6.12
    #[value(name = "arm64-android-6.12")]
    Android6_12,
    /// Debian's 6.12, skipping idle time, with systemd, and servers and clients for MQTT, IMAP, XMPP and HTTP
    #[value(name = "arm64-messaging")]
    Messaging,
    /// Debian's 6.12, skipping idle time, with the Yocto layer's files, a watchdog, cron and mosquitto
    #[value(name = "arm64-product")]
    Product,
    /// The same with the headless build
    #[value(name = "arm64-headless")]
    Headless,
    /// Debian 11's 5.10, skipping idle time
    #[value(name = "arm64-5.10")]
    Arm64Linux5_10,
    /// The newest kernel in Debian 13's backports, skipping idle time
    #[value(name = "arm64-newest")]
    Newest,
    /// Debian 13's 6.12 on 32-bit ARM, skipping idle time
    #[value(name = "armv7")]
    Armv7,
    /// Debian 13's 6.12 on 64-bit RISC-V, skipping idle time
    #[value(name = "riscv64")]
    Riscv64,
    /// Debian 13 with Phosh on x86-64, skipping idle time and sleep
    #[value(name = "phosh")]
    Phosh,
    /// Debian's 6.1, skipping idle time, with a monotonic clock that runs on in sleep
    #[value(name = "arm64-6.1")]
    Arm64Linux6_1,
    /// Debian's 6.12, skipping idle time, with Dropbear, OpenRC and ext4
    #[value(name = "arm64-6.12")]
    Arm64Linux6_12,
    /// The same with systemd, a user's session, OpenSSH, mosquitto, mpv and WireGuard
    #[value(name = "arm64-session")]
    Session,
    /// Debian 13 with Plasma Mobile on x86-64, skipping idle time and sleep
    #[value(name = "plasma-mobile")]
    PlasmaMobile,
    /// The same with GNOME Shell, as on a tablet
    #[value(name = "gnome")]
    Gnome,
    /// A 6.12 built here, without BTF, LSM, socket destruction and wakelocks, skipping idle time
    #[value(name = "arm64-minimal")]
    Minimal,
    /// A 6.12 built here, with wakelocks and fake sensors, skipping idle time
    #[value(name = "arm64-phone")]
    Phone,
    /// The same with BPF LSM off, as on most phones
    #[value(name = "arm64-phone-nolsm")]
    PhoneWithoutLsm,
}

impl Machine {
    pub fn name(self) -> String {
        clap::ValueEnum::to_possible_value(&self).expect("no machine is hidden").get_name().to_owned()
    }

    pub fn arch(self) -> Arch {
        match self {
            Self::X86Linux6_1
            | Self::X86Linux6_12
            | Self::X86Systemd
            | Self::Debian
            | Self::Phosh
            | Self::PlasmaMobile
            | Self::Gnome => Arch::X86_64,
            Self::Android6_1
            | Self::Android6_12
            | Self::Arm64Linux6_1
            | Self::Arm64Linux6_12
            | Self::Session
            | Self::Messaging
            | Self::Minimal
            | Self::Phone
            | Self::Product
            | Self::Headless
            | Self::Arm64Linux5_10
            | Self::Newest
            | Self::PhoneWithoutLsm => Arch::Arm64,
            Self::Armv7 => Arch::Armv7,
            Self::Riscv64 => Arch::Riscv64,
        }
    }

    /// How its agent is built for the tests.
    pub fn profile(self) -> Profile {
        if self == Self::Headless { Profile::Headless } else { Profile::Guest }
    }

    pub(super) fn desktop(self) -> Option<Desktop> {
        match self {
            Self::Phosh => Some(Desktop::Phosh),
            Self::PlasmaMobile => Some(Desktop::PlasmaMobile),
            Self::Gnome => Some(Desktop::Gnome),
            _ => None,
        }
    }

    /// It takes a kernel build, or repeats a long run on another kernel, architecture or desktop.
    pub fn is_left_to_full(self) -> bool {
        use Machine::*;
        !matches!(
            self,
            X86Linux6_12
                | X86Systemd
                | Debian
                | Android6_12
                | Messaging
                | Product
                | Phosh
                | Arm64Linux6_12
                | Session
        )
    }

    pub fn kernel(self) -> Result<Kernel> {
        match self {
            Self::X86Linux6_1 | Self::Arm64Linux6_1 | Self::Android6_1 => {
                Kernel::stock("linux-image", self.arch(), Suite::OfHost)
            }
            Self::X86Linux6_12
            | Self::X86Systemd
            | Self::Arm64Linux6_12
            | Self::Session
            | Self::Messaging
            | Self::Debian
            | Self::Phosh
            | Self::PlasmaMobile
            | Self::Gnome
            | Self::Product
            | Self::Headless
            | Self::Android6_12 => Kernel::stock("linux-image-6.12", self.arch(), Suite::OfHost),
            Self::Arm64Linux5_10 => Kernel::stock("linux-image", self.arch(), Suite::Named("bullseye")),
            Self::Newest => Kernel::stock("linux-image", self.arch(), Suite::Named("trixie-backports")),
            Self::Armv7 | Self::Riscv64 => Kernel::stock("linux-image", self.arch(), Suite::Named("trixie")),
            Self::Minimal => own_kernel::named("minimal", None),
            Self::Phone | Self::PhoneWithoutLsm => own_kernel::named("phone", Some(yocto::kernel_fragment())),
        }
    }

    /// QEMU with the console on its standard output, and no network card. `options` are the kernel's.
    pub(super) fn emulator(self, kernel: &Path, initramfs: &Path, options: &[&str]) -> Result<Command> {
        let mut qemu = self.hardware()?;
        if self.arch() == Arch::Arm64 && self != Self::Arm64Linux6_1 {
            qemu.arg("-dtb").arg(board::with_idle_state(self.hardware()?)?);
        }
        qemu.arg("-kernel").arg(kernel).arg("-initrd").arg(initramfs);
        let mut command_line = self.kernel_arguments();
        command_line.extend(options.iter().map(ToString::to_string));
        qemu.arg("-append").arg(command_line.join(" "));
        Ok(qemu)
    }

    fn hardware(self) -> Result<Command> {
        let mut qemu = qemu::command(self.arch())?;
        qemu.args(["-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-serial", "stdio"]);
        // The root file system may take only half of what its own archive leaves.
        let memory = match self {
            Self::Session => "1536M",
            _ if self.desktop().is_some() => "2G",
            _ => "1G",
        };
        qemu.args(["-accel", "tcg", "-smp", "1", "-m", memory, "-nic", "none"]);
        match self.arch() {
            Arch::Arm64 => qemu.args(["-machine", "virt", "-cpu", "cortex-a72"]).args(SKIP_IDLE_TIME),
            Arch::Armv7 => {
                qemu.args(["-machine", "virt,highmem=off", "-cpu", "cortex-a15"]).args(SKIP_IDLE_TIME)
            }
            Arch::Riscv64 => qemu.args(["-machine", "virt"]).args(SKIP_IDLE_TIME),
            Arch::X86_64 => qemu.args(["-machine", "pc"]),
        };
        if matches!(self, Self::Product | Self::Headless) {
            // It counts on in sleep. The guest lives on when it fires, and can tell that it has.
            qemu.args(["-device", "i6300esb", "-action", "watchdog=none"]);
        }
        self.desktop().into_iter().try_for_each(|desktop| desktop.add_hardware(&mut qemu))?;
        Ok(qemu)
    }

    fn kernel_arguments(self) -> Vec<String> {
        let mut arguments = console::kernel_arguments(&self.name());
        arguments.push(match self.arch() {
            Arch::Arm64 | Arch::Armv7 => "console=ttyAMA0".to_owned(),
            Arch::Riscv64 => "console=ttyS0".to_owned(),
            // QEMU's RTC wakes a PC from S3 but not from s2idle.
            Arch::X86_64 => "console=ttyS0 mem_sleep_default=deep".to_owned(),
        });
        if self.desktop().is_some() {
            arguments.extend(desktop::KERNEL_OPTIONS.map(str::to_owned));
        }
        if self == Self::PhoneWithoutLsm {
            arguments.push("lsm=capability".to_owned());
        }
        arguments
    }
}
