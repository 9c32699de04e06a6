//! `cargo xtask dist`: the programs as they are shipped, and their packages.

#[cfg(test)]
mod alpine;
pub mod android;
pub mod debian;
mod manual;
mod tree;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use fs_err as fs;
use object::{Architecture, Object};

use crate::arch::Arch;
use crate::binaries::{self, Package, Profile};
use crate::process::Run;
use crate::setup::toolchain::Toolchain;
use crate::{paths, settings};

/// The workspace has one.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

pub struct Shipped {
    pub programs: Vec<PathBuf>,
    pub deb: PathBuf,
}

#[derive(clap::Args)]
pub struct Options {
    #[arg(long)]
    arch: Arch,
    /// Only the two programs, with musl in place of glibc, into target/dist/<ARCH>-musl/
    #[arg(long)]
    musl: bool,
    /// The same without D-Bus, the desktop's parts and Android's, into target/dist/<ARCH>-headless/
    #[arg(long, conflicts_with = "musl")]
    headless: bool,
}

pub fn run(&Options { arch, musl, headless }: &Options) -> Result<()> {
    let only_programs =
        |profile, name| programs(arch, profile, &paths::output(format!("dist/{arch}-{name}")));
    match (musl, headless) {
        (_, true) => only_programs(Profile::Headless, "headless").map(drop),
        (true, _) => only_programs(Profile::Musl, "musl").map(drop),
        // Phones and tablets are one of these.
        _ if matches!(arch, Arch::Arm64 | Arch::X86_64) => {
            build(arch).and_then(|_| build_settings(arch)).map(drop)
        }
        _ => build(arch).map(drop),
    }
}

fn programs(arch: Arch, profile: Profile, destination: &Path) -> Result<Vec<PathBuf>> {
    let programs = binaries::build(arch, profile, &[Package::Agent], destination)?;
    for program in &programs {
        let (name, contents) = (paths::relative(program).display(), fs::read(program)?);
        verify(&contents, arch).with_context(|| format!("{name} is not fit to ship"))?;
        println!("{name}: static, {arch}, {} KiB", contents.len() / 1024);
    }
    Ok(programs)
}

/// Leaves all but the settings app in `target/dist/<arch>/`.
pub fn build(arch: Arch) -> Result<Shipped> {
    let destination = paths::output(format!("dist/{arch}"));
    let programs = programs(arch, Profile::Release, &destination)?;
    let deb = destination.join(format!("dozed_{VERSION}_{}.deb", arch.debian_name()));
    debian::build(arch, &programs, VERSION, &deb)?;
    println!("{}", paths::relative(&deb).display());
    if android::architecture(arch).is_some() {
        let zip = destination.join(format!("dozed-{VERSION}-android-{arch}.zip"));
        android::build(arch, &programs, &zip)?;
        println!("{}", paths::relative(&zip).display());
    }
    Ok(Shipped { programs, deb })
}

/// The settings app's package, beside the others.
pub fn build_settings(arch: Arch) -> Result<PathBuf> {
    let deb =
        paths::output(format!("dist/{arch}/{}_{VERSION}_{}.deb", settings::PROGRAM, arch.debian_name()));
    fs::create_dir_all(paths::output(format!("dist/{arch}")))?;
    debian::build_settings(
        arch,
        &settings::build(arch, "release")?,
        &settings::workspace().join("po"),
        &deb,
    )?;
    println!("{}", paths::relative(&deb).display());
    Ok(deb)
}

/// With each crate that is linked in, and its licence.
fn copyright(arch: Arch, workspace: &Path, package: &str) -> Result<String> {
    let mut tree = Toolchain::Own.cargo();
    tree.current_dir(workspace).args([
        "tree",
        "--locked",
        "--package",
        package,
        "--edges=normal,no-proc-macro",
        "--prefix=none",
        "--format={p}: {l}",
    ]);
    let tree = tree.args(["--target", &arch.rust_target()]).read()?;
    let crates = tree.lines().filter(|line| !line.starts_with("dozed"));
    let crates: BTreeSet<String> =
        crates.map(|line| format!("  {}\n", line.trim_end_matches(" (*)"))).collect();
    Ok(fs::read_to_string(paths::checkout().join("deploy/debian/copyright"))? + &String::from_iter(crates))
}

fn verify(program: &[u8], arch: Arch) -> Result<()> {
    let file = object::File::parse(program)?;
    let expected = match arch {
        Arch::Arm64 => Architecture::Aarch64,
        Arch::X86_64 => Architecture::X86_64,
        Arch::Armv7 => Architecture::Arm,
        Arch::Riscv64 => Architecture::Riscv64,
    };
    ensure!(file.architecture() == expected, "it is for {:?}, not {arch}", file.architecture());
    ensure!(
        file.section_by_name(".interp").is_none(),
        "it needs a dynamic loader; look for a dependency that links a shared library"
    );
    ensure!(file.symbol_table().is_none(), "it has symbols; keep `strip = true` in the release profile");
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ordinary_host_build_is_refused() -> Result<()> {
        let this_test = fs::read(std::env::current_exe()?)?;
        for arch in [Arch::Arm64, Arch::X86_64] {
            let reason = if arch.is_host() { "dynamic loader" } else { "it is for" };
            assert!(verify(&this_test, arch).is_err_and(|error| error.to_string().contains(reason)));
        }
        Ok(())
    }
}
