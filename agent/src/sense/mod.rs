//! Finds out what is so. When in doubt, each sense gives the answer that restricts nothing.

pub mod activity;
pub mod alarms;
pub mod android;
pub mod clocks;
pub mod cpu;
pub mod foreign_alarms;
pub mod input;
pub mod motion;
pub mod network;
pub mod platform;
pub mod power;
pub mod reports;
pub mod resumes;
pub mod ringing;
pub mod roles;
pub mod screen;
pub mod survey;
pub mod uevents;
pub mod units;
pub mod wake_sources;

use std::path::Path;

use dozed_sys::kernel::sysfs;

pub const SYSFS: &str = "/sys";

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

    fn in_doubt(doubt: &sysfs::Doubt, consequence: &str) -> Self {
        Self::assumed_on(doubt.file.display().to_string(), format!("{doubt}, so {consequence}"))
    }
}
