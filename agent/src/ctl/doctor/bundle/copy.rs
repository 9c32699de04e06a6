//! Copies the attributes that the agent's inputs are read from, and no others.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;

use super::redactor::Redactor;

/// A slow sensor takes a second.
pub const TIMEOUT: Duration = Duration::from_secs(3);
const LARGEST_ATTRIBUTE: u64 = 64 << 10;
/// The attributes that hold a name. The others hold numbers or the kernel's own words.
const NAMES: [&str; 3] = ["name", "label", "current_trigger"];

struct Class {
    directory: &'static str,
    devices: &'static str,
    /// Only the last part of each may have a `*`.
    attributes: &'static [&'static str],
}

const CLASSES: [Class; 7] = [
    Class {
        directory: "class/power_supply",
        devices: "*",
        attributes: &[
            "type",
            "scope",
            "online",
            "present",
            "status",
            "capacity",
            "energy_now",
            "energy_full",
            "charge_now",
            "charge_full",
        ],
    },
    Class { directory: "class/drm", devices: "card*-*", attributes: &["status", "enabled", "dpms"] },
    Class { directory: "class/backlight", devices: "*", attributes: &["type", "bl_power", "brightness"] },
    Class { directory: "class/leds", devices: "*", attributes: &["brightness"] },
    Class { directory: "class/graphics", devices: "fb*", attributes: &["name", "blank", "state"] },
    Class {
        directory: "class/input",
        devices: "event*",
        attributes: &[
            "device/name",
            "device/properties",
            "device/capabilities/ev",
            "device/capabilities/key",
            "device/capabilities/abs",
            "device/capabilities/rel",
        ],
    },
    Class {
        directory: "bus/iio/devices",
        devices: "iio:device*",
        attributes: &[
            "name",
            "label",
            "location",
            "in_accel_*",
            "scale",
            "offset",
            "sampling_frequency*",
            "buffer/enable",
            "scan_elements/*",
            "events/*_en",
            "trigger/current_trigger",
        ],
    },
];

pub fn inputs(sysfs: &Path, bundle: &Path, redactor: &mut Redactor, timeout: Duration) -> io::Result<()> {
    for class in CLASSES {
        let (from, to) = (sysfs.join(class.directory), bundle.join(class.directory));
        fs::create_dir_all(&to)?;
        for name in entries(&from, class.devices).into_iter().filter(|name| from.join(name).is_dir()) {
            // A name that follows a pattern is the kernel's own, and is what the device is found by.
            let name_is_free = class.devices == "*";
            let public =
                if name_is_free { redactor.redact(&name.to_string_lossy()).into() } else { name.clone() };
            device(&from.join(name), &to.join(public), class.attributes, redactor, timeout)?;
        }
    }
    Ok(())
}

fn device(
    from: &Path,
    to: &Path,
    patterns: &[&str],
    redactor: &mut Redactor,
    mut timeout: Duration,
) -> io::Result<()> {
    fs::create_dir_all(to)?;
    for attribute in patterns.iter().flat_map(|pattern| attributes(from, pattern)) {
        let copy = to.join(&attribute);
        fs::create_dir_all(copy.parent().unwrap_or(to))?;
        match read_within(&from.join(&attribute), timeout) {
            Ok(name) if NAMES.iter().any(|name| attribute.ends_with(name)) => {
                fs::write(copy, redactor.redact(&String::from_utf8_lossy(&name)))?
            }
            Ok(value) => fs::write(copy, value)?,
            Err(error) => {
                // The read that hangs may hold a lock that the device's other attributes need.
                if error.kind() == io::ErrorKind::TimedOut {
                    timeout /= 2;
                }
                // Unlike a file's mode, this is unreadable for root too, and survives any archive.
                fs::create_dir_all(copy)?
            }
        }
    }
    Ok(())
}

fn attributes(device: &Path, pattern: &str) -> Vec<PathBuf> {
    let (directory, pattern) = pattern.rsplit_once('/').unwrap_or(("", pattern));
    entries(&device.join(directory), pattern).iter().map(|name| Path::new(directory).join(name)).collect()
}

fn entries(directory: &Path, pattern: &str) -> Vec<PathBuf> {
    let names = fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.file_name());
    let mut names: Vec<PathBuf> =
        names.filter(|name| fits(&name.to_string_lossy(), pattern)).map(Into::into).collect();
    names.sort();
    names
}

fn fits(name: &str, pattern: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else { return name == pattern };
    name.strip_prefix(start).is_some_and(|name| {
        (0..=name.len()).any(|skipped| name.get(skipped..).is_some_and(|name| fits(name, rest)))
    })
}

/// A read that never returns is left behind on its thread.
pub fn read_within(file: &Path, timeout: Duration) -> io::Result<Vec<u8>> {
    let (file, (sender, receiver)) = (file.to_owned(), mpsc::channel());
    std::thread::Builder::new().spawn(move || {
        let mut bytes = Vec::new();
        let read = File::open(file).and_then(|file| file.take(LARGEST_ATTRIBUTE).read_to_end(&mut bytes));
        sender.send(read.map(|_| bytes))
    })?;
    receiver.recv_timeout(timeout).unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
}
