//! The slice of time that is being added up.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use dozed_policy::{AppId, BootTime};

use crate::history::{Slice, Usage};
use crate::words::millis;

const MOST_APPS: usize = 64;
const MOST_ALARM_TIMES: usize = 16;
const MOST_SOURCES: usize = 8;
/// Beyond this many names in one slice, a wake source is left out.
const MOST_NAMES: usize = 256;
const LONGEST_NAME: usize = 96;

#[derive(Default)]
pub struct SliceTotals {
    pub began: BootTime,
    pub apps: BTreeMap<AppId, Usage>,
    pub failed_suspends: u64,
    pub has_slept: bool,
    awake: BTreeMap<&'static str, Duration>,
    sources: BTreeMap<String, Duration>,
}

impl SliceTotals {
    pub fn from(began: BootTime) -> Self {
        Self { began, ..Self::default() }
    }

    pub fn of(&mut self, app: AppId) -> &mut Usage {
        self.apps.entry(app).or_default()
    }

    pub fn alarm(&mut self, app: AppId, at: BootTime) {
        let offset = at.since(self.began).as_secs_f64().round() as u32;
        let usage = self.of(app);
        usage.alarms += 1;
        if usage.alarm_times.len() < MOST_ALARM_TIMES {
            usage.alarm_times.push(offset);
        }
    }

    pub fn awake(&mut self, reason: &'static str, length: Duration) {
        *self.awake.entry(reason).or_default() += length;
    }

    pub fn source(&mut self, name: &str, length: Duration) {
        let name: String = name.chars().take(LONGEST_NAME).collect();
        if self.sources.len() < MOST_NAMES || self.sources.contains_key(&name) {
            *self.sources.entry(name).or_default() += length;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.apps.is_empty() && self.awake.is_empty() && self.failed_suspends == 0 && !self.has_slept
    }

    /// `describe` fills in who the app is, and its rule.
    pub fn slice(&self, now: BootTime, describe: impl Fn(AppId, Usage) -> Usage) -> Slice {
        let all = self.apps.iter().map(|(&app, usage)| describe(app, usage.clone()));
        let (mut apps, nameless): (Vec<_>, Vec<_>) = all.partition(|usage| !usage.app.is_others());
        apps.sort_by_key(|usage| {
            let packets = usage.packets_passed.max(usage.packets_blocked);
            Reverse((usage.alarms.max(usage.alarms_held), usage.wakelock_ms, packets, usage.cpu_ms))
        });
        let mut others = Usage::default();
        apps.drain(apps.len().min(MOST_APPS)..).chain(nameless).for_each(|usage| others.add(&usage));
        apps.extend((others != Usage::default()).then_some(others));

        let mut sources: Vec<_> =
            self.sources.iter().map(|(name, &length)| (name.clone(), millis(length))).collect();
        sources.sort_by_key(|&(_, length)| Reverse(length));
        let awake = self.awake.iter().map(|(&reason, &length)| (reason.to_owned(), millis(length)));
        Slice {
            length_ms: millis(now.since_boot()).saturating_sub(millis(self.began.since_boot())),
            apps: apps.into_iter().collect(),
            awake: awake.filter(|&(_, length)| length > 0).collect(),
            sources: sources.into_iter().take(MOST_SOURCES).collect(),
            failed_suspends: self.failed_suspends,
        }
    }
}
