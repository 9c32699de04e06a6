//! `cargo xtask fuzz`: runs each `fuzzed_` test under libFuzzer, which follows the coverage.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;
use std::thread;

use anyhow::{Context, Result, ensure};
use fs_err as fs;
use serde_json::Value as Json;

use crate::build_dir::{BuildDir, set_rustflags};
use crate::process::Run;
use crate::setup::apt;
use crate::setup::toolchain::Toolchain;
use crate::{cache, paths};

const PREFIX: &str = "fuzzed_";
const COVERAGE: [&str; 4] = ["level=4", "inline-8bit-counters", "pc-table", "trace-compares"];
/// An input that takes longer counts as a hang.
const SECONDS_FOR_AN_INPUT: u32 = 25;

#[derive(clap::Args)]
pub struct Options {
    /// For each parser
    #[arg(long, default_value_t = 600, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
    /// Only the tests with one of these in their names
    filters: Vec<String>,
}

struct Target {
    program: PathBuf,
    test: String,
}

pub fn run(options: &Options) -> Result<()> {
    let build_dir = BuildDir::of_host("fuzz")?;
    let mut targets = Vec::new();
    for program in build(&build_dir)? {
        let listing = Command::new(&program).args(["--list", PREFIX]).read()?;
        let tests = listing.lines().filter_map(|line| line.strip_suffix(": test"));
        targets.extend(tests.map(|test| Target { program: program.clone(), test: test.into() }));
    }
    let filters = &options.filters;
    targets.retain(|target| filters.is_empty() || filters.iter().any(|it| target.test.contains(it)));
    ensure!(!targets.is_empty(), "no test named {PREFIX}… matches {filters:?}");

    let (queue, failures) = (Mutex::new(targets.iter()), Mutex::new(0));
    let next = || queue.lock().ok()?.next();
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some(target) = next() {
                    let outcome = target.fuzz(options.seconds);
                    failures.lock().into_iter().for_each(|mut count| *count += u32::from(outcome.is_err()));
                    println!("{}: {}", target.name(), outcome.unwrap_or_else(|it| format!("FAILED: {it:#}")));
                }
            });
        }
    });
    let failures = failures.into_inner()?;
    ensure!(failures == 0, "{failures} of {} parsers failed", targets.len());
    Ok(())
}

/// Gives the programs with the unit tests.
fn build(build_dir: &BuildDir) -> Result<Vec<PathBuf>> {
    let mut flags = vec!["--cfg=fuzzing".to_owned(), "-Cpasses=sancov-module".to_owned()];
    flags.extend(COVERAGE.map(|kind| format!("-Cllvm-args=-sanitizer-coverage-{kind}")));
    let libraries = [&libfuzzer()?, "-lstdc++", "-lm", "-lc"];
    flags.extend(libraries.map(|library| format!("-Clink-arg={library}")));
    let mut cargo = Toolchain::Own.cargo();
    set_rustflags(&mut cargo, &flags);
    build_dir.select(cargo.args(["test", "--no-run", "--lib", "-p", "dozed", "-p", "dozed-sys"])).run()?;
    let messages = cargo.arg("--message-format=json").read()?;
    let messages = messages.lines().filter_map(|line| serde_json::from_str::<Json>(line).ok());
    Ok(messages.filter_map(|message| Some(message["executable"].as_str()?.into())).collect())
}

fn libfuzzer() -> Result<String> {
    apt::install("fuzz the parsers", &["libclang-rt-dev", "g++"])?;
    let name = format!("libclang_rt.fuzzer_no_main-{}.a", std::env::consts::ARCH);
    let owners = Command::new("dpkg-query").args(["--search", &name]).read()?;
    let path = owners.lines().find_map(|line| line.split_once(": "));
    Ok(path.with_context(|| format!("no package has {name}"))?.1.to_owned())
}

impl Target {
    fn name(&self) -> &str {
        self.test.rsplit(PREFIX).next().unwrap_or_default()
    }

    /// Gives libFuzzer's last figures.
    fn fuzz(&self, seconds: u32) -> Result<String> {
        let corpus = cache::path(&format!("fuzz/{}", self.name()))?;
        let results = paths::output(format!("fuzz/{}", self.name()));
        [&corpus, &results].into_iter().try_for_each(fs::create_dir_all)?;
        let log = results.join("log");
        let status = Command::new(&self.program)
            // libFuzzer's timer interrupts the main thread, where a lone test runs.
            .args(["--exact", &self.test, "--nocapture", "--test-threads=1"])
            .current_dir(&results)
            .env("FUZZ_CORPUS", corpus)
            .env("FUZZ_OPTIONS", format!("-max_total_time={seconds} -timeout={SECONDS_FOR_AN_INPUT}"))
            .stdout(std::process::Stdio::null())
            .stderr(fs::File::create(&log)?.into_file())
            .status()?;
        last_figures(&log)?
            .filter(|_| status.success())
            .with_context(|| format!("the log and the input are in {}", paths::relative(&results).display()))
    }
}

fn last_figures(log: &Path) -> Result<Option<String>> {
    let log = String::from_utf8_lossy(&fs::read(log)?).into_owned();
    let words = log.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    Ok(words.rev().find_map(|words| match words[..] {
        [runs, "DONE", "cov:", edges, ..] => {
            Some(format!("{} inputs reached {edges} edges", runs.trim_start_matches('#')))
        }
        _ => None,
    }))
}
