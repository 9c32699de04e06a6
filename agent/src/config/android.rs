//! The settings for Android, and what they mean for its Doze.

use std::collections::BTreeMap;
use std::time::Duration;

use dozed_policy::{Profile, Timing, Value};
use dozed_sys::android::PLAY_SERVICES;

use super::Config;
use crate::accounts::{Accounts, AppName};

/// A shorter one of these only makes Doze begin sooner.
const COUNTDOWNS: [&str; 7] = [
    "light_after_inactive_to",
    "inactive_to",
    "idle_after_inactive_to",
    "motion_inactive_to",
    "min_time_to_alarm",
    "sensing_to",
    "locating_to",
];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct AndroidConfig {
    pub doze_after: Option<Duration>,
    pub force_idle: bool,
    pub doze_play_services: bool,
}

impl Config {
    /// For as long as Play services is held back.
    pub fn push_warning(&self, accounts: &Accounts) -> Option<String> {
        let app = accounts.resolve(&AppName::Bare(PLAY_SERVICES.into())).filter(|app| app.is_uid())?;
        let entries = || self.apps.iter().filter(|entry| accounts.resolve(&entry.name) == Some(app));
        let is_picked = entries().filter_map(|entry| entry.keys.managed).next_back();
        let is_picked = is_picked.unwrap_or_else(|| entries().any(|entry| entry.keys == Default::default()));
        let undo = match (is_picked, self.android.doze_play_services) {
            (true, _) => format!("app.{PLAY_SERVICES}.managed"),
            (false, true) => "android.doze_play_services".into(),
            (false, false) => return None,
        };
        Some(format!(
            "Play services is subject to Doze, so other apps' push messages and internet calls may come hours late; \
             `dozectl config set {undo} false` undoes that"
        ))
    }

    /// Doze's constants by key: those that Android is to have, as it writes them, and the countdowns that a
    /// profile or `doze_after` asks for. Recent phones have shorter ones of their own.
    pub fn android_timings(&self) -> (BTreeMap<&'static str, String>, BTreeMap<&'static str, Duration>) {
        let (timing, default) = (self.timing(), Profile::default().timing());
        let (mut constants, mut countdowns) = (BTreeMap::new(), BTreeMap::new());
        let is_standby_s = |key: &str| key.contains("_threshold_") || key.starts_with("parole_");
        for constant in Timing::CONSTANTS.iter().filter(|constant| !is_standby_s(constant.key)) {
            let (key, value) = (constant.key, (constant.get)(&timing));
            let is_set = self.constants.contains_key(key);
            match value {
                _ if !is_set && value == (constant.get)(&default) => {}
                Value::Duration(length) if !is_set && COUNTDOWNS.contains(&key) => {
                    _ = countdowns.insert(key, length)
                }
                Value::Duration(length) => _ = constants.insert(key, length.as_millis().to_string()),
                Value::Number(number) => _ = constants.insert(key, number.to_string()),
                Value::Switch(on) => _ = constants.insert(key, on.to_string()),
            }
        }
        if let Some(wait) = self.android.doze_after {
            countdowns.extend(COUNTDOWNS.into_iter().zip([wait, wait / 2, wait / 2, wait]));
            countdowns.retain(|key, _| !constants.contains_key(key));
        }
        (constants, countdowns)
    }
}
