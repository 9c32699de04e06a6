//! `dumpsys deviceidle`, and `cmd deviceidle tempwhitelist`.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{duration, field, section};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Doze {
    /// The constants in force, as they would be set: a duration is a number of milliseconds.
    pub timings: BTreeMap<String, String>,
    pub is_light_enabled: bool,
    pub is_deep_enabled: bool,
}

impl Doze {
    pub fn duration(&self, key: &str) -> Option<Duration> {
        self.timings.get(key)?.parse().ok().map(Duration::from_millis)
    }

    /// Android prints `2.0` for a factor that was set to `2`.
    pub fn uses(&self, key: &str, value: &str) -> bool {
        let number = |text: &str| text.trim_end_matches('m').parse::<f32>().ok();
        let is_same = |own: &String| own == value || number(own).is_some_and(|it| Some(it) == number(value));
        self.timings.get(key).is_some_and(is_same)
    }
}

pub fn doze(dump: &str) -> Option<Doze> {
    let timing = |line: &str| {
        let (key, value) = line.split_once('=')?;
        let length = duration(value).filter(|_| value.starts_with('+'));
        Some((key.to_owned(), length.map_or(value.to_owned(), |length| length.as_millis().to_string())))
    };
    let flag = |key| dump.lines().find_map(|line| field(line, key))?.parse().ok();
    // The answer has been trimmed, so a heading on its first line has lost its indent.
    let settings = section(dump, "Settings:")?.take_while(|line| !line.ends_with(':') && !line.contains(' '));
    Some(Doze {
        timings: settings.filter_map(timing).collect(),
        is_light_enabled: flag("mLightEnabled=")?,
        is_deep_enabled: flag("mDeepEnabled=")?,
    })
}

/// By app id, with the time that is left.
pub fn temporary_grants(listing: &str) -> Option<BTreeMap<u32, Duration>> {
    let grant = |line: &str| {
        let (app, rest) = line.strip_prefix("UID=")?.split_once(": ")?;
        let left = rest.split(' ').next()?;
        Some((app.parse().ok()?, if left.starts_with('-') { Duration::ZERO } else { duration(left)? }))
    };
    listing.lines().map(str::trim).filter(|line| !line.is_empty()).map(grant).collect()
}
