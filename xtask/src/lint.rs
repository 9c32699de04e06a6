//! `cargo xtask lint`: rustfmt, clippy, shellcheck, ruff, mypy and oelint-adv over all of the code.

use std::io::Read;
use std::process::Command;

use anyhow::{Result, ensure};
use fs_err as fs;

use crate::build_dir::BuildDir;
use crate::process::Run;
use crate::setup::apt;
use crate::setup::python;
use crate::setup::toolchain::{Toolchain, require_own_component};
use crate::{ebpf, paths, settings, yocto};

/// Runs every check, so that one run shows all there is to fix.
pub fn run() -> Result<()> {
    let outcomes = [
        ("rustfmt", rustfmt()),
        ("clippy", clippy()),
        ("clippy on ebpf/", ebpf::clippy()),
        ("clippy on the settings app", settings::clippy()),
        ("shellcheck", shellcheck()),
        ("ruff and mypy", python()),
        ("oelint-adv", yocto::lint()),
    ];
    for (check, outcome) in &outcomes {
        match outcome {
            Ok(()) => println!("{check}: ok"),
            Err(error) => println!("{check}: {error:#}"),
        }
    }
    ensure!(outcomes.iter().all(|(_, outcome)| outcome.is_ok()), "lint failed; the findings are above");
    Ok(())
}

fn rustfmt() -> Result<()> {
    require_own_component("rustfmt", "rustfmt")?;
    let check =
        |workspace| Toolchain::Own.cargo().args(["fmt", "--all", "--check"]).current_dir(workspace).run();
    check(paths::checkout().to_owned()).and(check(ebpf::workspace())).and(check(settings::workspace()))
}

fn clippy() -> Result<()> {
    let (build_dir, mut clippy) = (BuildDir::of_host("dev")?, Toolchain::Own.clippy()?);
    build_dir.select(&mut clippy).args(["--workspace", "--all-targets", "--", "-D", "warnings"]).run()
}

fn shellcheck() -> Result<()> {
    apt::install("check the shell scripts", &["shellcheck"])?;
    let scripts =
        tracked_files(|name| name.ends_with(".sh") || name.ends_with("APKBUILD") || has_shell_shebang(name))?;
    Command::new("shellcheck").args(scripts).current_dir(paths::checkout()).run()
}

/// It runs only in guests, so the host has no GTK to check its calls against.
fn python() -> Result<()> {
    let scripts = tracked_files(|name| name.ends_with(".py"))?;
    let check = |tool, version, options: &[&str]| {
        python::module(tool, version, tool)?.args(options).args(&scripts).current_dir(paths::checkout()).run()
    };
    check("ruff", "0.14.0", &["check", "--no-cache"])?;
    check("mypy", "1.18.2", &["--cache-dir=/dev/null", "--disallow-untyped-defs", "--ignore-missing-imports"])
}

fn tracked_files(is_wanted: impl Fn(&str) -> bool) -> Result<Vec<String>> {
    apt::install("list the files to check", &["git"])?;
    let tracked = Command::new("git").args(["ls-files", "-z"]).current_dir(paths::checkout()).read()?;
    Ok(tracked.split_terminator('\0').filter(|name| is_wanted(name)).map(str::to_owned).collect())
}

fn has_shell_shebang(name: &str) -> bool {
    let mut start = Vec::new();
    let read =
        fs::File::open(paths::checkout().join(name)).and_then(|file| file.take(128).read_to_end(&mut start));
    read.is_ok() && String::from_utf8_lossy(&start).lines().next().is_some_and(is_shell_shebang)
}

fn is_shell_shebang(line: &str) -> bool {
    line.starts_with("#!")
        && line.split(['/', ' ']).any(|word| ["sh", "ash", "bash", "dash", "openrc-run"].contains(&word))
}

#[cfg(test)]
mod tests {
    use super::is_shell_shebang;

    #[test]
    fn scripts_are_known_by_their_first_line() {
        for line in ["#!/bin/sh -e", "#!/usr/bin/env bash", "#!/bin/busybox sh", "#!/system/bin/sh"] {
            assert!(is_shell_shebang(line), "{line}");
        }
        for line in ["#!/usr/bin/python3", "#![no_std]", "run it with sh"] {
            assert!(!is_shell_shebang(line), "{line}");
        }
    }
}
