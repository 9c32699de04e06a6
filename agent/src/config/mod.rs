//! The settings, from `config.toml` and the fragments in `conf.d`.

mod android;
mod edit;
mod inputs;
mod parse;
mod settings;
#[cfg(test)]
mod tests;
pub mod values;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, fs, io};

pub use android::AndroidConfig;
use dozed_policy::{AlarmSettings, AppKeys, Profile, PushSettings, Settings, SuspendMethod, Timing, Value};
use dozed_sys::files;
pub use edit::{change, set, set_or_add};
pub use inputs::{
    Inputs, Location, Motion, MotionSettings, Names, PowerSettings, RouteWanted, ScreenSettings,
};
pub use parse::{MOST_PROBLEMS, Place, entries, tables};
pub use settings::{APP_SETTINGS, PASTED, canonical_key, listing, pasted};
pub use values::Choice;

use crate::accounts::{Accounts, AppName};
use crate::paths::{self, Paths};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Enforce,
    /// Decide, and restrict nothing.
    Observe,
}

/// One `[[app]]` table. Where several name the same app, the last to set a key wins.
#[derive(Clone, Debug, PartialEq)]
pub struct AppEntry {
    pub name: AppName,
    pub file: PathBuf,
    pub keys: AppKeys,
}

impl AppEntry {
    pub fn new(name: AppName, file: &Path) -> Self {
        Self { name, file: file.to_owned(), keys: AppKeys::default() }
    }

    pub fn is_a_choice(&self) -> bool {
        paths::holds_choices(&self.file)
    }

    /// What to say of an entry whose app does not exist. A user who removes an app has made no mistake.
    pub fn without_effect(&self, accounts: &Accounts) -> Option<String> {
        let cause = accounts.why_it_matches_nothing(&self.name).filter(|_| !self.is_a_choice())?;
        Some(format!("{}: an [[app]] has no effect for now: {cause}", self.file.display()))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    pub profile: Profile,
    pub mode: Mode,
    pub inputs: Inputs,
    pub suspend: SuspendMethod,
    pub take_over: bool,
    /// Whether a window may break a sleep that the user asked for.
    pub wake_user_sleep: bool,
    pub max_sleep: Option<Duration>,
    pub watchdog_pauses: bool,
    pub wake_for_cron: Option<bool>,
    pub assume_wakeup: bool,
    pub alarms: AlarmSettings,
    pub freeze: bool,
    pub standby: bool,
    pub push: PushSettings,
    pub hold_limit: Duration,
    pub pause_scans: bool,
    pub android: AndroidConfig,
    /// Zero keeps none.
    pub history_mib: u32,
    pub metrics_file: Option<PathBuf>,
    pub apps: Vec<AppEntry>,
    /// The entries that are built in. They come before all others.
    pub shipped: Vec<AppEntry>,
    /// The constants that differ from the profile's.
    constants: BTreeMap<&'static str, Value>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            profile: Profile::default(),
            mode: Mode::default(),
            inputs: Inputs::default(),
            suspend: SuspendMethod::default(),
            take_over: false,
            wake_user_sleep: false,
            max_sleep: None,
            watchdog_pauses: false,
            wake_for_cron: None,
            assume_wakeup: false,
            alarms: AlarmSettings::default(),
            freeze: true,
            standby: true,
            push: PushSettings::default(),
            hold_limit: Duration::from_secs(2 * 3600),
            pause_scans: true,
            android: AndroidConfig::default(),
            history_mib: 16,
            metrics_file: None,
            apps: Vec::new(),
            shipped: Vec::new(),
            constants: BTreeMap::new(),
        }
    }
}

impl Config {
    pub fn load(paths: &Paths) -> Result<Self, Problems> {
        parse::parse(&Source::all(paths)?)
    }

    /// Reads one file by itself.
    pub fn load_file(path: &Path) -> Result<Self, Problems> {
        parse::parse(&[Source::named(path)?])
    }

    pub fn timing(&self) -> Timing {
        let mut timing = self.profile.timing();
        for constant in Timing::CONSTANTS {
            if let Some(&value) = self.constants.get(constant.key) {
                (constant.set)(&mut timing, value);
            }
        }
        timing
    }

    pub fn policy_settings(&self) -> Settings {
        Settings {
            timing: self.timing(),
            adaptive: self.profile == Profile::Adaptive,
            observes: self.mode == Mode::Observe,
            is_stationary: self.inputs.motion.source == Motion::Stationary,
            quick_doze: self.inputs.quick_doze,
            freezes: self.freeze,
            standby: self.standby,
            push: self.push,
            hold_limit: self.hold_limit,
            pauses_scans: self.pause_scans,
            forces_platform_idle: self.android.force_idle,
            doze_after: self.android.doze_after,
            suspend: self.suspend,
            takes_over: self.take_over,
            wakes_user_sleep: self.wake_user_sleep,
            max_sleep: self.max_sleep,
            watchdog_pauses: self.watchdog_pauses,
            wakes_for_cron: self.wake_for_cron,
            assumes_wakeup: self.assume_wakeup,
            alarms: self.alarms,
        }
    }
}

/// A duration on the command line, in the forms that the files take.
pub fn parse_duration(typed: &str) -> Result<Duration, String> {
    values::duration(&typed.into())
}

/// The text of one file.
#[derive(Clone, Debug)]
pub struct Source {
    path: PathBuf,
    text: String,
}

impl Source {
    /// A file that somebody has asked for, and so must exist.
    pub fn named(path: &Path) -> Result<Self, Problems> {
        Self::read(path)?.ok_or_else(|| Problems::with_file(path, "there is no such file"))
    }

    fn read(path: &Path) -> Result<Option<Self>, Problems> {
        let text = files::read_text(path)
            .map_err(|error| Problems::with_file(path, format!("cannot read it: {error}")))?;
        Ok(text.map(|text| Self { path: path.to_owned(), text }))
    }

    /// `config.toml`, empty if it is missing, then the fragments by name, then the overrides. Later ones win.
    fn all(paths: &Paths) -> Result<Vec<Self>, Problems> {
        let (main, directory) = (paths.config_file(), paths.config_fragments());
        let mut fragments: Vec<PathBuf> = match fs::read_dir(&directory) {
            Ok(entries) => {
                entries.flatten().map(|entry| entry.path()).filter(|path| is_fragment(path)).collect()
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            Err(error) => return Err(Problems::with_file(&directory, format!("cannot list it: {error}"))),
        };
        fragments.sort();
        let mut sources = vec![Self::read(&main)?.unwrap_or(Self { path: main, text: String::new() })];
        for path in fragments.into_iter().chain(Some(paths.config_overrides()).filter(|file| file.exists())) {
            sources.extend(Self::read(&path)?);
        }
        Ok(sources)
    }
}

/// Editors keep hidden files beside the one that is open.
fn is_fragment(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.to_lowercase().ends_with(".toml") && !name.starts_with('.')
}

#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Problem {
    pub file: String,
    pub line: Option<usize>,
    /// The cause and the likely fix.
    pub message: String,
}

/// All that is wrong with the configuration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problems(pub Vec<Problem>);

impl Problems {
    fn with_file(path: &Path, message: impl Into<String>) -> Self {
        Self(vec![Problem { file: path.display().to_string(), line: None, message: message.into() }])
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let lines = self.0.iter().map(|Problem { file, line, message }| match line {
            Some(line) => format!("{file}:{line}: {message}"),
            None => format!("{file}: {message}"),
        });
        formatter.write_str(&lines.collect::<Vec<_>>().join("\n"))
    }
}

impl std::error::Error for Problems {}
