//! The drivers' motion events, which tell of a move at once and can wake the device.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::path::PathBuf;

use dozed_sys::kernel::readiness::Group;
use dozed_sys::kernel::{syscalls, sysfs};
use rustix::fs::OFlags;
use tracing::debug;

use super::devices::{Device, IioPaths};
use crate::undo::sysfs::SysfsOverride;

/// The kernel's numbers for channels, kinds of activity and directions.
const ACCELERATION: u8 = 3;
const ACTIVITY: u8 = 19;
const STEPS: u8 = 20;
const STILL: u8 = 30;
const FALLING: u8 = 2;
/// The code, and a timestamp.
const EVENT_SIZE: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Acceleration passed a threshold. So does a vibrating motor, and at some thresholds gravity alone.
    Jolt,
    /// Somebody walks.
    Steps,
}

/// The files that turn a device's motion events on.
pub fn switches(device: &Device) -> Vec<(Kind, PathBuf)> {
    let files = sysfs::list(&device.path.join("events")).unwrap_or_default().into_iter();
    files.filter_map(|file| Some((kind_of_switch(sysfs::name(&file).strip_suffix("_en")?)?, file))).collect()
}

fn kind_of_switch(name: &str) -> Option<Kind> {
    // A falling magnitude is free fall, and a tap may be a knock on the table.
    let is_onset = name.ends_with("_rising") || name.ends_with("_either");
    match name.split('_').nth(1)? {
        "accel" if is_onset => Some(Kind::Jolt),
        "activity" if is_onset && !name.contains("still") => Some(Kind::Steps),
        "steps" => Some(Kind::Steps),
        _ => None,
    }
}

fn kind_of_event(event: &[u8; EVENT_SIZE]) -> Option<Kind> {
    let [_, _, _, _, channel, modifier, direction, _] =
        u64::from_ne_bytes(*event.first_chunk()?).to_le_bytes();
    match channel {
        ACCELERATION => Some(Kind::Jolt),
        ACTIVITY if (modifier == STILL) == (direction & 0x7f == FALLING) => Some(Kind::Steps),
        STEPS => Some(Kind::Steps),
        _ => None,
    }
}

/// Making and dropping this may block.
pub struct Armed {
    /// First, so that the events are off before anyone else can take them.
    _settings: SysfsOverride,
    sources: Vec<OwnedFd>,
    group: Group,
    with_jolts: bool,
}

impl Armed {
    /// `None` if there is no event to be had.
    pub fn new(place: &IioPaths, devices: &[Device], with_jolts: bool) -> Option<Self> {
        let (mut settings, group) = (SysfsOverride::new(place.undo_logs.as_deref()), Group::new().ok()?);
        let mut sources = Vec::new();
        for device in devices {
            let mut switches = switches(device);
            switches.retain(|&(kind, _)| with_jolts || kind != Kind::Jolt);
            if switches.is_empty() {
                continue;
            }
            // The switches of a device whose events another program has are left alone.
            let events = File::open(place.node(device)).and_then(syscalls::iio_events).and_then(|events| {
                rustix::fs::fcntl_setfl(&events, OFlags::NONBLOCK)?;
                group.add(&events).map(|()| events)
            });
            let Ok(events) = events.inspect_err(|error| debug!("no motion events from {device}: {error}"))
            else {
                continue;
            };
            switches.retain(|(_, file)| settings.set(file, "1").is_ok());
            if !switches.is_empty() {
                // The chip is the parent of its IIO device.
                let _ = settings.set(&device.path.join("../power/wakeup"), "enabled");
                sources.push(events);
            }
        }
        (!sources.is_empty()).then_some(Self { _settings: settings, sources, group, with_jolts })
    }

    /// The surest sign of motion since the last call. It does not block.
    pub fn take(&mut self) -> Option<Kind> {
        let mut surest = None;
        self.sources.retain(|events| {
            // The kernel queues 16.
            let mut bytes = [0; 32 * EVENT_SIZE];
            let read = rustix::io::read(events, &mut bytes);
            surest =
                surest.max(bytes[..read.unwrap_or(0)].as_chunks().0.iter().filter_map(kind_of_event).max());
            read.is_ok() || read == Err(rustix::io::Errno::AGAIN)
        });
        surest.filter(|&kind| self.with_jolts || kind != Kind::Jolt)
    }

    pub async fn arrived(&self) {
        self.group.readable().await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_events_that_mean_motion_are_turned_on() {
        for name in ["in_accel_x_roc_rising", "in_accel_mag_adaptive_rising", "in_accel_x_thresh_either"] {
            assert_eq!(kind_of_switch(name), Some(Kind::Jolt), "{name}");
        }
        for name in ["in_steps_change", "in_activity_running_thresh_rising"] {
            assert_eq!(kind_of_switch(name), Some(Kind::Steps), "{name}");
        }
        for name in [
            "in_accel_x&y&z_mag_falling",
            "in_accel_gesture_singletap",
            "in_activity_still_thresh_rising",
            "in_activity_walking_thresh_falling",
            "in_proximity_thresh_either",
        ] {
            assert_eq!(kind_of_switch(name), None, "{name}");
        }
    }

    #[test]
    fn coming_to_rest_and_other_channels_are_not_motion() {
        const WALKING: u8 = 29;
        let kind = |channel, modifier, direction| {
            let code = u64::from_le_bytes([0, 0, 0, 0, channel, modifier, direction, 0]);
            kind_of_event([code.to_ne_bytes(), [0; 8]].as_flattened().try_into().unwrap())
        };
        assert_eq!([kind(ACTIVITY, WALKING, 1), kind(ACTIVITY, STILL, FALLING)], [Some(Kind::Steps); 2]);
        assert_eq!([kind(ACTIVITY, WALKING, FALLING), kind(ACTIVITY, STILL, 1), kind(0, 0, 1)], [None; 3]);
    }
}
