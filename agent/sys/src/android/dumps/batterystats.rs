//! `dumpsys batterystats`: the running totals in its checkin format, and the wake-ups that it has attributed.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::{field, uid};

/// Android 11 to 13 have the first, and 14 to 16 the second.
const VERSIONS: [&str; 2] = ["35", "36"];
/// The agent and Android read their clocks at different moments.
const SLACK: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    WakeAlarm,
    Wakelock,
    /// The time with any of a UID's partial locks held.
    AnyWakelock,
    Job,
    Cpu,
    /// The count is of bytes, in both directions.
    Traffic,
    /// The kernel's reason for a resume, or for giving a suspend up.
    WakeReason,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Counter {
    /// What isolated processes do is already put down to their owner.
    pub uid: u32,
    pub kind: Kind,
    pub tag: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Amount {
    pub count: u64,
    pub ms: u64,
}

/// Since the period began. Alarms and wakelocks count only on battery, with the screen off.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// On the wall clock.
    pub period_began_ms: u64,
    pub period_length: Duration,
    pub amounts: BTreeMap<Counter, Amount>,
}

impl Counters {
    /// What has been added since `earlier`, which was read `elapsed` before.
    pub fn since(&self, earlier: &Self, elapsed: Duration) -> impl Iterator<Item = (&Counter, Amount)> {
        // Setting the clock moves the period's start too.
        let was_reset = self.period_began_ms != earlier.period_began_ms
            && self.period_length <= elapsed.saturating_add(SLACK);
        let added = self.amounts.iter().map(move |(counter, new)| {
            let old = earlier.amounts.get(counter).filter(|_| !was_reset).copied().unwrap_or_default();
            (
                counter,
                Amount { count: new.count.saturating_sub(old.count), ms: new.ms.saturating_sub(old.ms) },
            )
        });
        added.filter(|(_, amount)| *amount != Amount::default())
    }
}

pub fn counters(dump: &str) -> Option<Counters> {
    let (mut counters, mut is_known, mut has_period) = (Counters::default(), false, false);
    for line in dump.lines() {
        match line.splitn(5, ',').collect::<Vec<_>>()[..] {
            ["9", "0", "i", "vers", rest] => is_known = VERSIONS.contains(&rest.split(',').next()?),
            ["9", "0", "l", "bt", rest] => {
                let numbers = numbers(rest)?;
                counters.period_length = Duration::from_millis(*numbers.get(3)?);
                (counters.period_began_ms, has_period) = (*numbers.get(5)?, true);
            }
            ["9", uid, "l", kind, rest] => {
                // An app chooses its tags, so one bad line must not cost the rest.
                let Some((uid, (kind, tag, more))) = uid.parse().ok().zip(entry(kind, rest)) else {
                    continue;
                };
                let sum = counters.amounts.entry(Counter { uid, kind, tag }).or_default();
                *sum = Amount {
                    count: sum.count.saturating_add(more.count),
                    ms: sum.ms.saturating_add(more.ms),
                };
            }
            _ => {}
        }
    }
    (is_known && has_period).then_some(counters)
}

/// Android prints -1 for what it has not measured.
fn numbers(fields: &str) -> Option<Vec<u64>> {
    fields.split(',').map(|number| Some(number.trim().parse::<i64>().ok()?.max(0).unsigned_abs())).collect()
}

fn entry(kind: &str, rest: &str) -> Option<(Kind, String, Amount)> {
    let sum =
        |count| Some(numbers(rest)?.get(..count)?.iter().fold(0_u64, |sum, &it| sum.saturating_add(it)));
    let quoted = |kind| {
        let (name, rest) = rest.strip_prefix('"')?.rsplit_once("\",")?;
        let [ms, count, ..] = numbers(rest)?[..] else { return None };
        Some((kind, name.to_owned(), Amount { count, ms }))
    };
    match kind {
        "wua" => {
            let (tag, count) = rest.rsplit_once(',')?;
            Some((Kind::WakeAlarm, tag.to_owned(), Amount { count: count.trim().parse().ok()?, ms: 0 }))
        }
        "wl" => wakelock(rest),
        "awl" => Some((Kind::AnyWakelock, String::new(), Amount { count: 0, ms: sum(1)? })),
        "cpu" => Some((Kind::Cpu, String::new(), Amount { count: 0, ms: sum(2)? })),
        // Received and sent, over the modem and over Wi-Fi.
        "nt" => Some((Kind::Traffic, String::new(), Amount { count: sum(4)?, ms: 0 })),
        "jb" => quoted(Kind::Job),
        "wr" => quoted(Kind::WakeReason),
        _ => None,
    }
}

/// A tag, and for each level: time, letter, count, current, longest and total. Only partial locks keep a dark
/// device awake. Their first time is shared between all who hold one at once, and the total is not.
fn wakelock(rest: &str) -> Option<(Kind, String, Amount)> {
    let (head, partial) = rest.rsplit_once(",p,")?;
    let (tag, shared) = (head.rsplit_once(",f,")?.0.rsplit_once(',')?.0, head.rsplit_once(',')?.1);
    let number = |text: &str| text.parse::<u64>().ok();
    let [count, _, _, total, ..] = partial.split(',').collect::<Vec<_>>()[..] else { return None };
    Some((
        Kind::Wakelock,
        tag.to_owned(),
        Amount { count: number(count)?, ms: number(total).or(number(shared))? },
    ))
}

#[derive(Debug, PartialEq, Eq)]
pub struct Wakeup {
    pub since_boot: Duration,
    /// Empty where the vendor has not said which interrupt is whose.
    pub uids: BTreeSet<u32>,
}

pub fn wakeups(dump: &str) -> Option<Vec<Wakeup>> {
    let mut wakeups = Vec::new();
    for line in dump.split_once("Wakeup events:")?.1.lines().map(str::trim) {
        if line.starts_with("Wakeup{") {
            let since_boot = Duration::from_millis(field(line, "mElapsedMillis=")?.parse().ok()?);
            wakeups.push(Wakeup { since_boot, uids: BTreeSet::new() });
        } else if let Some(subsystems) = line.strip_prefix("Attribution:") {
            let lists = subsystems.split('[').skip(1).filter_map(|list| list.split(']').next());
            let uids =
                lists.flat_map(|list| list.split(',')).filter_map(|it| uid(it.split_whitespace().next()?));
            wakeups.last_mut()?.uids.extend(uids);
        }
    }
    Some(wakeups)
}
