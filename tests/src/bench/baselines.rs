//! What dozed is compared with: suspend alone, and models of a script that wakes and a power saver that freezes.

use std::fs;
use std::iter::{repeat, repeat_n};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use nix::sys::timer::{Expiration, TimerSetTimeFlags};
use nix::sys::timerfd::{ClockId, TimerFd, TimerFlags};

use super::cgroup::Cgroup;
use super::workload::{self, CLOCK};
use crate::rig::system::suspend_for;
use crate::rig::{children_of, millis, now, seconds, sleep, sleep_until};

/// The same as the Android profiles'.
pub const GRACE: Duration = seconds(5);
const RETRY: Duration = millis(100);
const WAKEUP_COUNT: &str = "/sys/power/wakeup_count";

/// Suspends whenever the kernel allows, from now until `end`.
pub fn keep_suspending(end: Duration) {
    in_background(move || {
        loop {
            // This blocks for as long as anything holds the device awake.
            let count = fs::read_to_string(WAKEUP_COUNT)?;
            if now() >= end {
                return Ok(());
            }
            let slept = fs::write(WAKEUP_COUNT, count).and_then(|()| fs::write("/sys/power/state", "mem"));
            sleep(if slept.is_ok() { GRACE } else { RETRY });
        }
    });
}

/// Stays up for 30 s after each sleep of `length`, as sleepwalk does, and returns at `end`.
pub fn sleepwalk(length: Duration, end: Duration) -> Result<()> {
    // The RTC cannot be set for less.
    while now() + seconds(3) < end {
        suspend_for(length.min(end - now()))?;
        sleep_until(end.min(now() + seconds(30)));
    }
    sleep_until(end);
    Ok(())
}

/// Freezes and thaws every app but the clock, on the schedule of Droidian's mobile-power-saver.
pub fn keep_freezing(start: Duration) -> Result<()> {
    let children = children_of(std::process::id()).into_iter().map(i32::cast_unsigned);
    let apps = Cgroup::create("freeze-only", children.filter(|&pid| workload::uid_of(pid) != Some(CLOCK)))?;
    let thaw_alarm = TimerFd::new(ClockId::CLOCK_BOOTTIME_ALARM, TimerFlags::TFD_CLOEXEC)?;
    // The cgroup is as the last run left it.
    apps.thaw()?;
    in_background(move || {
        let mut freeze_at = start;
        for (frozen, running) in
            repeat_n((300, 30), 6).chain(repeat_n((600, 45), 6)).chain(repeat((1200, 60)))
        {
            let thaw_at = freeze_at + seconds(frozen);
            thaw_alarm.set(Expiration::OneShot(thaw_at.into()), TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
            // Only a thaw wakes the device. A freeze that comes due in its sleep waits for the next resume.
            sleep_until(freeze_at);
            apps.freeze()?;
            thaw_alarm.wait()?;
            apps.thaw()?;
            freeze_at = thaw_at + seconds(running);
        }
        Ok(())
    });
    Ok(())
}

/// A baseline that stopped quietly would flatter dozed, so its failure ends the measurement.
fn in_background(work: impl FnOnce() -> Result<()> + Send + 'static) {
    thread::spawn(|| work().expect("the baseline runs all night"));
}
