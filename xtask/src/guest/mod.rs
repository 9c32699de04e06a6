//! QEMU guests: a kernel, BusyBox, our programs and one job.

mod board;
pub mod console;
mod desktop;
mod initramfs;
mod kernel;
mod machine;
mod monitor;
mod own_kernel;
mod packages;
mod software;
mod waking_rtc;
mod watch;

use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result};

use self::initramfs::Initramfs;
pub use self::machine::Machine;
use self::monitor::Monitors;
pub use self::watch::watch;
use crate::arch::Arch;
use crate::setup::archive::Archive;
use crate::setup::qemu;
use crate::{cache, paths};

/// Loaded at boot where they are not built in. The RTC drivers are built into all of our kernels.
const MODULES: [&str; 4] = ["veth", "tun", "tcp_diag", "udp_diag"];
/// For the one stock machine that has sensors and keys.
const SENSOR_MODULES: [&str; 5] = ["evdev", "uinput", "uhid", "hid-sensor-hub", "hid-sensor-accel-3d"];
/// For the same machine: a disk that can lose power, FUSE, and what the benchmark compares with.
const DISK_AND_FILTER_MODULES: [&str; 6] = ["crc32c_generic", "loop", "ext4", "fuse", "dummy", "nf_tables"];
/// The agent's, and those of the filters that it must get along with.
const TC_MODULES: &[&str] = &["sch_ingress", "cls_bpf", "cls_matchall", "act_gact"];
const SESSION_MODULES: &[&str] = &["mac80211_hwsim", "wireguard"];

/// A job on a desktop prints this and a name, to have its screen saved beside the console's log.
const SCREENSHOT: &str = "guest: screenshot ";

/// Kernel options that turn off what is slow to emulate.
const WITHOUT_HARDENING: &[&str] = &[
    // These bring page-table isolation, for which QEMU empties its TLB at each system call.
    "nokaslr",
    "mitigations=off",
    // QEMU translates a library again for each address at which it is mapped.
    "norandmaps",
    "init_on_alloc=0",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    RealTime,
    /// The guest's clock counts instructions, so it does not notice a busy host.
    SkipsTime,
}

pub struct Guest {
    machine: Machine,
    kernel_image: PathBuf,
    kernel_options: &'static [&'static str],
    /// The root file system. Add what a job needs before running it.
    pub files: Initramfs,
    /// What is typed on its console.
    pub input: Option<std::io::PipeReader>,
}

impl Guest {
    /// Fetches all that the guest needs, and puts `programs` on its `PATH`.
    pub fn prepare(machine: Machine, programs: &[PathBuf]) -> Result<Self> {
        let has_packages = machine == Machine::Debian || machine.desktop().is_some();
        let is_installed = |program: &&PathBuf| !has_packages || program.ends_with("dozed-lab");
        let mut guest =
            Self::prepare_bare(machine, &Vec::from_iter(programs.iter().filter(is_installed).cloned()))?;
        if has_packages {
            packages::add_debs(&mut guest.files, machine.arch(), programs)?;
        }
        if let Some(desktop) = machine.desktop() {
            desktop.disk()?;
            desktop.add_files(&mut guest.files)?;
        }
        match machine {
            Machine::Debian => software::add_dpkg(&mut guest.files, machine.arch())?,
            Machine::Android6_1 | Machine::Android6_12 => {
                packages::add_android(&mut guest.files, machine.arch(), programs)?
            }
            Machine::Phosh => packages::add_settings_app(&mut guest.files, machine.arch())?,
            Machine::X86Systemd => software::add_systemd(&mut guest.files, machine.arch())?,
            Machine::Arm64Linux6_12 => software::add_small_programs(&mut guest.files, machine.arch())?,
            Machine::Session => software::add_session(&mut guest.files, machine.arch())?,
            Machine::Product => software::add_product(&mut guest.files, machine.arch())?,
            Machine::Headless => {
                software::add_product(&mut guest.files, machine.arch())?;
                software::add_openrc(&mut guest.files, machine.arch())?
            }
            Machine::Messaging => software::add_messaging(&mut guest.files, machine.arch())?,
            _ => {}
        }
        Ok(guest)
    }

    /// Runs up to twice as fast. Not for benchmarks, whose counts should be those of a real device.
    pub fn without_hardening(self) -> Self {
        Self { kernel_options: WITHOUT_HARDENING, ..self }
    }

    /// For programs that are not static.
    pub fn with_c_library(mut self) -> Result<Self> {
        software::add_packages(&mut self.files, self.machine.arch(), &["libc6"], &[])?;
        Ok(self)
    }

    /// With only BusyBox, and so without a C library.
    pub fn prepare_bare(machine: Machine, programs: &[PathBuf]) -> Result<Self> {
        // Now, so that no download competes with a guest that runs.
        qemu::command(machine.arch())?;
        let kernel = machine.kernel()?;

        let mut files = Initramfs::default();
        files.add_program("init", &paths::checkout().join("tests/guest/init"))?;
        files.add_program("bin/busybox", &busybox(machine.arch())?)?;
        let own_modules = match machine {
            Machine::Arm64Linux6_12 => &[&SENSOR_MODULES[..], &DISK_AND_FILTER_MODULES].concat()[..],
            Machine::Session => SESSION_MODULES,
            Machine::Android6_1 | Machine::Android6_12 => TC_MODULES,
            _ if machine.desktop().is_some() => desktop::MODULES,
            _ => &[],
        };
        let mut modules = kernel.module_files(&[&MODULES, own_modules].concat())?;
        if let Some(release) = kernel.release().filter(|_| machine == Machine::Riscv64) {
            modules.push(waking_rtc::module(release)?);
        }
        for (position, module) in modules.iter().enumerate() {
            files.add_file(format!("lib/modules/{position:02}.ko"), kernel::read_module(module)?);
        }
        for program in programs {
            let name = program.file_name().context("a program needs a name")?;
            files.add_program(PathBuf::from("usr/bin").join(name), program)?;
        }
        Ok(Self { machine, kernel_image: kernel.image, kernel_options: &[], files, input: None })
    }

    pub fn pace(&self) -> Pace {
        match self.machine.arch() {
            Arch::X86_64 if self.machine.desktop().is_none() => Pace::RealTime,
            _ => Pace::SkipsTime,
        }
    }

    /// Boots, runs the shell script `job` as root and returns its exit status. See [`watch`] for the rest.
    pub fn run(
        mut self,
        job: &str,
        log_name: &str,
        limit: Duration,
        mut on_line: impl FnMut(&str),
    ) -> Result<u8> {
        self.files.add_file("job", job);
        let mut archive = tempfile::NamedTempFile::with_prefix("dozed-initramfs-")?;
        self.files.write(&mut archive)?;
        let mut emulator = self.machine.emulator(&self.kernel_image, archive.path(), self.kernel_options)?;
        let monitors = self.machine.desktop().map(|_| Monitors::skip_sleeps(&mut emulator)).transpose()?;
        watch(&emulator, self.input.map_or(Stdio::null(), Stdio::from), log_name, limit, |line| {
            let obeyed = match (&monitors, line.strip_prefix(SCREENSHOT)) {
                (Some(monitors), Some(name)) => {
                    monitors.screenshot(&paths::output(format!("guest-logs/{log_name}-{name}.png")))
                }
                (Some(monitors), None) if line == console::REBOOT => monitors.allow_reboots(),
                _ => return on_line(line),
            };
            obeyed.unwrap_or_else(|error| eprintln!("warning: {error:#}"));
        })
    }
}

/// The job that runs `dozed-lab` with `arguments`.
pub fn lab_job<'a>(arguments: impl IntoIterator<Item = &'a str>) -> Result<String> {
    Ok(format!("exec dozed-lab {}", shlex::try_join(arguments)?))
}

/// A static BusyBox, as a path on the host.
pub fn busybox(arch: Arch) -> Result<PathBuf> {
    let entry = format!("debian/busybox-static-{}", arch.debian_name());
    let root = cache::directory(&entry, |root| Archive::open(arch)?.unpack("busybox-static", root))?;
    let places = ["bin/busybox", "usr/bin/busybox"].map(|place| root.join(place));
    let program = places.into_iter().find(|place| place.exists());
    program.with_context(|| format!("{} has no busybox; delete it and try again", root.display()))
}
