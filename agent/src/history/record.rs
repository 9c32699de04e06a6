//! The records of the history. Fields and events are only ever added, and no text in them is to be trusted.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Counted, Usages};

/// Milliseconds since 1970, by the wall clock.
pub type Moment = i64;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    /// For what has a length, when it ended.
    pub at: Moment,
    pub event: Event,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Event {
    /// Nothing is known of the time between the record before and this one.
    Started,
    /// Reading takes these out, and corrects the earlier records instead.
    ClockSet {
        by_ms: i64,
    },
    /// It holds until the next.
    State(State),
    /// The motion sensor started the countdown to deep idle again.
    Moved,
    /// Input on a dark device started the countdown again.
    Touched,
    Sleep {
        length_ms: u64,
        #[serde(deserialize_with = "known_or_unknown")]
        cause: Cause,
    },
    Slice(Slice),
    /// Only on Android. It covers the same time as some slices do.
    Counted(Counted),
    /// A spell in which an app was let work. The reason is `push`, `sms`, `mms`, `shell`, `parole` or `foreground`.
    Grant {
        app: App,
        reason: String,
        length_ms: u64,
    },
    /// An alarm that the session helper knew of has passed, and its clock has not rung.
    AlarmMissed {
        app: App,
    },
    /// So much happened that only these sums were kept, in place of its states, sleeps and grants.
    Skipped {
        length_ms: u64,
        resumes: u64,
        asleep_ms: u64,
    },
}

fn known_or_unknown<'de, D: serde::Deserializer<'de>>(cause: D) -> Result<Cause, D::Error> {
    Ok(Cause::deserialize(serde_json::Value::deserialize(cause)?).unwrap_or(Cause::Unknown))
}

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Declares a struct whose fields are left out while they have their default.
macro_rules! sparse {
    ($(#[$note:meta])* pub struct $name:ident { $($(#[$field_note:meta])* pub $field:ident: $kind:ty,)* }) => {
        $(#[$note])*
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default)]
        pub struct $name {
            $($(#[$field_note])* #[serde(skip_serializing_if = "is_default")] pub $field: $kind,)*
        }
    };
}
pub(super) use sparse;

sparse! {
    pub struct State {
        /// `normal`, `light-idle`, `light-maint`, `deep-idle` or `deep-maint`.
        pub phase: String,
        /// Android's names.
        pub deep: String,
        pub light: String,
        pub profile: String,
        /// Nothing was restricted, and the agent did not suspend.
        pub observing: bool,
        pub forced: bool,
        pub screen_on: bool,
        pub charging: bool,
        pub offline: bool,
        pub in_call: bool,
        pub quick_doze: bool,
        /// The user had asked to stay online.
        pub paused: bool,
        /// `sensor`, `stationary` or `none`.
        pub motion: String,
        pub battery_percent: Option<u8>,
        /// The states are those of Android's own Doze.
        pub on_android: bool,
    }
}

impl State {
    /// Whether the device is unused: counting down to idle, or idle.
    pub fn is_resting(&self) -> bool {
        self.deep != "ACTIVE" || self.light != "ACTIVE" || !(self.screen_on || self.charging)
    }

    /// Whether it is in light or deep idle, or a window of either.
    pub fn is_dozing(&self) -> bool {
        self.phase != "normal"
    }
}

/// What ended a sleep.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    /// A wake alarm of this app, or the agent's timer ahead of an `exact` one.
    Alarm(App),
    /// A wake alarm whose owner is not known.
    UnownedAlarm,
    /// The agent's timer, for a maintenance window.
    Window,
    /// The agent's timer, for a turn.
    Turn,
    /// A packet for this app.
    Packet(App),
    /// The agent's timer, ahead of an alarm clock.
    AlarmClock,
    /// The agent's timer, for a cron job.
    Cron,
    /// The agent's timer, at the end of the longest sleep that is allowed.
    MaxSleep,
    /// The agent's timer, for anything else: a step towards idle, a parole, a rationed alarm.
    Step,
    /// An interrupt or a wake source, by the kernel's name for it.
    Source(String),
    Unknown,
}

sparse! {
    #[derive(Eq, PartialOrd, Ord)]
    pub struct App {
        /// As `match` takes it. Empty for the sum of the apps that were too many, or are not the reader's to see.
        pub name: String,
        /// The UID whose app it is. `None` for a part of the system.
        pub user: Option<u32>,
    }
}

impl App {
    /// In place of a UID, for an app that several users ran at once.
    pub const SHARED: u32 = u32::MAX;

    pub fn is_others(&self) -> bool {
        self.name.is_empty()
    }
}

sparse! {
    /// What was done in one stretch of time. A new one begins with each phase and each rest, and with each batch.
    pub struct Slice {
        pub length_ms: u64,
        /// Only those that did something.
        pub apps: Usages,
        /// In a rest, the milliseconds awake for each of the reasons in [`awake`].
        pub awake: BTreeMap<String, u64>,
        /// In a rest, the milliseconds for which each of the busiest wake sources that are no app's was active.
        pub sources: BTreeMap<String, u64>,
        pub failed_suspends: u64,
    }
}

sparse! {
    /// In observe mode, what counts as held, blocked or refused would have been so, and went through all the same.
    pub struct Usage {
        pub app: App,
        /// Its rule: one of the system's, on an allowlist, and `clock` or `while-idle`.
        pub unmanaged: bool,
        pub allowlisted: bool,
        pub alarm_class: Option<String>,
        /// It has a POSIX timer on an alarm clock, which wakes the device once even when the app is frozen.
        pub posix_timer: bool,
        /// Wake alarms that fired, on time or late.
        pub alarms: u64,
        /// When the first few did, in seconds from the start of the slice.
        pub alarm_times: Vec<u32>,
        /// Those that came due while they were held. Each also counts in `alarms`, in the slice where it fires.
        pub alarms_held: u64,
        /// Like `cpu_ms`, measured only in a rest.
        pub wakelock_ms: u64,
        pub wakelocks_refused: u64,
        /// In both directions, and not on loopback. Counted only in a rest, or while the app is in standby.
        pub packets_passed: u64,
        /// A refused `connect` or `sendto` counts as one.
        pub packets_blocked: u64,
        pub cpu_ms: u64,
        /// The turns that ended, and those of them in which no packet passed.
        pub turns: u64,
        pub turns_unused: u64,
        /// For an app with a reach, its longest time out of reach that ended or went on in the slice.
        pub out_of_reach_ms: u64,
        /// How often it went offline in the middle of a long transfer.
        pub transfers_cut_off: u64,
    }
}

impl Usage {
    /// Adds the counts, and leaves the rest.
    pub fn add(&mut self, other: &Self) {
        for (sum, more) in [
            (&mut self.alarms, other.alarms),
            (&mut self.alarms_held, other.alarms_held),
            (&mut self.wakelock_ms, other.wakelock_ms),
            (&mut self.wakelocks_refused, other.wakelocks_refused),
            (&mut self.packets_passed, other.packets_passed),
            (&mut self.packets_blocked, other.packets_blocked),
            (&mut self.cpu_ms, other.cpu_ms),
            (&mut self.turns, other.turns),
            (&mut self.turns_unused, other.turns_unused),
            (&mut self.transfers_cut_off, other.transfers_cut_off),
        ] {
            *sum = sum.saturating_add(more);
        }
    }
}

/// The keys of [`Slice::awake`].
pub mod awake {
    pub const OBSERVING: &str = "observing";
    /// The countdown to idle.
    pub const NOT_IDLE: &str = "not-idle";
    pub const PAUSED: &str = "paused";
    pub const WINDOW: &str = "window";
    pub const SCREEN_ON: &str = "screen-on";
    pub const ALARM_CLOCK: &str = "alarm-clock";
    pub const CALL: &str = "call";
    pub const FOREGROUND: &str = "foreground";
    pub const GRANT: &str = "grant";
    pub const TURN: &str = "turn";
    pub const TRANSFER: &str = "transfer";
    pub const EXACT_ALARM: &str = "exact-alarm";
    pub const CRON: &str = "cron";
    /// The wait for its next feed.
    pub const WATCHDOG: &str = "watchdog";
    pub const SLEEP_HOOKS: &str = "sleep-hooks";
    /// The wait for the network to come back after a sleep.
    pub const LINK: &str = "link";
    pub const SENSING: &str = "sensing";
    /// The pause after a resume, or before a step.
    pub const WAKING: &str = "waking";
    pub const SUSPEND_FAILS: &str = "suspend-fails";
    /// The agent would suspend, and the kernel would not yet.
    pub const WAKELOCK: &str = "wakelock";
    pub const SUSPEND_OFF: &str = "suspend-off";
    pub const NO_WAKE_TIMER: &str = "no-wake-timer";
    pub const NO_LOGIND: &str = "no-logind";
    pub const NO_DISPLAY: &str = "no-display";
    /// Suspend is left to another power manager.
    pub const RIVAL: &str = "rival";
    pub const NO_DBUS: &str = "no-dbus";
    pub const MODEM_CANNOT_WAKE: &str = "modem-cannot-wake";
    pub const NETWORK_CANNOT_WAKE: &str = "network-cannot-wake";
    pub const CLOCK_CANNOT_WAKE: &str = "clock-cannot-wake";
    pub const REMOTE_LOGIN: &str = "remote-login";
    pub const INHIBITOR: &str = "inhibitor";
}
