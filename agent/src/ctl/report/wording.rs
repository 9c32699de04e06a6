//! The words that the text and the page share. Every name from the history passes through [`name`].

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::phases::Phase;
use super::summary::{DAY, HOUR, MINUTE, Waker};
use crate::history::{Moment, awake};
use crate::words;

/// No app, unit or wake source has a name this long, even when it is spelled out.
const LONGEST_NAME: usize = 300;

/// What differs from one reader's device to another's.
pub struct Locale {
    pub zone: TimeZone,
    users: BTreeMap<String, String>,
}

impl Locale {
    pub fn new(zone: TimeZone, passwd: &str) -> Self {
        let user = |line: &str| match line.split(':').collect::<Vec<_>>()[..] {
            [user, _, uid, ..] => Some((format!("uid:{uid}"), user.to_owned())),
            _ => None,
        };
        // Of two names for one UID, the first counts.
        Self { zone, users: passwd.lines().rev().filter_map(user).collect() }
    }

    pub fn time(&self, at: Moment, format: &str) -> String {
        let local = Timestamp::from_millisecond(at).map(|time| time.to_zoned(self.zone.clone()));
        local.map_or_else(|_| "?".into(), |time| time.strftime(format).to_string())
    }

    pub fn period(&self, from: Moment, to: Moment) -> String {
        let is_one_day = self.time(from, "%F") == self.time(to, "%F");
        let end = self.time(to, if is_one_day { "%H:%M %Z" } else { "%a %F %H:%M %Z" });
        format!("{} to {end}", self.time(from, "%a %F %H:%M"))
    }

    pub fn app(&self, app: Option<&str>) -> String {
        let Some(app) = app else { return "(other apps)".into() };
        match self.users.get(app) {
            Some(user) => format!("{} ({})", name(app), name(user)),
            None => name(app),
        }
    }

    pub fn cause(&self, cause: &Waker) -> String {
        match cause {
            Waker::Alarm { app: None } => "alarms of other apps".into(),
            Waker::Alarm { app } => format!("alarm of {}", self.app(app.as_deref())),
            Waker::Packet { app: None } => "packets for other apps".into(),
            Waker::Packet { app } => format!("packet for {}", self.app(app.as_deref())),
            Waker::Turn => "a turn for apps with a reach".into(),
            Waker::Window => "maintenance window".into(),
            Waker::AlarmClock => "ahead of an alarm clock".into(),
            Waker::Cron => "a cron job".into(),
            Waker::MaxSleep => "the limit of suspend.max_sleep".into(),
            Waker::Step => "the agent's timer, for a step".into(),
            Waker::Source { source } => format!("wake source {}", name(source)),
            Waker::UnownedAlarm => "unattributed: an alarm with no known owner".into(),
            Waker::Unknown => "unattributed: cause unknown".into(),
            Waker::NotRecorded => "unattributed: too many to record".into(),
        }
    }
}

pub fn name(untrusted: &str) -> String {
    let printable = words::printable(untrusted);
    match printable.char_indices().nth(LONGEST_NAME) {
        Some((end, _)) => format!("{}...", &printable[..end]),
        None => printable,
    }
}

/// In at most 7 columns.
pub fn length(ms: u64) -> String {
    let two_units = |large: u64, large_unit: &str, small: u64, small_unit: &str| match ms % large / small {
        0 => format!("{}{large_unit}", ms / large),
        rest => format!("{}{large_unit} {rest}{small_unit}", ms / large),
    };
    match ms {
        0 => "0s".into(),
        1..1000 => format!("{ms}ms"),
        1000..10_000 if ms % 1000 >= 100 => format!("{}.{}s", ms / 1000, ms % 1000 / 100),
        1000..MINUTE => format!("{}s", ms / 1000),
        MINUTE..HOUR => two_units(MINUTE, "m", 1000, "s"),
        HOUR..DAY => two_units(HOUR, "h", MINUTE, "m"),
        _ if ms < 100 * DAY => two_units(DAY, "d", HOUR, "h"),
        _ if ms < 100_000 * DAY => format!("{}d", ms / DAY),
        _ => ">99999d".into(),
    }
}

/// In at most 7 columns.
pub fn number(count: u64) -> String {
    match count {
        0..10_000_000 => count.to_string(),
        10_000_000..1_000_000_000_000 => format!("{}M", count / 1_000_000),
        _ => format!("{:.1e}", count as f64),
    }
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", number(count), if count == 1 { "" } else { "s" })
}

/// From 0 to 1.
pub fn fraction(part: u64, whole: u64) -> f64 {
    (part as f64 / whole.max(1) as f64).min(1.0)
}

/// Only none is 0%, and only all is 100%.
pub fn share(part: u64, whole: u64) -> String {
    match 100.0 * fraction(part, whole) {
        _ if part == 0 => "0%".into(),
        _ if part >= whole => "100%".into(),
        ..0.1 => "<0.1%".into(),
        percent => format!("{:.1}%", percent.min(99.9)),
    }
}

pub fn phase(phase: Phase) -> &'static str {
    match phase {
        Phase::Active => "in use or charging",
        Phase::Countdown => "counting down to idle",
        Phase::LightIdle => "light idle",
        Phase::LightMaint => "windows of light idle",
        Phase::DeepIdle => "deep idle",
        Phase::DeepMaint => "windows of deep idle",
        Phase::NotRecorded => "phase not recorded",
    }
}

pub fn awake_reason(reason: &str) -> String {
    let known = match reason {
        awake::OBSERVING => "observe mode does not suspend",
        awake::NOT_IDLE => "counting down to idle",
        awake::WINDOW => "maintenance windows",
        awake::SCREEN_ON => "the screen was lit",
        awake::ALARM_CLOCK => "an alarm clock",
        awake::CALL => "a call",
        awake::FOREGROUND => "a hold or playing media",
        awake::GRANT => "grants to apps",
        awake::TURN => "turns",
        awake::TRANSFER => "transfers that made progress",
        awake::EXACT_ALARM => "exact alarms",
        awake::PAUSED => "a pause of Doze",
        awake::CRON => "cron jobs",
        awake::WATCHDOG => "waiting for the watchdog to be fed",
        awake::SLEEP_HOOKS => "sleep hooks",
        awake::LINK => "waiting for the network after a sleep",
        awake::SENSING => "checking for motion",
        awake::WAKING => "the pause after a resume or before a step",
        awake::SUSPEND_FAILS => "suspend kept failing",
        awake::WAKELOCK => "wakelocks",
        awake::SUSPEND_OFF => "suspend is turned off",
        awake::NO_WAKE_TIMER => "no RTC can wake the device",
        awake::NO_LOGIND => "logind did not answer",
        awake::NO_DISPLAY => "the device has no display",
        awake::RIVAL => "suspend is left to another power manager",
        awake::NO_DBUS => "this build has no D-Bus",
        awake::MODEM_CANNOT_WAKE => "the modem cannot wake the device",
        awake::NETWORK_CANNOT_WAKE => "no interface can wake the device",
        awake::CLOCK_CANNOT_WAKE => "an alarm clock cannot wake the device",
        awake::REMOTE_LOGIN => "a remote login",
        awake::INHIBITOR => "a logind inhibitor",
        newer => return name(newer),
    };
    known.into()
}
