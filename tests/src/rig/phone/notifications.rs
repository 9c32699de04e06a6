//! The notifications that apps post, as the session bus carries them.

use std::fs::{self, File};
use std::time::{Duration, SystemTime};

use anyhow::Result;

use crate::rig::session::owner_s_command;
use crate::rig::{Process, now};

const LOG: &str = "/run/lab-notifications";

pub struct Notifications {
    _monitor: Process,
}

impl Notifications {
    pub fn watch() -> Result<Self> {
        let rules = ["member=Notify,interface=org.freedesktop.Notifications", "member=AddNotification"];
        Ok(Self {
            _monitor: Process(
                owner_s_command("dbus-monitor").args(rules).stdout(File::create(LOG)?).spawn()?,
            ),
        })
    }

    /// When the first that has `text` in it was posted, since `start`.
    pub fn first_with(&self, text: &str, start: Duration) -> Result<Option<Duration>> {
        let (log, booted) = (fs::read_to_string(LOG)?, booted());
        let time =
            |call: &str| Duration::from_secs_f64(call.split(' ').next()?.parse().ok()?).checked_sub(booted);
        Ok(log
            .split("method call time=")
            .filter(|call| call.contains(text))
            .filter_map(time)
            .find(|&at| at >= start))
    }
}

/// On the wall clock, since 1970.
pub fn booted() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(now())
}
