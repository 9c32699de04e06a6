//! `simulate`: what other settings would do. A scenario or the history becomes a script, and the policy runs over it.

#[cfg(test)]
mod agreement;
mod alarms;
mod device;
mod patterns;
mod preview;
mod replay;
mod scenario;
mod script;
mod senses;
mod system;
mod table;
mod tracking;

use std::path::PathBuf;

use anyhow::Context;
use dozed_policy::{Profile, SuspendMethod};
use serde::Serialize;

use self::device::Outcome;
use self::script::Script;
use self::system::System;
use super::arguments::Format;
use super::period::Period;
use super::{Done, Session};
use crate::accounts::{Accounts, AppName};
use crate::config::{self, Choice, Config};
use crate::words;

/// The starts of the keys that the model follows, and then of those among them that it does not.
const MODELLED: [&str; 8] =
    ["profile", "timing.", "motion.source", "quick_doze.", "suspend.method", "freeze.", "push.", "app."];
const NOT_MODELLED: [&str; 4] = ["timing.elapsed_", "timing.screen_", "timing.parole_", "timing.locati"];

#[derive(clap::Args)]
pub struct Options {
    /// A file that describes the apps and what happens, in place of the history
    #[arg(conflicts_with_all = ["since", "history"])]
    scenario: Option<PathBuf>,
    #[command(flatten)]
    period: Period,
    /// Add a column with this setting changed; join several with commas. May be repeated
    #[arg(long = "with", value_name = "KEY=VALUE")]
    changes: Vec<String>,
    /// Add a column with the settings of this file alone. May be repeated
    #[arg(long = "config", value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Comparison {
    length_ms: u64,
    runs: Vec<Run>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct Run {
    name: String,
    #[serde(flatten)]
    outcome: Outcome,
}

/// The settings of one run.
struct Column {
    name: String,
    config: Config,
    /// The keys that `--with` has set.
    changed: Vec<String>,
}

impl Session<'_> {
    pub(super) fn simulate(&mut self, options: Options) -> Done {
        let current = Config::load(&self.paths)?;
        let columns = columns(&options, &current)?;
        let script = match &options.scenario {
            Some(file) => scenario::read(file)?,
            None => replay::script(&self.history(&options.period)?, &current)?,
        };
        let system = System::load(&self.paths, &script);
        let mut notes = [script.notes.clone(), system.notes.clone()].concat();
        let mut runs = Vec::new();
        for column in columns {
            let outcome = device::run(&script, &system.ids, system.policy(&column.config))?;
            for doubt in column.doubts(&script, &system.apps.accounts) {
                notes.extend((!notes.contains(&doubt)).then_some(doubt));
            }
            runs.push(Run { name: column.name, outcome });
        }
        let comparison = Comparison { length_ms: script.end - script.unknown, runs, notes };
        match options.format.json {
            true => self.output.json(&comparison),
            false => self.output.out += &table::render(&comparison),
        }
        Ok(())
    }
}

/// With nothing to compare the current settings with, the other profiles.
fn columns(options: &Options, current: &Config) -> anyhow::Result<Vec<Column>> {
    let column = |name: &str, config| Column { name: name.trim().into(), config, changed: Vec::new() };
    let is_default = options.changes.is_empty() && options.files.is_empty();
    let profiles = Profile::NAMES.iter().filter(|&&(_, profile)| is_default && profile != current.profile);
    let mut columns = vec![column("current", current.clone())];
    for changes in profiles.map(|(name, _)| format!("profile={name}")).chain(options.changes.iter().cloned())
    {
        let mut column = column(&changes, current.clone());
        column.change(&changes).with_context(|| format!("--with {}", words::printable(&changes)))?;
        columns.push(column);
    }
    for file in &options.files {
        columns.push(column(&file.display().to_string(), Config::load_file(file)?));
    }
    Ok(columns)
}

impl Column {
    fn change(&mut self, changes: &str) -> Done {
        for change in changes.trim().trim_end_matches(',').split(',') {
            let (key, value) =
                change.split_once('=').context("write KEY=VALUE, such as profile=eager or idle_to=1.5h")?;
            self.changed.push(config::change(&mut self.config, key.trim(), value)?);
        }
        Ok(())
    }

    /// Why the figures may not be what the user expects.
    fn doubts(&self, script: &Script, accounts: &Accounts) -> Vec<String> {
        let is_absent = |name: &AppName| {
            !script
                .apps
                .iter()
                .flat_map(|app| &app.name)
                .any(|app| accounts.exact(app) == accounts.exact(name))
        };
        let doubt = |key: &String| {
            let is_among = |starts: &[&str]| starts.iter().any(|start| key.starts_with(start));
            let of_app = key.strip_prefix("app.").and_then(|rest| rest.rsplit_once('.'));
            let is_idle_field = of_app.is_some_and(|(_, field)| {
                ["messaging", "hold", "standby", "restricted", "ask"].contains(&field)
            });
            if !is_among(&MODELLED) || is_among(&NOT_MODELLED) || is_idle_field {
                return Some(format!("`{key}` has no effect on a simulation."));
            }
            let name = of_app?.0.parse().ok().filter(is_absent)?;
            Some(format!("No app called {name} does anything in this time; check its name."))
        };
        let never_sleeps = (self.config.suspend == SuspendMethod::Off).then(|| {
            "With `suspend.method` off the device never sleeps; try --with suspend.method=auto.".to_owned()
        });
        self.changed.iter().filter_map(doubt).chain(never_sleeps).collect()
    }
}
