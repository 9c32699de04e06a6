//! Sums what each app did, and ranks them.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;

use super::phases::{States, was_observing};
use super::summary::add;
use crate::history::{Cause, Event, History, PackageUsage, Tag, Usage};

#[derive(Debug, Default, Serialize)]
pub struct AppReport {
    /// `None` for the sum of the apps that were too many, or are not the reader's to see.
    pub app: Option<String>,
    pub wakeups: u64,
    pub resumes: u64,
    pub alarms_fired: u64,
    pub alarms_held: u64,
    pub alarms_would_be_held: u64,
    pub wakelock_ms: u64,
    pub wakelocks_refused: u64,
    pub wakelocks_would_be_refused: u64,
    pub packets_passed: u64,
    pub packets_blocked: u64,
    pub packets_would_be_blocked: u64,
    pub cpu_ms: u64,
    pub grants: u64,
    pub packet_resumes: u64,
    pub turns: u64,
    pub turns_unused: u64,
    /// Zero for an app with no reach.
    pub longest_out_of_reach_ms: u64,
    pub transfers_cut_off: u64,
    /// These four only on Android.
    pub jobs: u64,
    pub job_ms: u64,
    pub traffic_bytes: u64,
    pub tags: Vec<Tag>,
    #[serde(skip)]
    pub rule: Rule,
}

/// How the app was treated when it last did something.
#[derive(Debug, Default)]
pub struct Rule {
    pub unmanaged: bool,
    pub allowlisted: bool,
    pub alarm_class: Option<String>,
    pub posix_timer: bool,
    pub is_installed_app: bool,
}

impl AppReport {
    fn count(&mut self, usage: &Usage, observing: bool) {
        add(&mut self.alarms_fired, usage.alarms);
        add(&mut self.wakelock_ms, usage.wakelock_ms);
        add(&mut self.packets_passed, usage.packets_passed);
        add(&mut self.cpu_ms, usage.cpu_ms);
        add(&mut self.turns, usage.turns);
        add(&mut self.transfers_cut_off, usage.transfers_cut_off);
        add(&mut self.turns_unused, usage.turns_unused);
        self.longest_out_of_reach_ms = self.longest_out_of_reach_ms.max(usage.out_of_reach_ms);
        for (real, would_be, count) in [
            (&mut self.alarms_held, &mut self.alarms_would_be_held, usage.alarms_held),
            (&mut self.wakelocks_refused, &mut self.wakelocks_would_be_refused, usage.wakelocks_refused),
            (&mut self.packets_blocked, &mut self.packets_would_be_blocked, usage.packets_blocked),
        ] {
            add(if observing { would_be } else { real }, count);
        }
        self.rule = Rule {
            unmanaged: usage.unmanaged,
            allowlisted: usage.allowlisted,
            alarm_class: usage.alarm_class.clone(),
            posix_timer: self.rule.posix_timer || usage.posix_timer,
            is_installed_app: false,
        };
    }

    /// Android's counters take in what the kernel has seen of a package, so the greater of the two stands.
    fn adopt(&mut self, counted: PackageUsage) {
        self.alarms_fired = self.alarms_fired.max(counted.alarms);
        self.wakelock_ms = self.wakelock_ms.max(counted.wakelock_ms);
        self.cpu_ms = self.cpu_ms.max(counted.cpu_ms);
        add(&mut self.resumes, counted.resumes);
        (self.jobs, self.job_ms, self.traffic_bytes) = (counted.jobs, counted.job_ms, counted.traffic_bytes);
        (self.tags, self.rule.is_installed_app) = (counted.tags, counted.is_installed_app);
        (self.rule.unmanaged, self.rule.allowlisted) = (counted.unmanaged, counted.allowlisted);
    }

    pub fn would_be_restricted(&self) -> bool {
        self.alarms_would_be_held > 0
            || self.packets_would_be_blocked > 0
            || self.wakelocks_would_be_refused > 0
    }
}

/// Worst first. The summed others come last, since they are no one app.
pub fn ranked(history: &History, states: &States) -> Vec<AppReport> {
    let mut sums: BTreeMap<String, AppReport> = BTreeMap::new();
    let mut packages: BTreeMap<&str, PackageUsage> = BTreeMap::new();
    for record in &history.records {
        match &record.event {
            Event::Sleep { cause: Cause::Alarm(app), .. } => {
                sums.entry(app.name.clone()).or_default().resumes += 1
            }
            Event::Sleep { cause: Cause::Packet(app), .. } => {
                sums.entry(app.name.clone()).or_default().packet_resumes += 1
            }
            Event::Grant { app, .. } => sums.entry(app.name.clone()).or_default().grants += 1,
            Event::Slice(slice) => {
                let observing = was_observing(states, record.at, slice);
                for mut usage in slice.apps.iter() {
                    sums.entry(std::mem::take(&mut usage.app.name)).or_default().count(&usage, observing);
                }
            }
            Event::Counted(counted) => {
                counted
                    .packages
                    .iter()
                    .for_each(|usage| packages.entry(&usage.app.name).or_default().add(usage));
            }
            _ => {}
        }
    }
    packages.into_iter().for_each(|(name, counted)| sums.entry(name.into()).or_default().adopt(counted));
    let named = |(name, sum): (String, AppReport)| AppReport {
        app: (!name.is_empty()).then_some(name),
        // A held alarm fires later and a resume is an alarm that fired, so a sum would count them twice.
        wakeups: sum.alarms_fired.max(sum.alarms_held).max(sum.resumes),
        ..sum
    };
    let mut apps: Vec<_> = sums.into_iter().map(named).collect();
    apps.sort_by_key(|sum| {
        let packets = sum.packets_passed.saturating_add(sum.packets_blocked);
        Reverse((sum.app.is_some(), sum.wakeups, sum.resumes, sum.wakelock_ms, packets, sum.cpu_ms))
    });
    apps
}
