//! Static builds of our programs.

use std::path::{Path, PathBuf};

use anyhow::Result;
use fs_err as fs;

use crate::arch::Arch;
use crate::build_dir::{BuildDir, set_rustflags};
use crate::paths;
use crate::process::Run;
use crate::setup::{apt, toolchain::Toolchain};

#[derive(Clone, Copy)]
pub enum Profile {
    Guest,
    Release,
}

impl Profile {
    fn name(self) -> &'static str {
        match self {
            Self::Guest => "guest",
            Self::Release => "release",
        }
    }
}

#[derive(Clone, Copy)]
pub enum Package {
    Agent,
    Lab,
}

impl Package {
    fn name(self) -> &'static str {
        match self {
            Self::Agent => "dozed",
            Self::Lab => "dozed-lab",
        }
    }

    pub fn programs(self) -> &'static [&'static str] {
        match self {
            Self::Agent => &["dozed", "dozectl"],
            Self::Lab => &["dozed-lab"],
        }
    }
}

/// Builds `dozed`, `dozectl` and `dozed-lab`, which end up side by side.
pub fn for_guest(arch: Arch, profile: Profile) -> Result<Vec<PathBuf>> {
    let destination = paths::output(format!("guest-bin/{arch}-{}", profile.name()));
    build(arch, profile, &[Package::Agent, Package::Lab], &destination)
}

/// Builds `packages`, copies their programs into `destination` and returns the copies.
pub fn build(arch: Arch, profile: Profile, packages: &[Package], destination: &Path) -> Result<Vec<PathBuf>> {
    apt::install(&format!("link programs for {arch}"), &arch.c_toolchain_packages())?;
    let toolchain = Toolchain::for_arch(arch)?;
    let build_dir = BuildDir::claim(&toolchain, paths::checkout(), &arch.rust_target(), profile.name())?;

    let mut flags =
        vec!["-Ctarget-feature=+crt-static".to_owned(), format!("-Clinker={}gcc", arch.tool_prefix())];
    flags.extend(toolchain.sysroot_flag());
    let mut cargo = toolchain.cargo();
    set_rustflags(&mut cargo, &flags);
    build_dir
        .select(cargo.arg("build"))
        .args(packages.iter().flat_map(|package| ["--package", package.name()]))
        .run()?;

    fs::create_dir_all(destination)?;
    let programs = packages.iter().flat_map(|package| package.programs());
    programs.map(|program| replace(&build_dir.artifact(program), destination.join(program))).collect()
}

/// Copies by renaming, because a running guest may be using the old file.
fn replace(source: &Path, destination: PathBuf) -> Result<PathBuf> {
    let partial = destination.with_extension("partial");
    fs::copy(source, &partial)?;
    fs::rename(&partial, &destination)?;
    Ok(destination)
}
