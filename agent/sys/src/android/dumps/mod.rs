//! Reads what Android's commands print. Each reader gives `None` for text that it does not understand, and
//! passes over the lines and fields that vendors and later releases add.

mod alarm;
mod audio;
mod batterystats;
mod deviceidle;
mod power;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use alarm::{AlarmClocks, alarm_clocks};
pub use audio::{Audio, audio, has_call, playing_sessions};
pub use batterystats::{Amount, Counter, Counters, Kind, Wakeup, counters, wakeups};
pub use deviceidle::{Doze, doze, temporary_grants};
pub use power::{HeldLock, held_locks};

/// Android's `+1h0m30s5ms`, without its sign.
pub fn duration(text: &str) -> Option<Duration> {
    let (mut rest, mut total) = (text.trim_start_matches(['+', '-']), 0_u64);
    if rest == "0" {
        return Some(Duration::ZERO);
    }
    loop {
        let (number, tail) = rest.split_at(rest.find(|letter: char| !letter.is_ascii_digit())?);
        let units = [("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000), ("d", 86_400_000)];
        let (tail, unit) = units.iter().find_map(|&(name, unit)| Some((tail.strip_prefix(name)?, unit)))?;
        total = total.checked_add(number.parse::<u64>().ok()?.checked_mul(unit)?)?;
        rest = tail;
        if rest.is_empty() {
            return Some(Duration::from_millis(total));
        }
    }
}

/// `1000`, `u10a123` (an app), `u0i5` and `u0ai5` (isolated) or `u999s1000` (a system id in another user).
pub fn uid(text: &str) -> Option<u32> {
    let Some(rest) = text.strip_prefix('u') else { return text.parse().ok() };
    let (user, rest) = rest.split_at(rest.find(|letter: char| !letter.is_ascii_digit())?);
    let kinds = [("ai", 90_000), ("a", 10_000), ("i", 99_000), ("s", 0)];
    let (number, first) = kinds.iter().find_map(|&(name, first)| Some((rest.strip_prefix(name)?, first)))?;
    user.parse::<u32>().ok()?.checked_mul(100_000)?.checked_add(first)?.checked_add(number.parse().ok()?)
}

/// What follows `key` in the first word of `line` that begins with it.
fn field<'a>(line: &'a str, key: &str) -> Option<&'a str> {
    line.split([' ', ',']).find_map(|word| word.trim_start_matches(['(', '{']).strip_prefix(key))
}

/// The lines under the first that begins with `heading`, as far as they are indented more.
fn section<'a>(dump: &'a str, heading: &str) -> Option<impl Iterator<Item = &'a str> + use<'a>> {
    let indent = |line: &str| line.len() - line.trim_start().len();
    let mut lines = dump.lines();
    let depth = indent(lines.find(|line| line.trim_start().starts_with(heading))?);
    Some(lines.take_while(move |line| indent(line) > depth).map(str::trim).filter(|line| !line.is_empty()))
}
