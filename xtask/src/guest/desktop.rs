//! The guests with a real desktop: Debian 13 on a disk, in a PC with a panel and a battery.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use fs_err as fs;

use super::initramfs::Initramfs;
use crate::process::Run;
use crate::setup::apt;
use crate::setup::archive::mirror;
use crate::{cache, digest, paths};

/// The disk has no kernel, so all that its programs need is loaded before them.
pub const MODULES: &[&str] = &[
    "virtio_pci",
    "virtio_blk",
    "crc32c_generic",
    "ext4",
    "autofs4",
    "bochs",
    "ac",
    "battery",
    "evdev",
    "uinput",
    "snd-dummy",
    "mac80211_hwsim",
];

pub const KERNEL_OPTIONS: [&str; 7] = [
    // GNOME's power daemon never suspends a virtual machine.
    "gnome.is_vm=0",
    "net.ifnames=0",
    "apparmor=0",
    // Calibrating the timers fails on a clock that counts instructions.
    "no_timer_check",
    "tsc=reliable",
    "tsc_early_khz=1000000",
    "cryptomgr.notests",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Desktop {
    Phosh,
    PlasmaMobile,
    Gnome,
}

impl Desktop {
    fn name(self) -> &'static str {
        match self {
            Self::Phosh => "phosh",
            Self::PlasmaMobile => "plasma-mobile",
            Self::Gnome => "gnome",
        }
    }

    /// The files that `init` lays over the disk.
    pub fn add_files(self, files: &mut Initramfs) -> Result<()> {
        files.add_program("init", &source("init"))?;
        ["common", self.name()].iter().try_for_each(|tree| files.add_tree(&source(tree), |_| false))
    }

    /// What the guest writes to the disk is thrown away with it.
    pub fn add_hardware(self, qemu: &mut Command) -> Result<()> {
        // An idle guest jumps to its next timer. The date is one that no package's clock check is later than.
        qemu.args(["-icount", "shift=1,sleep=off", "-rtc", "base=2030-07-01T21:00:00,clock=vm", "-no-hpet"]);
        let width = if self == Self::Phosh { 360 } else { 400 };
        qemu.args(["-device", &format!("VGA,edid=on,xres={width},yres=720"), "-device", "pc-testdev"]);
        qemu.arg("-acpitable").arg(format!("file={}", battery()?.display()));
        let disk = self.disk()?;
        qemu.arg("-drive").arg(format!("file={},format=raw,if=virtio,snapshot=on", disk.display()));
        Ok(())
    }

    pub fn disk(self) -> Result<PathBuf> {
        let read = |name: &str| fs::read_to_string(source(&format!("{name}.packages")));
        let lists = read("common")? + &read(self.name())?;
        let packages: Vec<_> =
            lists.lines().filter(|line| !line.starts_with('#')).flat_map(str::split_whitespace).collect();
        let script = source("make-disk");
        let inputs = digest::of([fs::read_to_string(&script)?, packages.join(" ")]);
        let disk = |directory: &Path| directory.join("disk.img");
        let directory =
            cache::directory(&format!("desktops/{}-{}", self.name(), &inputs[..16]), |directory| {
                apt::install("install a desktop", &["mmdebstrap", "debian-archive-keyring", "e2fsprogs"])?;
                eprintln!("Installing Debian 13 with {} on a disk in the cache", self.name());
                // So that it is ours, and not root's.
                fs::File::create(disk(directory))?;
                apt::as_root().arg(&script).arg(disk(directory)).arg(mirror()?).args(&packages).run()
            })?;
        Ok(disk(&directory))
    }
}

fn source(name: &str) -> PathBuf {
    paths::checkout().join("tests/guest/desktop").join(name)
}

fn battery() -> Result<PathBuf> {
    let table = source("battery.asl");
    let entry = format!("boards/battery-{}", &digest::of([fs::read(&table)?])[..16]);
    let directory = cache::directory(&entry, |directory| {
        apt::install("describe the guests' battery", &["acpica-tools"])?;
        Command::new("iasl").arg("-p").arg(directory.join("battery")).arg(&table).read().map(drop)
    })?;
    Ok(directory.join("battery.aml"))
}
