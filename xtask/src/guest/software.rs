//! Debian's own programs, for the guests that need more than BusyBox.

use std::path::{Path, PathBuf};

use anyhow::Result;
use fs_err as fs;

use super::initramfs::Initramfs;
use super::{Machine, kernel};
use crate::arch::Arch;
use crate::setup::archive::Archive;
use crate::{cache, paths};

/// Large dependencies that serve only a package's installation or a display.
const UNWANTED: &[&str] = &[
    "dpkg",
    "fonts-dejavu-core",
    "libgl1-mesa-dri",
    "libllvm15",
    "libperl5.36",
    "libx11-data",
    "libz3-4",
    "perl-modules-5.36",
    "tar",
    "xkb-data",
];

/// Much to unpack at each boot, and never used.
const LEFT_OUT: &[&str] = &[
    "doc",
    "gconv",
    "info",
    "lintian",
    "locale",
    "man",
    "bash-completion",
    "zsh",
    "catalog",
    "perl",
    "perl-base",
    "mime",
    "gio",
    "spa-0.2",
];
/// Only Prosody cannot start without this.
const UNICODE_RULES: &str = "libicui18n.so.72.1";
/// Only Prosody, and mpv through libxml2, cannot start without these 30 MB.
const UNICODE_DATA: &str = "libicudata.so.72.1";

/// Each line is downloaded and cached apart, so a new line does not fetch the others again.
const SESSION_PACKAGES: &[&[&str]] = &[
    &["mpv", "mpv-mpris"],
    &["mosquitto", "mosquitto-clients", "openssh-server", "wireguard-tools"],
    SYSTEMD,
];
/// For iwd's ciphers and for sensors. Only the session's cases that need them load them.
const SPARE_MODULES: &[&str] = &[
    "algif_hash",
    "algif_skcipher",
    "cmac",
    "des_generic",
    "evdev",
    "uinput",
    "uhid",
    "hid-sensor-hub",
    "hid-sensor-accel-3d",
];
const SYSTEMD: &[&str] = &["systemd", "dbus", "dbus-user-session", "libpam-systemd"];
const SERVERS: &[&str] = &["mosquitto", "dovecot-imapd", "prosody"];
const CLIENTS: &[&str] = &["mosquitto-clients", "fetchmail", "profanity-light", "ncurses-base", "curl"];

pub fn add_systemd(files: &mut Initramfs, arch: Arch) -> Result<()> {
    let packages = ["systemd", "dbus", "polkitd", "geoclue-2.0", "power-profiles-daemon"];
    add_packages(files, arch, &packages, &[UNICODE_DATA])?;
    boot_into_systemd(files)?;
    files.add_file("etc/polkit-1/rules.d/inhibit.rules", read("tests/guest/inhibit.rules")?);
    files.add_file("usr/share/polkit-1/rules.d/dozed.rules", read("deploy/systemd/dozed.rules")?);
    // The package's own script would have made this user.
    files.add_file("etc/sysusers.d/geoclue.conf", "u geoclue -\n");
    // An empty unit is masked. No session needs a service manager of its own, which is slow to start.
    files.add_file("etc/systemd/system/user@.service", "");
    Ok(())
}

pub fn add_session(files: &mut Initramfs, arch: Arch) -> Result<()> {
    SESSION_PACKAGES.iter().try_for_each(|packages| add_packages(files, arch, packages, &[]))?;
    // Cases start these by hand. Their units, udev and polkit would change the machine for the others.
    let services = [
        "bin",
        "init.d",
        "pam.d",
        "polkit-1",
        "system-services",
        "systemd",
        "sysusers.d",
        "tmpfiles.d",
        "udev",
    ];
    add_packages(files, arch, &["wpasupplicant", "network-manager"], &services)?;
    add_packages(files, arch, &["ofono", "iwd", "geoclue-2.0", "iio-sensor-proxy"], &services)?;
    add_spare_modules(files, Machine::Session, SPARE_MODULES)?;
    boot_into_systemd(files)?;
    // systemd would give root a bash, and sshd admits nobody whose shell is missing.
    files.add_file("etc/passwd", "root:x:0:0::/root:/bin/sh\n");
    files.add_file("etc/sysusers.d/lab.conf", read("tests/guest/users.conf")?);
    files.add_file(
        "usr/lib/systemd/user/dozed-session.service",
        read("deploy/systemd/dozed-session.service")?,
    );
    // One case lets the monotonic clock run on in a sleep, which these watchdogs would take for a hang.
    for service in ["journald", "logind"] {
        let place = format!("etc/systemd/system/systemd-{service}.service.d/lab.conf");
        files.add_file(place, "[Service]\nWatchdogSec=0\n");
    }
    // Debian's own files include others that only its installer writes.
    for service in ["sshd", "systemd-user"] {
        files.add_file(format!("etc/pam.d/{service}"), read("tests/guest/pam.conf")?);
    }
    // The installer would also have linked these into the library path.
    for name in ["blas", "lapack"] {
        let link = format!("usr/lib/{}-linux-gnu/lib{name}.so.3", arch.gnu_name());
        files.add_link(link, &format!("{name}/lib{name}.so.3"));
    }
    Ok(())
}

pub fn add_messaging(files: &mut Initramfs, arch: Arch) -> Result<()> {
    // The lab has units of its own for them, and the shell stays BusyBox's.
    let left_out = ["init.d", "pam.d", "systemd", "sysusers.d", "tmpfiles.d", "udev", "libexttextcat", "sh"];
    [SERVERS, CLIENTS].iter().try_for_each(|packages| add_all_but(files, arch, packages, &left_out))?;
    add_packages(files, arch, SYSTEMD, &[])?;
    boot_into_systemd(files)?;
    let own = |name: &str| paths::checkout().join("tests/guest/messaging").join(name);
    for name in ["dovecot.conf", "mosquitto.conf", "prepare", "prosody.cfg.lua"] {
        files.add_program(format!("etc/lab/{name}"), &own(name))?;
    }
    files.add_file("etc/sysusers.d/lab.conf", fs::read(own("users.conf"))?);
    let units = Path::new("etc/systemd/system");
    for unit in fs::read_dir(own("units"))? {
        let unit = unit?;
        files.add_file(units.join(unit.file_name()), fs::read(unit.path())?);
    }
    // The two differ only in the settings in their homes.
    files.add_file(units.join("lab-xmpp30.service"), fs::read(own("units/lab-xmpp.service"))?);
    Ok(())
}

pub fn add_product(files: &mut Initramfs, arch: Arch) -> Result<()> {
    let left_out =
        ["init.d", "pam.d", "systemd", "sysusers.d", "tmpfiles.d", "udev", "sh", "cron.d", "crontab"];
    add_packages(files, arch, &["mosquitto", "mosquitto-clients"], &left_out)?;
    // With the libraries that its PAM loads.
    add_packages(files, arch, &["cron", "libpam-modules"], &[&left_out[..], &["bin"]].concat())?;
    add_spare_modules(files, Machine::Product, &["i6300esb", "softdog"])
}

/// A case loads these itself.
fn add_spare_modules(files: &mut Initramfs, machine: Machine, names: &[&str]) -> Result<()> {
    for (position, module) in machine.kernel()?.module_files(names)?.iter().enumerate() {
        files.add_file(format!("usr/share/lab/modules/{position:02}.ko"), kernel::read_module(module)?);
    }
    Ok(())
}

pub fn add_small_programs(files: &mut Initramfs, arch: Arch) -> Result<()> {
    add_packages(files, arch, &["dropbear-bin"], &[])?;
    add_packages(files, arch, &["e2fsprogs", "nftables"], &["cron.d", "systemd", "udev"])?;
    add_openrc(files, arch)
}

pub fn add_openrc(files: &mut Initramfs, arch: Arch) -> Result<()> {
    add_packages(files, arch, &["openrc"], &["init.d"])
}

/// With what a package's scripts may count on.
pub fn add_dpkg(files: &mut Initramfs, arch: Arch) -> Result<()> {
    let packages = ["dpkg", "init-system-helpers", "libc-bin", "passwd", "perl-base", "usr-is-merged"];
    let root = unpack(arch, &packages, &[])?;
    files.add_tree(&root, |path| {
        ["doc", "gconv", "locale", "man", "pam.d"].iter().any(|name| path.ends_with(name))
    })?;
    add_systemd(files, arch)
}

/// `/init` hands over to systemd when it finds it.
fn boot_into_systemd(files: &mut Initramfs) -> Result<()> {
    files.add_file("etc/systemd/system/job.service", read("tests/guest/job.service")?);
    files.add_file("etc/pam.d/other", read("tests/guest/pam.conf")?);
    // Without these, systemd takes this for a first boot and asks questions.
    files.add_file("etc/machine-id", "0123456789abcdef0123456789abcdef\n");
    files.add_file("etc/os-release", "ID=debian\n");
    Ok(())
}

fn read(in_checkout: &str) -> Result<Vec<u8>> {
    Ok(fs::read(paths::checkout().join(in_checkout))?)
}

fn unpack(arch: Arch, packages: &[&str], unwanted: &[&str]) -> Result<PathBuf> {
    let entry = format!("debian/{}-{}", packages.join("+"), arch.debian_name());
    cache::directory(&entry, |root| Archive::open(arch)?.unpack_with_dependencies(packages, unwanted, root))
}

pub fn add_packages(
    files: &mut Initramfs,
    arch: Arch,
    packages: &[&str],
    also_left_out: &[&str],
) -> Result<()> {
    add_all_but(files, arch, packages, &[also_left_out, &[UNICODE_RULES]].concat())
}

fn add_all_but(files: &mut Initramfs, arch: Arch, packages: &[&str], also_left_out: &[&str]) -> Result<()> {
    let root = unpack(arch, packages, UNWANTED)?;
    files.add_tree(&root, |path| LEFT_OUT.iter().chain(also_left_out).any(|name| path.ends_with(name)))
}
