//! The module for Magisk, KernelSU and APatch.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use fs_err as fs;

use super::VERSION;
use super::tree::Tree;
use crate::arch::Arch;
use crate::paths;
use crate::process::Run;
use crate::setup::apt;

pub const WEBROOT: &str = "deploy/android/webroot";
const FILES: [&str; 8] = [
    "action.sh",
    "common.sh",
    "config.toml",
    "customize.sh",
    "module.prop",
    "service.sh",
    "take-back.sh",
    "uninstall.sh",
];

/// Magisk's name for it, if there is a module for it.
pub fn architecture(arch: Arch) -> Option<&'static str> {
    match arch {
        Arch::Arm64 => Some("arm64"),
        Arch::X86_64 => Some("x64"),
        Arch::Armv7 | Arch::Riscv64 => None,
    }
}

pub fn build(arch: Arch, programs: &[PathBuf], zip: &Path) -> Result<()> {
    apt::install("pack the Android module", &["zip"])?;
    let android_arch =
        architecture(arch).with_context(|| format!("there is no Android module for {arch}"))?;
    let code = version_code(VERSION).context("the version is not three numbers")?.to_string();
    let tree = Tree::new()?;
    for file in FILES {
        let values = [("VERSION", VERSION), ("VERSION_CODE", &code), ("ARCH", android_arch)];
        tree.fill(&format!("deploy/android/{file}"), file, &values)?;
    }
    for file in fs::read_dir(paths::checkout().join(WEBROOT))? {
        let file = file?;
        tree.write(Path::new("webroot").join(file.file_name()), fs::read(file.path())?)?;
    }
    tree.add_programs(programs, "bin")?;
    tree.add("LICENSE-MIT", "LICENSE-MIT")?;
    super::manual::add(&tree, "")?;
    tree.write("copyright", super::copyright(arch, crate::paths::checkout(), "dozed")?)?;
    // It changes no file of the system's.
    tree.write("skip_mount", "")?;
    // `zip` would add to an old one.
    if zip.exists() {
        fs::remove_file(zip)?;
    }
    Command::new("zip")
        .args(["--quiet", "--recurse-paths", "-X"])
        .arg(zip)
        .arg(".")
        .current_dir(tree.root())
        .run()
}

/// The managers tell a newer module by this.
fn version_code(version: &str) -> Option<u32> {
    version.split('.').try_fold(0, |code, part| Some(code * 1000 + part.parse::<u32>().ok()?))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_later_version_has_a_higher_code() {
        assert_eq!(
            ["0.1.0", "0.12.3", "1.0.0"].map(super::version_code),
            [1000, 12_003, 1_000_000].map(Some)
        );
    }
}
