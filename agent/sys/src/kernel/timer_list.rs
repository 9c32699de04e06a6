//! The timers that are pending in the kernel, from `/proc/timer_list`. It names no owners.

use std::time::Duration;

const ALARM: &str = "alarmtimer_fired";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pending {
    /// On the alarm's own clock.
    pub expires: Duration,
    pub left: Duration,
}

/// `None` if the list cannot be read, or the kernel has no symbols to tell alarms from other timers.
pub fn pending_alarms() -> Option<Vec<Pending>> {
    read(&[ALARM])
}

/// The sleeps, time-outs and timers of processes that do not wake the device. `None` as above.
pub fn pending_timers() -> Option<Vec<Pending>> {
    read(&["hrtimer_wakeup", "timerfd_tmrproc", "posix_timer_fn", "it_real_fn"])
}

fn read(functions: &[&str]) -> Option<Vec<Pending>> {
    parse(&std::fs::read_to_string("/proc/timer_list").ok()?, functions)
}

/// Each timer is a line with its function, then `# expires at 9-9 nsecs [in 5 to 5 nsecs]`.
fn parse(list: &str, functions: &[&str]) -> Option<Vec<Pending>> {
    let nanos_after = |line: &str, label: &str| {
        let number = line.split_once(label)?.1.split(|letter: char| !letter.is_ascii_digit()).next()?;
        number.parse().ok().map(Duration::from_nanos)
    };
    let entries = list
        .lines()
        .zip(list.lines().skip(1))
        .filter(|(name, _)| functions.iter().any(|function| name.contains(function)));
    let pending = entries.filter_map(|(_, times)| {
        Some(Pending {
            expires: nanos_after(times, "expires at ")?,
            left: nanos_after(times, "[in ").unwrap_or_default(),
        })
    });
    (!list.contains(">, 0x")).then(|| pending.collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_alarms_are_listed() {
        let list = " #0: <00ab>, hrtimer_wakeup, S:01\n # expires at 7-8 nsecs [in 3 to 4 nsecs]\n \
                    #1: <00cd>, alarmtimer_fired, S:01\n # expires at 9-9 nsecs [in 5 to 5 nsecs]\n";
        let nanos = Duration::from_nanos;
        assert_eq!(parse(list, &[ALARM]), Some(vec![Pending { expires: nanos(9), left: nanos(5) }]));
        assert_eq!(parse(&list.replace("alarmtimer_fired", "0xffff1234"), &[ALARM]), None);
    }

    #[test]
    fn fuzzed_list() {
        let list = " #1: <00cd>, alarmtimer_fired, S:01\n # expires at 9-9 nsecs [in 5 to 5 nsecs]\n";
        crate::fuzz::text(&[list], |list| parse(list, &[ALARM]).is_some_and(|pending| !pending.is_empty()));
    }
}
