//! The partial wakelocks that are held, from `dumpsys power`.

use std::time::Duration;

use super::{duration, field, section};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HeldLock {
    /// Any text that the app chose.
    pub tag: String,
    /// For whom it is held, which need not be who took it.
    pub uid: u32,
    pub held_for: Option<Duration>,
    /// Android ignores it.
    pub is_disabled: bool,
}

pub fn held_locks(dump: &str) -> Option<Vec<HeldLock>> {
    let lock = |line: &str| {
        let (tag, rest) = line.strip_prefix("PARTIAL_WAKE_LOCK")?.split_once('\'')?.1.rsplit_once("' ")?;
        let source = rest.split_once("WorkSource{").and_then(|(_, it)| it.split([' ', '}', ',']).next());
        let holder = || field(rest, "uid=")?.trim_end_matches(')').parse().ok();
        Some(HeldLock {
            tag: tag.to_owned(),
            uid: source.and_then(|uid| uid.parse().ok()).or_else(holder)?,
            held_for: field(rest, "ACQ=").and_then(duration),
            is_disabled: rest.split(' ').any(|word| word == "DISABLED"),
        })
    };
    Some(section(dump, "Wake Locks: size=")?.filter_map(lock).collect())
}
