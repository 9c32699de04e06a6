//! The agent and its control program. Data flows from `sense` through the policy to `enforce`.
//!
//! This library exists for the two binaries, and is not an interface for other programs.
#![forbid(unsafe_code)]

mod accounts;
mod apps;
mod config;
mod control;
mod ctl;
mod daemon;
mod enforce;
mod features;
mod guardian;
mod history;
mod instance;
mod logging;
mod metrics;
mod model;
mod paths;
mod platform;
mod protocol;
mod recorder;
mod sense;
mod session;
mod undo;
mod words;

/// The command lines of both programs, for their manual pages and completions.
#[doc(hidden)]
pub fn commands() -> [clap::Command; 2] {
    [<daemon::Arguments as clap::CommandFactory>::command(), ctl::command()]
}

#[doc(hidden)]
pub use {ctl::main as dozectl_main, daemon::main as dozed_main};
