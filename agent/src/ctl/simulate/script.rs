//! What happens to a device and what its apps ask for, whatever the settings.

use std::ops::Range;
use std::time::Duration;

use dozed_policy::{AppRule, BootTime, Machine, MotionSource};

use crate::accounts::AppName;
use crate::config::AppEntry;

/// Milliseconds from the start of the script.
pub type Ms = u64;

/// Keeps a script within some tens of megabytes.
pub const MOST_HAPPENINGS: u64 = 4_000_000;

pub fn instant(time: Ms) -> BootTime {
    BootTime::after_boot(Duration::from_millis(time))
}

/// Rounds up, so that a deadline has come by then.
pub fn ms(instant: BootTime) -> Ms {
    let time = instant.since_boot();
    time.as_secs().saturating_mul(1000).saturating_add(time.subsec_nanos().div_ceil(1_000_000).into())
}

/// The device starts dark, on battery and online.
#[derive(Default)]
pub struct Script {
    pub end: Ms,
    /// How much of that time nothing is known of.
    pub unknown: Ms,
    /// In order.
    pub changes: Vec<(Ms, Change)>,
    pub moving: Spans,
    pub apps: Vec<App>,
    pub timers: Vec<Timer>,
    /// They come before those of the settings.
    pub entries: Vec<AppEntry>,
    pub notes: Vec<String>,
}

/// An app is its place in [`Script::apps`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    Screen(bool),
    Charger(bool),
    Offline(bool),
    Call(bool),
    PowerSaver(bool),
    Battery(Option<u8>),
    Sensor(MotionSource),
    Touch,
    /// An interrupt, or an alarm that is nobody's.
    Wake,
    /// The script begins in the middle of this machine's idle.
    AlreadyIdle(Machine),
    Force(Option<Machine>),
    Push(usize),
    Grant(usize, Ms),
    Foreground(usize, bool),
}

impl Change {
    /// The others are noticed at the next resume.
    pub fn wakes(self) -> bool {
        !matches!(self, Self::Offline(_) | Self::Battery(_) | Self::Sensor(_) | Self::PowerSaver(_))
    }
}

pub struct App {
    /// `None` for a sum of apps.
    pub name: Option<AppName>,
    /// As it was recorded. It holds where the settings say nothing.
    pub rule: Option<AppRule>,
    /// Apart from those that follow its alarms.
    pub wakelocks: Spans,
    /// When it never goes quiet.
    pub traffic: Spans,
}

impl App {
    pub fn new(name: Option<AppName>) -> Self {
        Self { name, rule: None, wakelocks: Spans::default(), traffic: Spans::default() }
    }
}

pub struct Timer {
    pub app: usize,
    /// A POSIX timer cannot be moved. It fires, and is armed again only when its app runs.
    pub is_posix: bool,
    /// The agent takes such a timer of the system's for one that may have been armed for a clock.
    pub is_timerfd: bool,
    /// In order.
    pub alarms: Vec<Alarm>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Alarm {
    pub due: Ms,
    /// How long the app holds a wakelock once it has fired.
    pub work: Ms,
}

/// Stretches of time, in order and apart.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Spans(Vec<Range<Ms>>);

impl Spans {
    pub fn iter(&self) -> impl Iterator<Item = Range<Ms>> {
        self.0.iter().cloned()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The first that has not ended by `time`.
    pub fn ahead(&self, time: Ms) -> Option<Range<Ms>> {
        self.0.get(self.0.partition_point(|span| span.end <= time)).cloned()
    }

    pub fn around(&self, time: Ms) -> Option<Range<Ms>> {
        self.ahead(time).filter(|span| span.start <= time)
    }

    /// The last moment up to `time` that a span reaches.
    pub fn latest(&self, time: Ms) -> Option<Ms> {
        let begun = self.0.partition_point(|span| span.start <= time);
        Some(self.0[begun.checked_sub(1)?].end.min(time))
    }
}

impl FromIterator<Range<Ms>> for Spans {
    fn from_iter<T: IntoIterator<Item = Range<Ms>>>(spans: T) -> Self {
        let mut spans: Vec<_> = spans.into_iter().filter(|span| !span.is_empty()).collect();
        spans.sort_by_key(|span| span.start);
        spans.dedup_by(|later, earlier| {
            let touches = later.start <= earlier.end;
            if touches {
                earlier.end = earlier.end.max(later.end);
            }
            touches
        });
        Self(spans)
    }
}
