//! The guests themselves are as the other cases take them to be.

use std::time::Duration;

use anyhow::{Result, ensure};

use crate::rig::system::{ClockRunsOn, suspend_for, suspend_is_blocked, time_asleep};
use crate::rig::{minutes, now, seconds, within};

super::cases! {
    the_monotonic_clock_stops_in_sleep[SkippedTime, ClockStops],
    the_monotonic_clock_runs_on_in_sleep[SkippedTime, ClockRunsOn],
}

/// How far the monotonic clock goes in a sleep of ten minutes.
fn counted_of_a_sleep() -> Result<Duration> {
    within(seconds(5), "the device may sleep", || Ok(!suspend_is_blocked()?))?;
    let (start, missed_before) = (now(), time_asleep());
    suspend_for(minutes(10))?;
    let (passed, missed) = (now() - start, time_asleep().saturating_sub(missed_before));
    ensure!(passed.abs_diff(minutes(10)) < seconds(2), "the boot clock counted {passed:?}");
    Ok(passed.saturating_sub(missed))
}

fn the_monotonic_clock_stops_in_sleep() -> Result<()> {
    let counted = counted_of_a_sleep()?;
    ensure!(counted < seconds(2), "it counted {counted:?}");
    let _for_a_while = ClockRunsOn::begin()?;
    the_monotonic_clock_runs_on_in_sleep()
}

fn the_monotonic_clock_runs_on_in_sleep() -> Result<()> {
    let counted = counted_of_a_sleep()?;
    ensure!(counted > minutes(10) - seconds(2), "it counted only {counted:?}");
    Ok(())
}
