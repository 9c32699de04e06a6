//! The checks of what is shipped that need no guest.

use std::path::PathBuf;

use anyhow::Result;

use super::tally::Tally;
use crate::arch::Arch;
use crate::binaries::{self, Profile};
use crate::process::Run;
use crate::setup::toolchain::Toolchain;
use crate::{cache, dist, paths, settings, yocto};

pub struct Check {
    pub name: &'static str,
    /// It takes a release build of its own.
    pub is_slow: bool,
    run: fn() -> Result<()>,
}

pub const CHECKS: [Check; 5] = [
    Check { name: "the_settings_app_s_data_is_valid", is_slow: false, run: settings::validate_data },
    Check { name: "lintian_accepts_the_guests_deb", is_slow: false, run: lintian_on_guest_build },
    Check { name: "lintian_accepts_the_arm64_deb", is_slow: true, run: || lintian(Arch::Arm64) },
    Check { name: "lintian_accepts_the_x86_64_deb", is_slow: true, run: || lintian(Arch::X86_64) },
    Check { name: "the_recipe_builds_offline", is_slow: true, run: yocto::build_offline },
];

impl Check {
    pub fn run(&self, full: bool) -> Tally {
        let name = self.name;
        if self.is_slow && !full {
            return Tally::left_to_full(name);
        }
        let outcome = (self.run)().inspect(|()| println!("[packages] {name} ... ok"));
        outcome.map_or_else(|error| Tally::failure(name, error), |()| Tally { passed: 1, ..Tally::default() })
    }
}

fn lintian(arch: Arch) -> Result<()> {
    dist::debian::lint(&dist::build(arch)?.deb)?;
    dist::debian::lint(&dist::build_settings(arch)?)
}

fn lintian_on_guest_build() -> Result<()> {
    let (arch, deb) = (Arch::Arm64, paths::output("guest-bin/dozed.deb"));
    dist::debian::build(arch, &binaries::for_guest(arch, Profile::Guest)?, dist::VERSION, &deb)?;
    dist::debian::lint(&deb)
}

/// `cargo install` of the last commit, with the user's own toolchain and outside the checkout.
pub fn install_from_git() -> Result<Vec<PathBuf>> {
    let (root, url) = (cache::path("cargo-install")?, format!("file://{}", paths::checkout().display()));
    let _lock = cache::lock(&root)?;
    let mut cargo = Toolchain::Own.cargo();
    cargo.args(["install", "--locked", "--force", "--git", &url, "dozed", "--root"]).arg(&root);
    cargo.arg("--target-dir").arg(root.join("target")).current_dir("/").run()?;
    Ok(["dozed", "dozectl"].map(|name| root.join("bin").join(name)).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_locked_crate_needs_a_newer_rust_than_the_manual_states() -> Result<()> {
        let oldest = env!("CARGO_PKG_RUST_VERSION");
        let metadata = Toolchain::Own.cargo().args(["metadata", "--locked", "--format-version=1"]).read()?;
        let minor = |version: &str| version.split('.').nth(1)?.parse::<u32>().ok();
        for package in metadata.parse::<serde_json::Value>()?["packages"].as_array().into_iter().flatten() {
            assert!(package["rust_version"].as_str().and_then(minor) <= minor(oldest), "{}", package["id"]);
        }
        assert!(
            fs_err::read_to_string(paths::checkout().join("docs/reference/install.md"))?
                .contains(&format!("Rust {oldest}"))
        );
        Ok(())
    }
}
