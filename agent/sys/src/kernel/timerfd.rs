//! Reads and sets other processes' timerfd wake alarms.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::os::unix::fs::FileExt;
use std::time::Duration;

use rustix::time::{Itimerspec, TimerfdTimerFlags, timerfd_settime};

use super::clock::{self, AlarmClock};
use super::processes::{Process, field};

pub const LINK: &str = "anon_inode:[timerfd]";
/// A reading whose bounds are further apart than this is taken again.
pub const PRECISION: Duration = Duration::from_millis(1);

/// The kernel shows only the time that is left, so an expiry is known between two readings of the clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Expiry {
    pub earliest: Duration,
    pub latest: Duration,
}

impl Expiry {
    fn between(before: Duration, after: Duration, left: Duration) -> Option<Self> {
        (!left.is_zero())
            .then(|| Self { earliest: before.saturating_add(left), latest: after.saturating_add(left) })
    }

    pub fn may_be(&self, time: Duration) -> bool {
        (self.earliest..=self.latest).contains(&time)
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.earliest <= other.latest && other.earliest <= self.latest
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AlarmTimer {
    pub clock: AlarmClock,
    /// `None` if it is not armed. A periodic timer is not, between its expiry and the app's read.
    /// One that was disarmed still shows its old time.
    pub expiry: Option<Expiry>,
    /// Zero for a one-shot.
    pub interval: Duration,
    /// Expiries that the app has not read.
    pub ticks: u64,
    pub cancel_on_set: bool,
}

impl AlarmTimer {
    /// `None` unless the descriptor is a timerfd on an alarm clock.
    pub fn read(process: &Process, fd: RawFd) -> Option<Self> {
        Self::from_info(&process.path(format_args!("fdinfo/{fd}")))
    }

    fn from_info(path: &str) -> Option<Self> {
        let info = File::open(path).ok()?;
        let mut timer = Self::read_once(&info)?;
        for _ in 0..10 {
            match timer.expiry {
                Some(expiry) if expiry.latest.abs_diff(expiry.earliest) > PRECISION => {
                    timer = Self::read_once(&info)?
                }
                _ => break,
            }
        }
        Some(timer)
    }

    pub fn of(timer: impl AsFd) -> Option<Self> {
        Self::from_info(&format!("/proc/self/fdinfo/{}", timer.as_fd().as_raw_fd()))
    }

    fn read_once(info: &File) -> Option<Self> {
        let both_clocks = || [AlarmClock::Realtime.now(), AlarmClock::Boottime.now()];
        let mut buffer = [0; 512];
        let (before, size, after) = (both_clocks(), info.read_at(&mut buffer, 0).ok()?, both_clocks());
        Self::parse(std::str::from_utf8(buffer.get(..size)?).ok()?, before, after)
    }

    /// With the realtime and the boot clock, as they were on either side of the reading.
    fn parse(text: &str, before: [Duration; 2], after: [Duration; 2]) -> Option<Self> {
        let clock = AlarmClock::from_id(field(text, "clockid")?.parse().ok()?)?;
        let flags = u32::from_str_radix(field(text, "settime flags")?, 8).ok()?;
        let own = usize::from(clock == AlarmClock::Boottime);
        Some(Self {
            clock,
            expiry: Expiry::between(before[own], after[own], seconds_and_nanos(field(text, "it_value")?)?),
            interval: seconds_and_nanos(field(text, "it_interval")?)?,
            ticks: field(text, "ticks")?.parse().ok()?,
            // The kernel honours the flag only on an absolute time.
            cancel_on_set: TimerfdTimerFlags::from_bits_retain(flags)
                .contains(TimerfdTimerFlags::ABSTIME | TimerfdTimerFlags::CANCEL_ON_SET),
        })
    }

    /// Sets `timer` to `due` on its own clock, with this interval and these flags.
    /// Gives the expiry and interval that it replaced.
    pub fn apply(&self, timer: impl AsFd, due: Duration) -> io::Result<(Option<Expiry>, Duration)> {
        let mut flags = TimerfdTimerFlags::ABSTIME;
        flags.set(TimerfdTimerFlags::CANCEL_ON_SET, self.cancel_on_set);
        // Zero would disarm it.
        let due = due.max(Duration::from_nanos(1));
        let setting =
            Itimerspec { it_value: clock::timespec(due), it_interval: clock::timespec(self.interval) };
        let before = self.clock.now();
        let old = timerfd_settime(timer, flags, &setting)?;
        Ok((
            Expiry::between(before, self.clock.now(), clock::duration(old.it_value)),
            clock::duration(old.it_interval),
        ))
    }
}

/// It goes on showing the time that it was last set to.
pub fn disarm(timer: impl AsFd, interval: Duration) -> io::Result<()> {
    let setting =
        Itimerspec { it_value: clock::timespec(Duration::ZERO), it_interval: clock::timespec(interval) };
    Ok(timerfd_settime(timer, TimerfdTimerFlags::empty(), &setting).map(drop)?)
}

/// Parses `(12, 500000000)`.
fn seconds_and_nanos(text: &str) -> Option<Duration> {
    let (seconds, nanos) = text.strip_prefix('(')?.strip_suffix(')')?.split_once(", ")?;
    Duration::from_secs(seconds.parse().ok()?).checked_add(Duration::from_nanos(nanos.parse().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fuzzed_fdinfo() {
        let info = "pos:\t0\nclockid: 9\nticks: 2\nsettime flags: 03\nit_value: (12, 500000000)\nit_interval: (307, 0)\n";
        let now = [Duration::from_secs(100); 2];
        crate::fuzz::text(&[info], |info| AlarmTimer::parse(info, now, now).is_some());
    }
}
