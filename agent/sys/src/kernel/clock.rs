//! The clocks.

use std::time::Duration;

use dozed_policy::BootTime;
use rustix::time::{ClockId, Timespec, clock_gettime};
use serde::{Deserialize, Serialize};

fn read(clock: ClockId) -> Duration {
    duration(clock_gettime(clock))
}

pub fn duration(time: Timespec) -> Duration {
    time.try_into().unwrap_or_default()
}

pub fn timespec(time: Duration) -> Timespec {
    time.try_into().unwrap_or(Timespec { tv_sec: i64::MAX, tv_nsec: 0 })
}

pub fn now() -> BootTime {
    BootTime::after_boot(read(ClockId::Boottime))
}

/// Time awake, on hardware where the monotonic clock stops in suspend.
pub fn monotonic() -> Duration {
    read(ClockId::Monotonic)
}

/// How long the device has slept since boot, on such hardware.
pub fn slept() -> Duration {
    now().since_boot().saturating_sub(monotonic())
}

/// The wall clock less the boot clock, in milliseconds.
pub fn wall_offset() -> i64 {
    let millis = |time: Timespec| time.tv_sec.saturating_mul(1000) + time.tv_nsec / 1_000_000;
    millis(clock_gettime(ClockId::Realtime)) - millis(clock_gettime(ClockId::Boottime))
}

/// As a crontab counts: days and months from 1, and Sunday as 0.
#[derive(Clone, Copy, Debug)]
pub struct LocalTime {
    pub minute: u8,
    pub hour: u8,
    pub day: u8,
    pub month: u8,
    pub weekday: u8,
}

/// From the C library, as cron has it, which also spares the agent a second reader of time zones.
pub fn local_time(seconds_since_1970: i64) -> Option<LocalTime> {
    let time = super::syscalls::local_time(seconds_since_1970)?;
    let [minute, hour, day, month, weekday] =
        [time.tm_min, time.tm_hour, time.tm_mday, time.tm_mon + 1, time.tm_wday].map(|field| field as u8);
    Some(LocalTime { minute, hour, day, month, weekday })
}

/// The two clocks that can wake the device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AlarmClock {
    Realtime,
    Boottime,
}

impl AlarmClock {
    pub fn from_id(id: i32) -> Option<Self> {
        match id {
            libc::CLOCK_REALTIME_ALARM => Some(Self::Realtime),
            libc::CLOCK_BOOTTIME_ALARM => Some(Self::Boottime),
            _ => None,
        }
    }

    pub fn now(self) -> Duration {
        read(if self == Self::Realtime { ClockId::Realtime } else { ClockId::Boottime })
    }

    /// When this clock shows `time`, as it is set now. Errs early by the time between two readings.
    pub fn boot_time_of(self, time: Duration) -> BootTime {
        match self {
            Self::Realtime => now() + time - self.now(),
            Self::Boottime => BootTime::after_boot(time),
        }
    }

    /// What this clock shows at `instant`, as it is set now.
    pub fn time_at(self, instant: BootTime) -> Duration {
        match self {
            Self::Realtime => {
                self.now().saturating_add(instant.since_boot()).saturating_sub(now().since_boot())
            }
            Self::Boottime => instant.since_boot(),
        }
    }
}
