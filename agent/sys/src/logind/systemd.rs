//! The units through which systemd puts the device to sleep.

use std::path::Path;

use anyhow::Result;
use zbus::OwnedObjectPath;

use crate::bus::{Bus, Signal};

const NAME: &str = "org.freedesktop.systemd1";
const PATH: &str = "/org/freedesktop/systemd1";
const MANAGER: &str = "org.freedesktop.systemd1.Manager";
const HIBERNATING_SLEEP: &str = "/sys/fs/cgroup/system.slice/systemd-suspend-then-hibernate.service";

/// Starts what logind would, unless that would cancel another job. Returns after the resume, or once
/// the job has failed or systemd can no longer tell.
pub async fn suspend() -> Result<()> {
    let mut bus = Bus::connect().await?;
    bus.follow(NAME, &["member='JobRemoved',arg2='suspend.target'"]).await?;
    let reply = bus.by_name(NAME).call(PATH, MANAGER, "StartUnit", &("suspend.target", "fail")).await?;
    let own: OwnedObjectPath = reply.body().deserialize()?;
    while let Some(Signal::Sent { message, .. }) = bus.next().await {
        if message.body().deserialize::<(u32, OwnedObjectPath, &str, &str)>().is_ok_and(|job| job.1 == own) {
            break;
        }
    }
    Ok(())
}

pub fn will_hibernate() -> bool {
    Path::new(HIBERNATING_SLEEP).exists()
}

pub async fn clear_failed_suspend(bus: &Bus) -> zbus::Result<()> {
    bus.by_name(NAME).call(PATH, MANAGER, "ResetFailedUnit", &"systemd-suspend.service").await.map(drop)
}
