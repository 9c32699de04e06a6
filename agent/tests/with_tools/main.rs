//! The tests that need Chromium or promtool. Where the tool is missing they count as ignored.
//!
//! `cargo xtask test` installs both and passes `--include-ignored`, so there a missing tool fails them.

mod browser;
#[expect(dead_code, reason = "the report's other tests use the rest")]
#[path = "../report/diary.rs"]
mod diary;
mod metrics;
#[path = "../report/nights.rs"]
mod nights;
mod page;

use std::env;
use std::process::ExitCode;

use clap::Parser;
use libtest_mimic::{Arguments, Trial};

#[derive(Parser)]
struct Options {
    #[command(flatten)]
    harness: Arguments,
    /// Cargo gives every test program the same filters, and the harness takes only one
    more_filters: Vec<String>,
}

macro_rules! needing {
    ($tool:literal: $($module:ident::$test:ident,)+) => {
        [$(trial(concat!(stringify!($module), "::", stringify!($test)), $module::$test, $tool)),+]
    };
}

fn main() -> ExitCode {
    let in_browser = needing! { "chromium":
        page::it_reads_well_on_a_phone_and_a_desktop_in_light_and_dark_and_fetches_nothing,
        page::the_timeline_puts_each_thing_at_its_time,
        page::names_stay_text,
    };
    let with_promtool = needing! { "promtool":
        metrics::promtool_accepts_the_metrics,
        metrics::promtool_accepts_the_rules_and_their_tests,
    };
    let mut trials = Vec::from_iter(in_browser.into_iter().chain(with_promtool));

    let Options { mut harness, more_filters: mut filters } = Options::parse();
    if !filters.is_empty() {
        filters.extend(harness.filter.take());
        let matches = |name: &str, filter| if harness.exact { name == filter } else { name.contains(filter) };
        trials.retain(|trial| filters.iter().any(|filter| matches(trial.name(), filter)));
    }
    libtest_mimic::run(&harness, trials).exit_code()
}

fn trial(name: &str, test: fn(), tool: &str) -> Trial {
    let path = env::var_os("PATH").unwrap_or_default();
    let is_installed = env::split_paths(&path).any(|directory| directory.join(tool).is_file());
    let run = move || {
        test();
        Ok(())
    };
    Trial::test(name, run).with_ignored_flag(!is_installed)
}
