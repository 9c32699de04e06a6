//! Our own packages, made of a guest's programs, for the cases that install them.

use std::path::PathBuf;

use anyhow::Result;
use fs_err as fs;

use super::initramfs::Initramfs;
use super::software;
use crate::arch::Arch;
use crate::dist::{self, VERSION};
use crate::{paths, settings};

pub fn add_debs(files: &mut Initramfs, arch: Arch, programs: &[PathBuf]) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    for (name, version) in [("old.deb", &*format!("{VERSION}~old")), ("new.deb", VERSION)] {
        let deb = scratch.path().join(name);
        dist::debian::build(arch, programs, version, &deb)?;
        files.add_file(format!("usr/share/lab/{name}"), fs::read(deb)?);
    }
    Ok(())
}

/// It has one translation, into a made-up language.
pub fn add_settings_app(files: &mut Initramfs, arch: Arch) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let deb = scratch.path().join("settings.deb");
    settings::write_test_translation(scratch.path())?;
    dist::debian::build_settings(arch, &settings::build(arch, "guest")?, scratch.path(), &deb)?;
    files.add_file("usr/share/lab/settings.deb", fs::read(deb)?);
    Ok(())
}

pub fn add_android(files: &mut Initramfs, arch: Arch, programs: &[PathBuf]) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let zip = scratch.path().join("module.zip");
    dist::android::build(arch, programs, &zip)?;
    files.add_file("usr/share/android/module.zip", fs::read(zip)?);
    for script in ["image", "manager"] {
        files.add_program(
            format!("usr/share/android/{script}"),
            &paths::checkout().join("tests/guest/android").join(script),
        )?;
    }
    // For `tc`. The cases know BusyBox's `ip`.
    software::add_packages(files, arch, &["iproute2"], &["bin"])
}
