//! `dumpsys alarm`.

use std::collections::BTreeSet;

use super::{field, section};
use crate::android::packages;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct AlarmClocks {
    /// The packages that have set one.
    pub owners: BTreeSet<String>,
    /// Those with a wake alarm under `USE_EXACT_ALARM`, a permission that is meant for clocks and calendars.
    pub likely_owners: BTreeSet<String>,
}

pub fn alarm_clocks(dump: &str) -> Option<AlarmClocks> {
    let is_one_set = section(dump, "Next alarm clock information:")?.any(|it| field(it, "time:").is_some());
    let is_list = |line: &str| line.contains(" pending alarms:") || line.contains("Pending alarm batches:");
    let (mut clocks, mut package) = (AlarmClocks::default(), None);
    // A vendor's history may repeat an alarm that has gone. That only spares its package.
    for line in dump.lines().map(str::trim) {
        if let Some((_, alarm)) = line.split_once(": Alarm{") {
            package = alarm.trim_end_matches('}').rsplit(' ').next().filter(|it| packages::is_name(it));
        } else if line == "Alarm clock:" {
            clocks.owners.insert(package?.to_owned());
        } else if field(line, "exactAllowReason=") == Some("policy_permission")
            && field(line, "type=").is_some_and(|kind| kind.ends_with("_WAKEUP"))
        {
            clocks.likely_owners.extend(package.map(str::to_owned));
        }
    }
    let is_owner_missing = is_one_set && clocks.owners.is_empty();
    (dump.lines().any(is_list) && !is_owner_missing).then_some(clocks)
}
