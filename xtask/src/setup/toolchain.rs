//! Finding a Rust toolchain that can do a job: the user's own if rustup can complete it, or else Debian's.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use super::{apt, archive::Archive};
use crate::arch::Arch;
use crate::process::Run;
use crate::{cache, paths};

const DEBIAN_COMPILER: [&str; 2] = ["rustc-web", "cargo-web"];

pub enum Toolchain {
    /// The one that is running xtask.
    Own,
    /// Debian's, with the standard library of another architecture if `sysroot` is set.
    Debian { sysroot: Option<PathBuf> },
}

impl Toolchain {
    /// One that has the standard library for `arch`.
    pub fn for_arch(arch: Arch) -> Result<Self> {
        let target = arch.rust_target();
        if Self::Own.library(&target)?.exists() {
            return Ok(Self::Own);
        }
        // Once Debian's is in use, asking rustup again would only slow every run down.
        let fell_back =
            debian_sysroot_entry(arch).is_ok_and(|entry| cache::path(&entry).is_ok_and(|path| path.exists()));
        if !fell_back && rustup_add("target", &target) {
            return Ok(Self::Own);
        }
        apt::install(&format!("compile Rust for {arch}"), &DEBIAN_COMPILER)?;
        let unpacked = cache::directory(&debian_sysroot_entry(arch)?, |directory| {
            let package = format!("libstd-rust-web-dev={}", debian_version()?);
            let unpacked = Archive::open(arch)?.unpack(&package, directory);
            unpacked.context("if Debian has a newer Rust by now, run `apt-get install rustc-web` as root")
        })?;
        Ok(Self::Debian { sysroot: Some(unpacked.join("usr")) })
    }

    /// For a target that only rustup has.
    pub fn with_target(target: &str) -> Result<Self> {
        let has_it = Self::Own.library(target)?.exists() || rustup_add("target", target);
        anyhow::ensure!(has_it, "there is no Rust library for {target}; run `rustup target add {target}`");
        Ok(Self::Own)
    }

    /// One that has the source of `core`, since no compiled `core` is published for eBPF.
    pub fn for_ebpf() -> Result<Self> {
        if Self::Own.library_source()?.exists() {
            return Ok(Self::Own);
        }
        if apt::installed_version("rust-web-src").is_none() && rustup_add("component", "rust-src") {
            return Ok(Self::Own);
        }
        apt::install("compile Rust for eBPF", &[&DEBIAN_COMPILER[..], &["rust-web-src"]].concat())?;
        Ok(Self::Debian { sysroot: None })
    }

    /// `cargo`, in the checkout.
    pub fn cargo(&self) -> Command {
        self.command("cargo")
    }

    /// `cargo clippy`, installed first if need be.
    pub fn clippy(&self) -> Result<Command> {
        match self {
            Self::Own => require_own_component("clippy", "cargo-clippy")?,
            Self::Debian { .. } => apt::install("lint the eBPF programs", &["rust-web-clippy"])?,
        }
        // Debian's `cargo clippy` would pick up rustup's clippy, which belongs to another compiler.
        let mut command = self.command("cargo-clippy");
        command.arg("clippy");
        Ok(command)
    }

    /// What rustc needs to be told to find the target's standard library.
    pub fn sysroot_flag(&self) -> Option<String> {
        let Self::Debian { sysroot: Some(sysroot) } = self else { return None };
        Some(format!("--sysroot={}", sysroot.display()))
    }

    pub fn library_source(&self) -> Result<PathBuf> {
        self.library("src/rust/library")
    }

    pub fn llvm_major(&self) -> Result<u32> {
        let versions = self.command("rustc").arg("-vV").read()?;
        let llvm = versions.lines().find_map(|line| line.strip_prefix("LLVM version: "));
        llvm.and_then(|version| version.split('.').next()?.parse().ok())
            .context("`rustc -vV` names no LLVM version; eBPF needs a rustc built on LLVM")
    }

    fn library(&self, name: &str) -> Result<PathBuf> {
        let sysroot = self.command("rustc").args(["--print", "sysroot"]).read()?;
        Ok(Path::new(&sysroot).join("lib/rustlib").join(name))
    }

    fn command(&self, program: &str) -> Command {
        let mut command = match self {
            Self::Own => Command::new(program),
            Self::Debian { .. } => {
                let mut command = Command::new(Path::new("/usr/bin").join(program));
                command.env("CARGO", "/usr/bin/cargo").env("RUSTC", "/usr/bin/rustc");
                command.env_remove("RUSTUP_TOOLCHAIN").env_remove("RUSTUP_HOME");
                command
            }
        };
        // These describe xtask itself. A build script that watches one would be run again because of it.
        let describes_xtask =
            |name: &str| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_");
        for (name, _) in env::vars_os().filter(|(name, _)| name.to_str().is_some_and(describes_xtask)) {
            command.env_remove(name);
        }
        command.current_dir(paths::checkout());
        command
    }
}

/// Makes sure that the user's own toolchain has `program`.
pub fn require_own_component(component: &str, program: &str) -> Result<()> {
    let present = Command::new(program).arg("--version").read().is_ok();
    anyhow::ensure!(
        present || rustup_add("component", component),
        "{program} is missing and rustup cannot add it; install {component} the way you installed Rust"
    );
    Ok(())
}

fn rustup_add(kind: &str, name: &str) -> bool {
    eprintln!("Installing with rustup: {kind} {name}");
    let added = Command::new("rustup").args([kind, "add", name]).read();
    if let Err(error) = &added {
        eprintln!("{}", format!("{error:#}").lines().next().unwrap_or_default());
    }
    added.is_ok()
}

fn debian_version() -> Result<String> {
    apt::installed_version("rustc-web").context("rustc-web is not installed")
}

/// A standard library works only with the very compiler that built it.
fn debian_sysroot_entry(arch: Arch) -> Result<String> {
    Ok(format!("debian/rust-std-{}-{arch}", debian_version()?))
}
