//! A directory for a bug report: the findings, the settings, and enough of sysfs to replay the inputs.

mod addresses;
mod copy;
mod redactor;
mod secrets;
#[cfg(test)]
mod tests;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use redactor::Redactor;
use serde_json::{Value as Json, json};

use super::finding::Finding;
use crate::accounts::Accounts;
use crate::paths::Paths;
use crate::protocol::Settings;

const VERSION: u32 = 1;
/// The settings that decide how a tree is read.
const REPLAYED: [&str; 4] = ["power.", "screen.", "motion.", "input."];

pub struct Bundle {
    directory: PathBuf,
}

impl Bundle {
    pub fn create(directory: &Path) -> Result<Self> {
        let name = directory.display();
        let mut entries = fs::create_dir_all(directory)
            .and_then(|()| fs::read_dir(directory))
            .with_context(|| format!("cannot make the directory {name}"))?;
        ensure!(entries.next().is_none(), "{name} is not empty; name a new directory for the bundle");
        Ok(Self { directory: directory.to_owned() })
    }

    /// For what has nothing private in it.
    pub fn add(&self, name: &str, contents: &Json) -> Result<()> {
        let file = self.directory.join(name);
        fs::write(&file, format!("{contents:#}\n"))
            .with_context(|| format!("cannot write {}", file.display()))
    }

    /// Gives the directory.
    pub fn write(
        self,
        sysfs: &Path,
        paths: &Paths,
        settings: &Settings,
        findings: &[&Finding],
    ) -> Result<PathBuf> {
        let system = rustix::system::uname();
        let mut redactor = secrets::gather(sysfs, paths, &system.nodename().to_string_lossy(), settings);
        let kernel = redactor.without_secrets(&system.release().to_string_lossy());
        let settings = public_settings(settings, &Accounts::load(paths), &mut redactor);
        let report = json!({
            "version": VERSION,
            "dozed": env!("CARGO_PKG_VERSION"),
            "kernel": kernel,
            "architecture": std::env::consts::ARCH,
            "findings": findings.iter().map(|finding| public_finding(finding, &mut redactor)).collect::<Vec<_>>(),
            "settings": settings,
        });
        // The report comes last, so a bundle that has one is whole.
        copy::inputs(sysfs, &self.directory, &mut redactor, copy::TIMEOUT)
            .and_then(|()| fs::write(self.directory.join("config.toml"), replay_config(&settings)))
            .and_then(|()| fs::write(self.directory.join("bundle.json"), format!("{report:#}\n")))
            .with_context(|| format!("cannot write the bundle in {}", self.directory.display()))?;
        Ok(self.directory)
    }
}

fn public_finding(finding: &Finding, redactor: &mut Redactor) -> Finding {
    let fix = finding.fix.as_ref().filter(|_| !finding.fix_is_private);
    Finding {
        summary: redactor.redact(&finding.summary),
        effect: finding.effect.as_ref().map(|effect| redactor.redact(effect)),
        fix: fix.map(|fix| redactor.redact(fix)),
        ..finding.clone()
    }
}

/// Apps go by their UIDs. Lists name devices, and get the same aliases as the copy of sysfs.
fn public_settings(settings: &Settings, accounts: &Accounts, redactor: &mut Redactor) -> Settings {
    let mut public = Settings::new();
    for (key, value) in settings {
        let key = match secrets::app_and_field(key) {
            Some((name, field)) => match accounts.resolve(&name).filter(|&app| app.is_uid()) {
                Some(app) => format!("app.{app}.{field}"),
                None => format!("app.{}.{field}", redactor.redact(&name.to_string())),
            },
            None => key.clone(),
        };
        public.insert(key, public_value(value, redactor));
    }
    public
}

fn public_value(value: &Json, redactor: &mut Redactor) -> Json {
    match value {
        Json::Array(names) => {
            names.iter().filter_map(Json::as_str).map(|name| redactor.redact(name)).collect()
        }
        // A number, a time, or one of the agent's own words.
        other => other.clone(),
    }
}

/// JSON's strings, numbers and lists are TOML's too.
fn replay_config(settings: &Settings) -> String {
    let is_replayed = |key: &str| REPLAYED.iter().any(|section| key.starts_with(section));
    let replayed = settings.iter().filter(|(key, value)| is_replayed(key) && !value.is_null());
    replayed.map(|(key, value)| format!("{key} = {value}\n")).collect()
}
