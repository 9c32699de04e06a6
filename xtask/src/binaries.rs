//! Static builds of our programs.

use std::path::{Path, PathBuf};

use anyhow::Result;
use fs_err as fs;

use crate::arch::Arch;
use crate::build_dir::{BuildDir, set_rustflags};
use crate::process::Run;
use crate::setup::{apt, toolchain::Toolchain};
use crate::{cache, digest, paths};

/// Rust brings the C library and the linker, which can merge functions that are the same.
const MUSL_FLAGS: [&str; 4] =
    ["-Clink-self-contained=yes", "-Clinker=rust-lld", "-Clink-arg=--icf=all", "-Crelocation-model=static"];

const LINKER_SCRIPT: &str = include_str!("small.ld");

#[derive(Clone, Copy)]
pub enum Profile {
    Guest,
    Release,
    /// The same with musl in place of glibc.
    Musl,
    /// With musl, and without D-Bus, the desktop's parts and Android's.
    Headless,
}

impl Profile {
    fn name(self) -> &'static str {
        match self {
            Self::Guest => "guest",
            Self::Release | Self::Musl => "release",
            Self::Headless => "headless",
        }
    }

    fn has_musl(self) -> bool {
        matches!(self, Self::Musl | Self::Headless)
    }

    pub fn rust_target(self, arch: Arch) -> String {
        if self.has_musl() { arch.rust_target().replace("gnu", "musl") } else { arch.rust_target() }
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
    let destination = paths::output(format!("guest-bin/{}-{}", profile.rust_target(arch), profile.name()));
    if !profile.has_musl() {
        return build(arch, profile, &[Package::Agent, Package::Lab], &destination);
    }
    with_lab(arch, build(arch, profile, &[Package::Agent], &destination)?)
}

/// Adds the tests' own program to those of the agent.
pub fn with_lab(arch: Arch, mut programs: Vec<PathBuf>) -> Result<Vec<PathBuf>> {
    programs.extend(for_guest(arch, Profile::Guest)?.into_iter().filter(|it| it.ends_with("dozed-lab")));
    Ok(programs)
}

/// Builds `packages`, copies their programs into `destination` and returns the copies.
pub fn build(arch: Arch, profile: Profile, packages: &[Package], destination: &Path) -> Result<Vec<PathBuf>> {
    let target = profile.rust_target(arch);
    let mut flags = vec!["-Ctarget-feature=+crt-static".to_owned()];
    let toolchain = if profile.has_musl() {
        flags.extend(MUSL_FLAGS.map(str::to_owned));
        flags.push(format!("-Clink-arg=--script={}", linker_script()?.display()));
        Toolchain::with_target(&target)?
    } else {
        apt::install(&format!("link programs for {arch}"), &arch.c_toolchain_packages())?;
        flags.push(format!("-Clinker={}gcc", arch.tool_prefix()));
        Toolchain::for_arch(arch)?
    };
    flags.extend(toolchain.sysroot_flag());
    // A program that is stripped, and aborts on a panic, never unwinds.
    flags.extend(matches!(profile, Profile::Release).then(|| "-Cforce-unwind-tables=no".to_owned()));
    let build_dir = BuildDir::claim(&toolchain, paths::checkout(), &target, profile.name())?;
    let mut cargo = toolchain.cargo();
    set_rustflags(&mut cargo, &flags);
    build_dir
        .select(cargo.arg("build"))
        .args(packages.iter().flat_map(|package| ["--package", package.name()]))
        .args(matches!(profile, Profile::Headless).then_some("--no-default-features"))
        .run()?;

    fs::create_dir_all(destination)?;
    let programs = packages.iter().flat_map(|package| package.programs());
    programs.map(|program| replace(&build_dir.artifact(program), destination.join(program))).collect()
}

/// In the cache, since flags that differ between checkouts would have everything built again.
fn linker_script() -> Result<PathBuf> {
    let entry = format!("cargo/linker-script-{}", &digest::of([LINKER_SCRIPT])[..16]);
    let script = |directory: &Path| directory.join("script.ld");
    Ok(script(&cache::directory(&entry, |new| Ok(fs::write(script(new), LINKER_SCRIPT)?))?))
}

/// Copies by renaming, because a running guest may be using the old file.
pub fn replace(source: &Path, destination: PathBuf) -> Result<PathBuf> {
    let partial = destination.with_extension("partial");
    fs::copy(source, &partial)?;
    fs::rename(&partial, &destination)?;
    Ok(destination)
}
