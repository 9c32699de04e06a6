//! What the agent can change in Android, and the commands that read, make and undo each change.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{bail, ensure};
use serde::{Deserialize, Serialize};

use super::Shell;

const OP: &str = "RUN_ANY_IN_BACKGROUND";
const RESTRICTED: &str = "ignore";
const CONSTANTS: &str = "device_idle_constants";

/// Each with its value. Only a timing has one.
pub type Settings = BTreeMap<Setting, String>;

/// Changes are made and undone in this order, so what an app or the user waits for comes first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Setting {
    /// For `deep` or `light`.
    DozeEnabled(String),
    ForcedIdle,
    /// What Settings calls "Restricted".
    BackgroundRestricted(Installed),
    /// The package is in chain 3 of the firewall, for all users.
    NetworkDenied(String),
    /// That chain is in force. Turning it on closes the sockets of the packages that are in it by then.
    Chain3,
    /// Android would wait for another minute. It cannot be undone, and ends with the app's next activity.
    UidIdle(Installed),
    /// By Android's key, in `device_config`.
    Timing(String),
    /// The same in the global setting, which is all that Android 11 reads, and wins from Android 15.
    GlobalTiming(String),
    /// By package, as are the others.
    Allowlist(String),
    ExceptIdle(String),
    RemovedFromImage(String),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Installed {
    pub package: String,
    pub user: u32,
}

impl Setting {
    pub fn is_timing(&self) -> bool {
        matches!(self, Self::Timing(_) | Self::GlobalTiming(_))
    }

    /// Whether Android keeps it over a reboot.
    pub fn is_stored(&self) -> bool {
        self.is_timing()
            || matches!(self, Self::BackgroundRestricted(_) | Self::Allowlist(_) | Self::RemovedFromImage(_))
    }

    /// What Android has now. `None` where it is not set.
    pub fn read(&self, shell: &Shell) -> anyhow::Result<Option<String>> {
        let is_set = match self {
            Self::DozeEnabled(machine) => {
                shell.ask(&["deviceidle", "enabled", machine], |answer| answer.parse::<u8>().ok())? == 1
            }
            // Forcing is always undone, since a forced Android ignores the screen.
            Self::ForcedIdle | Self::UidIdle(_) => false,
            Self::NetworkDenied(package) => {
                let arguments = ["connectivity", "get-package-networking-enabled", package];
                let verdict = |answer: &str| Some(answer.strip_prefix(package)?.strip_prefix(':')? == "deny");
                shell.ask(&arguments, verdict)?
            }
            Self::Chain3 => shell.is_chain_3_on()?,
            Self::BackgroundRestricted(app) => return Ok(Some(app.background_modes(shell)?.of_package)),
            Self::Timing(key) => {
                let value = shell.cmd(&["device_config", "get", "device_idle", key])?;
                return Ok(Some(value).filter(|value| value != "null"));
            }
            Self::GlobalTiming(key) => {
                return Ok(global_timings(shell)?
                    .iter()
                    .rev()
                    .find_map(|it| value_of(it, key))
                    .map(Into::into));
            }
            Self::Allowlist(package) => shell.is(&["deviceidle", "whitelist", &format!("={package}")])?,
            Self::ExceptIdle(package) => {
                shell.is(&["deviceidle", "except-idle-whitelist", &format!("={package}")])?
            }
            Self::RemovedFromImage(package) => {
                let listing = shell.cmd(&["deviceidle", "sys-whitelist"])?;
                !listing.lines().any(|line| line.split(',').next() == Some(package))
            }
        };
        Ok(is_set.then(|| "true".to_owned()))
    }

    /// Several commands fail without a word, so those are read back.
    pub fn make(&self, value: &str, shell: &Shell) -> anyhow::Result<()> {
        let answer = match self {
            Self::DozeEnabled(machine) => shell.cmd(&["deviceidle", "enable", machine]),
            Self::ForcedIdle => match shell.cmd(&["deviceidle", "force-idle", "deep"]) {
                // An alarm clock is near. Each further try would end Android's light idle too.
                Err(error) if format!("{error:#}").contains("stopped at") => return Ok(()),
                answer => answer,
            },
            Self::NetworkDenied(package) => {
                shell.cmd(&["connectivity", "set-package-networking-enabled", "false", package])
            }
            Self::Chain3 => shell.cmd(&["connectivity", "set-chain3-enabled", "true"]),
            Self::BackgroundRestricted(app) => {
                app.set_background_mode(RESTRICTED, shell)?;
                let Modes { of_package, of_uid } = app.background_modes(shell)?;
                let mode = of_uid.unwrap_or(of_package);
                ensure!(mode == RESTRICTED, "{OP} stays `{mode}` for {}", app.package);
                return Ok(());
            }
            Self::UidIdle(Installed { package, user }) => {
                shell.cmd(&["activity", "make-uid-idle", "--user", &user.to_string(), package])
            }
            Self::Timing(key) => shell.cmd(&["device_config", "put", "device_idle", key, value]),
            Self::GlobalTiming(key) => return set_global_timing(key, Some(value), shell),
            Self::Allowlist(package) => shell.cmd(&["deviceidle", "whitelist", &format!("+{package}")]),
            Self::ExceptIdle(package) => {
                shell.cmd(&["deviceidle", "except-idle-whitelist", &format!("+{package}")])
            }
            Self::RemovedFromImage(package) => {
                shell.cmd(&["deviceidle", "sys-whitelist", &format!("-{package}")])
            }
        }?;
        if answer.starts_with("Unknown") {
            bail!("Android says: {answer}");
        }
        Ok(())
    }

    /// `made` is the value that the agent gave it, if that is known. What somebody has changed since stays.
    pub fn undo(&self, old: Option<&str>, made: Option<&str>, shell: &Shell) -> anyhow::Result<()> {
        if self.is_timing() && made.is_some() && self.read(shell)?.as_deref() != made {
            return Ok(());
        }
        match (self, old) {
            (Self::Timing(_), Some(old)) => return self.make(old, shell),
            (Self::GlobalTiming(key), old) => return set_global_timing(key, old, shell),
            (Self::BackgroundRestricted(app), old) => return app.restore_background_mode(old, shell),
            (Self::UidIdle(_), _) | (_, Some(_)) => return Ok(()),
            (Self::DozeEnabled(machine), None) => shell.cmd(&["deviceidle", "disable", machine]),
            (Self::ForcedIdle, None) => shell.cmd(&["deviceidle", "unforce"]),
            (Self::NetworkDenied(package), None) => {
                shell.cmd(&["connectivity", "set-package-networking-enabled", "true", package])
            }
            (Self::Chain3, None) => shell.cmd(&["connectivity", "set-chain3-enabled", "false"]),
            (Self::Timing(key), None) => shell.cmd(&["device_config", "delete", "device_idle", key]),
            (Self::Allowlist(package), None) => {
                shell.cmd(&["deviceidle", "whitelist", &format!("-{package}")])
            }
            (Self::ExceptIdle(package), None) => return remove_from_except_idle(package, shell),
            (Self::RemovedFromImage(package), None) => {
                shell.cmd(&["deviceidle", "sys-whitelist", &format!("+{package}")])
            }
        }
        .map(drop)
    }
}

struct Modes {
    of_package: String,
    /// It overrides the other.
    of_uid: Option<String>,
}

impl Installed {
    pub fn uid(&self, app_id: u32) -> u32 {
        self.user.saturating_mul(100_000).saturating_add(app_id)
    }

    fn background_modes(&self, shell: &Shell) -> anyhow::Result<Modes> {
        shell.ask(&["appops", "get", "--user", &self.user.to_string(), &self.package, OP], modes)
    }

    fn set_background_mode(&self, mode: &str, shell: &Shell) -> anyhow::Result<()> {
        shell.cmd(&["appops", "set", "--user", &self.user.to_string(), &self.package, OP, mode]).map(drop)
    }

    fn restore_background_mode(&self, old: Option<&str>, shell: &Shell) -> anyhow::Result<()> {
        let Some(old) = old.filter(|&old| old != RESTRICTED) else { return Ok(()) };
        // Settings knows only these two modes, so `allow` overwrites no choice. And an app may be waiting to ring.
        match old == "allow" || self.background_modes(shell)?.of_package == RESTRICTED {
            true => self.set_background_mode(old, shell),
            false => Ok(()),
        }
    }
}

fn modes(answer: &str) -> Option<Modes> {
    let mode = |line: &str| {
        let mode = line.strip_prefix(OP)?.strip_prefix(": ")?.split(';').next()?.trim();
        ["allow", "ignore", "deny", "default", "foreground"].contains(&mode).then(|| mode.to_owned())
    };
    let of_uid = answer.lines().find_map(|line| mode(line.strip_prefix("Uid mode: ")?));
    let is_unset = of_uid.is_some() || answer.contains("No operations.");
    // The mode that Android calls `default` is another one, and counts as restricted.
    let of_package = answer.lines().find_map(mode).or(is_unset.then(|| "allow".to_owned()))?;
    Some(Modes { of_package, of_uid })
}

/// Each is `KEY=VALUE`.
fn global_timings(shell: &Shell) -> anyhow::Result<Vec<String>> {
    let text = shell.cmd(&["settings", "get", "global", CONSTANTS])?;
    Ok(text.split(',').filter(|pair| !["", "null"].contains(pair)).map(str::to_owned).collect())
}

fn value_of<'a>(pair: &'a str, key: &str) -> Option<&'a str> {
    pair.trim().strip_prefix(key)?.strip_prefix('=')
}

/// The other keys stay as they are, and where they are.
fn set_global_timing(key: &str, value: Option<&str>, shell: &Shell) -> anyhow::Result<()> {
    let mut pairs = global_timings(shell)?;
    let place = pairs.iter().rposition(|pair| value_of(pair, key).is_some());
    let replaced = place.map_or(pairs.len()..pairs.len(), |place| place..place + 1);
    pairs.splice(replaced, value.map(|value| format!("{key}={value}")));
    match pairs.is_empty() {
        true => shell.cmd(&["settings", "delete", "global", CONSTANTS]),
        false => shell.cmd(&["settings", "put", "global", CONSTANTS, &pairs.join(",")]),
    }
    .map(drop)
}

/// The list can only be emptied, so the other entries are added again.
fn remove_from_except_idle(package: &str, shell: &Shell) -> anyhow::Result<()> {
    let entries = || -> anyhow::Result<BTreeSet<String>> {
        let entry = |line: &str| Some(line.strip_prefix("system-excidle,")?.split(',').next()?.to_owned());
        Ok(shell.cmd(&["deviceidle", "whitelist"])?.lines().filter_map(entry).collect())
    };
    let before = entries()?;
    shell.cmd(&["deviceidle", "except-idle-whitelist", "reset"])?;
    let after = entries()?;
    let mut lost = before.difference(&after).filter(|other| *other != package);
    lost.try_for_each(|other| Setting::ExceptIdle(other.clone()).make("", shell))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_app_op_is_read_in_each_form_and_an_error_is_not() {
        let read = |answer| modes(answer).map(|modes| (modes.of_package, modes.of_uid));
        let both = |package: &str, uid: Option<&str>| Some((package.to_owned(), uid.map(str::to_owned)));
        assert_eq!(read("No operations.\nDefault mode: allow"), both("allow", None));
        assert_eq!(read("RUN_ANY_IN_BACKGROUND: default; time=+3s ago"), both("default", None));
        let overridden = "Uid mode: RUN_ANY_IN_BACKGROUND: allow\nRUN_ANY_IN_BACKGROUND: ignore";
        assert_eq!(read(overridden), both("ignore", Some("allow")));
        assert_eq!(read("Error: No UID for org.a in user 10"), None);
    }
}
