//! What the agent can change in Android, and the commands that read, make and undo each change.

use std::collections::BTreeMap;

use anyhow::ensure;
use serde::{Deserialize, Serialize};

use super::Cmd;

/// Each with its value.
pub type Settings = BTreeMap<Setting, String>;

/// Forcing comes first, so that it is the first to be undone.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Setting {
    ForcedIdle,
    /// By Android's key.
    Timing(String),
    /// By package, as are the others.
    Allowlist(String),
    ExceptIdle(String),
    RemovedFromImage(String),
}

impl Setting {
    /// What Android has now. `None` where it is not set.
    pub fn read(&self, cmd: &Cmd) -> anyhow::Result<Option<String>> {
        let is_set = match self {
            // It is always undone, since a forced Android ignores the screen.
            Self::ForcedIdle => false,
            Self::Timing(key) => {
                let value = cmd.run(&["device_config", "get", "device_idle", key])?;
                return Ok(Some(value).filter(|value| value != "null"));
            }
            Self::Allowlist(package) => cmd.ask(&["deviceidle", "whitelist", &format!("={package}")])?,
            Self::ExceptIdle(package) => {
                cmd.ask(&["deviceidle", "except-idle-whitelist", &format!("={package}")])?
            }
            Self::RemovedFromImage(package) => {
                let listing = cmd.run(&["deviceidle", "sys-whitelist"])?;
                !listing.lines().any(|line| line.split(',').next() == Some(package))
            }
        };
        Ok(is_set.then(|| "true".to_owned()))
    }

    /// Only a timing has a value.
    pub fn make(&self, value: &str, cmd: &Cmd) -> anyhow::Result<()> {
        let answer = match self {
            Self::ForcedIdle => match cmd.run(&["deviceidle", "force-idle", "deep"]) {
                // An alarm clock is near. Each further try would end Android's light idle too.
                Err(error) if format!("{error:#}").contains("Unable to go") => return Ok(()),
                answer => answer,
            },
            Self::Timing(key) => cmd.run(&["device_config", "put", "device_idle", key, value]),
            Self::Allowlist(package) => cmd.run(&["deviceidle", "whitelist", &format!("+{package}")]),
            Self::ExceptIdle(package) => {
                cmd.run(&["deviceidle", "except-idle-whitelist", &format!("+{package}")])
            }
            Self::RemovedFromImage(package) => {
                cmd.run(&["deviceidle", "sys-whitelist", &format!("-{package}")])
            }
        }?;
        // It exits with 0 all the same.
        ensure!(!answer.starts_with("Unknown"), "Android says: {answer}");
        Ok(())
    }

    pub fn undo(&self, old: Option<&str>, cmd: &Cmd) -> anyhow::Result<()> {
        match (self, old) {
            (Self::Timing(_), Some(old)) => return self.make(old, cmd),
            (_, Some(_)) => return Ok(()),
            (Self::ForcedIdle, None) => cmd.run(&["deviceidle", "unforce"]),
            (Self::Timing(key), None) => cmd.run(&["device_config", "delete", "device_idle", key]),
            (Self::Allowlist(package), None) => cmd.run(&["deviceidle", "whitelist", &format!("-{package}")]),
            // There is no way to remove one.
            (Self::ExceptIdle(_), None) => cmd.run(&["deviceidle", "except-idle-whitelist", "reset"]),
            (Self::RemovedFromImage(package), None) => {
                cmd.run(&["deviceidle", "sys-whitelist", &format!("+{package}")])
            }
        }
        .map(drop)
    }
}
