//! Cargo target directories in the cache, so that a fresh clone need not compile its dependencies again.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use fs_err as fs;

use crate::arch::Arch;
use crate::process::Run;
use crate::setup::toolchain::Toolchain;
use crate::{cache, paths};

/// The directory for one workspace, target and profile, which no other run touches until this is dropped.
pub struct BuildDir {
    root: PathBuf,
    workspace: PathBuf,
    target: String,
    profile: &'static str,
    _lock: cache::Lock,
}

impl BuildDir {
    pub fn claim(
        toolchain: &Toolchain,
        workspace: &Path,
        target: &str,
        profile: &'static str,
    ) -> Result<Self> {
        let inner = paths::relative(workspace).file_name().map(|name| format!("{}-", name.display()));
        let root = cache::path(&format!("cargo/{}{target}-{profile}", inner.unwrap_or_default()))?;
        let _lock = cache::lock(&root)?;
        let claimed =
            Self { root, workspace: workspace.to_owned(), target: target.to_owned(), profile, _lock };
        claimed.forget_other_checkouts(toolchain)?;
        Ok(claimed)
    }

    /// For the checks and tests that run on this machine.
    pub fn of_host(profile: &'static str) -> Result<Self> {
        Self::claim(&Toolchain::Own, paths::checkout(), &Arch::host()?.rust_target(), profile)
    }

    /// Makes a cargo subcommand work here.
    pub fn select<'a>(&self, cargo: &'a mut Command) -> &'a mut Command {
        cargo.current_dir(&self.workspace).env("CARGO_TARGET_DIR", &self.root);
        cargo.args(["--target", &self.target, "--profile", self.profile])
    }

    pub fn artifact(&self, name: &str) -> PathBuf {
        self.root.join(&self.target).join(self.profile).join(name)
    }

    /// Cargo goes by modification times, so it would take another checkout's later build for ours.
    fn forget_other_checkouts(&self, toolchain: &Toolchain) -> Result<()> {
        let owner_file = cache::sibling(&self.root, ".owner");
        let owner = self.workspace.as_os_str().as_bytes();
        if fs::read(&owner_file).is_ok_and(|last| last == owner) {
            return Ok(());
        }
        if self.root.exists() {
            let lockfile = fs::read_to_string(self.workspace.join("Cargo.lock"))?;
            let packages = local_packages(&lockfile).flat_map(|name| ["--package", name]);
            self.select(toolchain.cargo().arg("clean")).args(packages).read()?;
        }
        Ok(fs::write(owner_file, owner)?)
    }
}

fn local_packages(lockfile: &str) -> impl Iterator<Item = &str> {
    let local = lockfile.split("[[package]]").filter(|package| !package.contains("\nsource = "));
    local.filter_map(|package| {
        package.lines().find_map(|line| line.strip_prefix("name = \"")?.strip_suffix('"'))
    })
}

/// Sets rustc's flags in the one way that allows spaces in paths and overrides the user's own.
pub fn set_rustflags(cargo: &mut Command, flags: &[String]) {
    cargo.env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_packages_without_a_source_are_local() {
        let lockfile = "version = 4\n\n[[package]]\nname = \"aya\"\nsource = \"registry\"\n\n\
                        [[package]]\nname = \"dozed\"\ndependencies = [\n \"aya\",\n]\n";
        assert_eq!(super::local_packages(lockfile).collect::<Vec<_>>(), ["dozed"]);
    }
}
