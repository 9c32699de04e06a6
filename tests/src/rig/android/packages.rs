//! The stand-in's packages: what each is like, what it is doing, and what has come of it.

use std::time::Duration;

use crate::rig::{millis, minutes, seconds};

pub const MAIL: &str = "org.example.mail";
pub const CHAT: &str = "org.example.chat";
pub const PLAYER: &str = "org.example.player";
pub const CLOCK: &str = "org.example.clock";
pub const STATS: &str = "com.vendor.stats";
pub const PLAY_SERVICES: &str = "com.google.android.gms";

#[derive(Clone, Default)]
pub struct Package {
    pub name: String,
    pub id: u32,
    pub is_in_image: bool,
    pub users: Vec<u32>,

    /// An exact alarm that is allowed while idle, and so brings a short grant each time.
    pub alarm_every: Option<Duration>,
    pub job_every: Option<Duration>,
    /// Each alarm starts a background service that holds a wakelock and never lets go.
    pub leaks: bool,
    /// For its alarms, wakelocks and jobs.
    pub tag: String,

    pub next_alarm: Option<Duration>,
    pub next_job: Option<Duration>,
    pub has_parked_alarm: bool,
    pub has_service: bool,
    pub has_foreground_service: bool,
    pub plays: bool,
    /// As a keyboard is. It never turns idle then.
    pub is_bound: bool,
    pub grant_ends: Option<Duration>,
    pub is_active: bool,
    /// A UID turns idle a minute after it was last important.
    pub turns_idle: Option<Duration>,
    pub alarm_clock: Option<Duration>,
    /// A push has told it of a call, for which it starts a foreground service then.
    pub starts_ringing: Option<Duration>,

    pub alarms: u64,
    pub jobs: u64,
    pub wakelock_time: Duration,
    /// When an alarm clock or a call rang.
    pub rang: Vec<Duration>,
    /// What the user would miss.
    pub lost: Vec<&'static str>,
}

impl Package {
    pub fn new(name: &str, id: u32) -> Self {
        Self { name: name.into(), id, users: vec![0], tag: "work".into(), ..Self::default() }
    }

    pub fn is_important(&self) -> bool {
        self.has_foreground_service || self.is_bound || self.grant_ends.is_some()
    }

    pub fn grant(&mut self, until: Duration) {
        self.grant_ends = self.grant_ends.max(Some(until));
    }

    /// A high-priority push. For a call, the app wants to ring half a second later.
    pub fn push(&mut self, now: Duration, is_call: bool) {
        self.grant(now + seconds(20));
        self.starts_ringing = is_call.then_some(now + millis(500));
    }

    pub fn misbehave(&mut self, now: Duration, alarm_every: Duration) {
        (self.alarm_every, self.next_alarm) = (Some(alarm_every), Some(now + alarm_every));
        (self.job_every, self.next_job, self.leaks) = (Some(minutes(3)), Some(now + minutes(3)), true);
    }
}

pub fn installed() -> Vec<Package> {
    let of_image = |name, id| Package { is_in_image: true, ..Package::new(name, id) };
    vec![
        Package::new("android", 1000),
        of_image("com.android.clock", 10010),
        of_image(PLAY_SERVICES, 10015),
        Package { tag: "upload".into(), ..of_image(STATS, 10020) },
        Package::new("com.vendor.stats.helper", 10020),
        Package::new("com.vendor.updater", 1000),
        Package::new(CHAT, 10101),
        Package { users: vec![0, 10], tag: "poll".into(), ..Package::new(MAIL, 10102) },
        Package::new(PLAYER, 10103),
        Package::new(CLOCK, 10104),
    ]
}
