//! Finds out what is so. When in doubt, each sense gives the answer that restricts nothing.

pub mod activity;
pub mod alarms;
pub mod android;
mod app_scan;
pub mod connections;
pub mod cpu;
pub mod cron;
mod crontab;
pub mod foreign_alarms;
pub mod hardware;
pub mod input;
pub mod input_report;
mod inputs;
pub mod motion;
pub mod network;
mod next_alarms;
pub mod pending_alarms;
pub mod power;
pub mod power_managers;
mod readings;
pub mod reports;
pub mod resumes;
pub mod ringing;
pub mod screen;
mod sensors;
pub mod sleep_conditions;
mod system_alarms;
pub mod uevents;
mod waits;
pub mod wake_sources;
pub mod watchdog;

use std::path::Path;
use std::time::Duration;

use dozed_sys::kernel::sysfs;
pub use readings::Readings;
pub use sensors::{Enforced, Findings, KeptWakelocks, Rescan, Sensors};

pub const SYSFS: &str = "/sys";
/// How often, in time awake, the agent reads what sends no event and renews its lease.
pub const ROUND: Duration = Duration::from_secs(30);

/// A yes or no, with what decided it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reading {
    pub on: bool,
    pub source: String,
    /// Why the answer is only the one that restricts nothing, and the fix.
    pub problem: Option<String>,
}

impl Reading {
    pub fn new(on: bool, source: impl Into<String>) -> Self {
        Self { on, source: source.into(), problem: None }
    }

    /// A lit screen, external power and a connection all restrict least.
    pub fn assumed_on(source: impl Into<String>, problem: String) -> Self {
        Self { on: true, source: source.into(), problem: Some(problem) }
    }

    fn from_file(on: bool, file: &Path) -> Self {
        Self::new(on, file.display().to_string())
    }

    fn in_doubt(doubt: &sysfs::ReadError, consequence: &str) -> Self {
        Self::assumed_on(doubt.file.display().to_string(), format!("{doubt}, so {consequence}"))
    }
}
