//! The tests that need no guest.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

use super::tally::Tally;
use crate::build_dir::BuildDir;
use crate::process::Run;
use crate::setup::toolchain::Toolchain;
use crate::setup::{apt, promtool};

const PLACE: &str = "host";

pub fn run(filters: &[String]) -> Tally {
    install_browser();
    cargo_test(filters).unwrap_or_else(|error| Tally::failure(PLACE, error))
}

/// Without one the tests of the report's page fail, and the others still run.
fn install_browser() {
    if Command::new("chromium").arg("--version").read().is_err()
        && let Err(error) = apt::install("test the report's page", &["chromium", "fonts-dejavu-core"])
    {
        eprintln!("warning: {error:#}");
    }
}

fn cargo_test(filters: &[String]) -> Result<Tally> {
    // Without promtool the tests of the metrics fail, and the others still run.
    let path = promtool::search_path().inspect_err(|error| eprintln!("warning: {error:#}"));
    let build_dir = BuildDir::of_host("dev")?;
    let mut cargo = build_dir
        .select(Toolchain::Own.cargo().arg("test"))
        .envs(path.ok().map(|path| ("PATH", path)))
        .args(["--workspace", "--no-fail-fast", "--", "--format=pretty"])
        // A test whose tool is missing then fails, where plain `cargo test` would ignore it.
        .arg("--include-ignored")
        .args(filters)
        .stdout(Stdio::piped())
        .spawn()
        .context("cannot start cargo")?;

    let mut tally = Tally::default();
    for line in BufReader::new(cargo.stdout.take().context("cargo has no output")?).split(b'\n') {
        let line = String::from_utf8_lossy(&line?).into_owned();
        println!("{line}");
        tally.count(PLACE, &line);
    }
    if !cargo.wait()?.success() && tally.failures.is_empty() {
        tally.add(Tally::failure(PLACE, "the tests did not compile, or crashed; see cargo's output above"));
    }
    Ok(tally)
}
