//! What Android's own counters say of a stretch of time at rest. The kernel sees all of it as the system's.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::App;
use super::record::{is_default, sparse};

const MOST_PACKAGES: usize = 64;
const MOST_TAGS_OF_A_KIND: usize = 4;
const MOST_WAKE_REASONS: usize = 16;
const LONGEST_TAG: usize = 128;

sparse! {
    pub struct Counted {
        pub length_ms: u64,
        pub packages: Vec<PackageUsage>,
        /// The kernel's reasons for resuming, or for giving a suspend up.
        pub wake_reasons: Vec<Tag>,
    }
}

sparse! {
    /// It covers every Android user, and the package's isolated processes.
    pub struct PackageUsage {
        pub app: App,
        /// Its rule, as in a slice.
        pub unmanaged: bool,
        pub allowlisted: bool,
        /// It has an app id of its own, and so Android's controls apply to it.
        pub is_installed_app: bool,
        pub alarms: u64,
        /// From Android 14, and only where the vendor has said which interrupt is whose.
        pub resumes: u64,
        pub wakelock_ms: u64,
        pub jobs: u64,
        pub job_ms: u64,
        pub cpu_ms: u64,
        pub traffic_bytes: u64,
        pub tags: Vec<Tag>,
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Tag {
    /// One of the constants below.
    pub kind: String,
    /// Any text that an app or a driver chose.
    pub name: String,
    pub count: u64,
    pub length_ms: u64,
}

impl Tag {
    pub const ALARM: &str = "alarm";
    pub const WAKELOCK: &str = "wakelock";
    pub const JOB: &str = "job";
    pub const WAKE_REASON: &str = "wake-reason";

    pub fn new(kind: &str, name: &str, count: u64, length_ms: u64) -> Self {
        Self { kind: kind.into(), name: name.chars().take(LONGEST_TAG).collect(), count, length_ms }
    }

    /// Leaves the `most` of each kind that weigh most, in that order.
    pub fn merge(tags: &mut Vec<Self>, more: &[Self], most: usize) {
        tags.extend_from_slice(more);
        tags.sort_by(|a, b| (&a.kind, &a.name).cmp(&(&b.kind, &b.name)));
        tags.dedup_by(|tag, sum| {
            let is_same = (&tag.kind, &tag.name) == (&sum.kind, &sum.name);
            if is_same {
                sum.count = sum.count.saturating_add(tag.count);
                sum.length_ms = sum.length_ms.saturating_add(tag.length_ms);
            }
            is_same
        });
        let weight = |tag: &Self| if tag.kind == Self::WAKELOCK { tag.length_ms } else { tag.count };
        tags.sort_by(|a, b| (&a.kind, weight(b)).cmp(&(&b.kind, weight(a))));
        *tags =
            tags.chunk_by(|a, b| a.kind == b.kind).flat_map(|kind| kind.iter().take(most)).cloned().collect();
    }
}

impl PackageUsage {
    /// The rule is that of `other`, which is the later.
    pub fn add(&mut self, other: &Self) {
        (self.unmanaged, self.allowlisted) = (other.unmanaged, other.allowlisted);
        self.is_installed_app = other.is_installed_app;
        for (sum, more) in [
            (&mut self.alarms, other.alarms),
            (&mut self.resumes, other.resumes),
            (&mut self.wakelock_ms, other.wakelock_ms),
            (&mut self.jobs, other.jobs),
            (&mut self.job_ms, other.job_ms),
            (&mut self.cpu_ms, other.cpu_ms),
            (&mut self.traffic_bytes, other.traffic_bytes),
        ] {
            *sum = sum.saturating_add(more);
        }
        Tag::merge(&mut self.tags, &other.tags, MOST_TAGS_OF_A_KIND);
    }
}

impl Counted {
    /// Keeps what matters most, and sums the other packages under no name.
    pub fn new(length_ms: u64, mut packages: Vec<PackageUsage>, mut wake_reasons: Vec<Tag>) -> Self {
        packages.sort_by_key(|usage| Reverse((usage.alarms, usage.wakelock_ms, usage.jobs, usage.cpu_ms)));
        let mut others = PackageUsage::default();
        packages.drain(packages.len().min(MOST_PACKAGES)..).for_each(|usage| others.add(&usage));
        (others.tags, others.is_installed_app) = Default::default();
        packages.extend((others != PackageUsage::default()).then_some(others));
        packages.iter_mut().for_each(|usage| Tag::merge(&mut usage.tags, &[], MOST_TAGS_OF_A_KIND));
        Tag::merge(&mut wake_reasons, &[], MOST_WAKE_REASONS);
        Self { length_ms, packages, wake_reasons }
    }
}
