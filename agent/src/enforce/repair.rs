//! Undoes all that the undo log holds, for an agent that cannot. The guardian and `dozectl release` run this.

use dozed_sys::kernel::egress;
use dozed_sys::kernel::mounts::CgroupRoot;

use super::freezer::Freezer;
use super::journaled::Journaled;
use super::shared_maps::OpenMaps;
use super::wakelocks::Wakelocks;
use super::wakeups::Wakeups;
use super::{Wanted, android, journal, scans};
use crate::features;
use crate::paths::Paths;
use crate::sense::Rescan;
use crate::sense::alarms::AlarmHolders;
use crate::undo::sysfs;

/// Gives how many changes that was.
pub fn repair(paths: &Paths, maps: OpenMaps) -> anyhow::Result<usize> {
    let filters = if paths.is_system() { egress::remove_filters() } else { 0 };
    let lifted = lift_restrictions(paths, maps);
    let taken_back = if features::ANDROID { android::take_back(paths) } else { Ok(0) };
    // Last, since a sensor or a daemon can hang.
    let restored = sysfs::restore_all(&paths.sensor_settings());
    let resumed = scans::repair(&paths.scans());
    Ok(filters + lifted? + taken_back? + restored + resumed?)
}

fn lift_restrictions(paths: &Paths, maps: OpenMaps) -> anyhow::Result<usize> {
    let mut journal = journal::open(paths.journal());
    let freezer = CgroupRoot::open().ok().map(|root| Freezer::new(root, paths.platform.cgroups));
    if let Some(freezer) =
        freezer.as_ref().filter(|_| paths.is_system() && paths.platform.agent_manages_power())
    {
        freezer.recover(&mut journal);
    }
    let changes = journal.entries.changes();
    if changes == 0 && maps.wakeups.is_none() {
        return Ok(0);
    }
    let mut journaled = Journaled::new(journal, freezer);
    // First, in case it was an app's descriptor that the agent hung on. A failure is tried again below.
    let _ = journaled.freezer.as_mut().map(|freezer| freezer.thaw_all(&journaled.journal));
    journaled.wakelocks =
        maps.wakelocks.map(|records| Wakelocks::new(records, &journaled.journal)).unwrap_or_default();
    journaled.wakeups = maps.wakeups.map(Wakeups::new).unwrap_or_default();
    journaled
        .apply(&Wanted::default(), &Rescan::Everything, &mut AlarmHolders::default())
        .into_iter()
        .collect::<anyhow::Result<()>>()?;
    let left = journaled.journal.entries.changes();
    anyhow::ensure!(
        left == 0,
        "{left} of {changes} changes could not be undone; run `dozectl release` again"
    );
    Ok(changes)
}
