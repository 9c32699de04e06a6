//! `dozectl` against the agent's model, with no socket and no kernel.

mod access;
pub mod apps;
mod choices;
mod fuzzed;
mod help;
mod lists;
mod logins;
mod machines;
mod periods;
mod privacy;
mod protocol;
mod pushes;
mod reports;
pub mod rig;
mod sensors;
mod settings;
mod simulated_history;
mod simulated_scenarios;
mod status;
mod storage;
mod why;
