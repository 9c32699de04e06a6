//! Notices the user's keys and touch, through evdev. It grabs nothing, and keeps only that there was input.

pub mod devices;

use std::collections::BTreeMap;
use std::fs::{File, OpenOptions};
use std::io::{self, Read};
use std::mem::offset_of;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use devices::{Device, EV_KEY};
use dozed_sys::kernel::readiness::Group;
use dozed_sys::kernel::syscalls;
use libc::input_event;
use tokio::time::{Instant, sleep_until};
use tracing::warn;

use super::SYSFS;
use crate::config::Names;

const EVENT_SIZE: usize = size_of::<input_event>();
/// More than the kernel queues for a reader.
const MOST_READS: usize = 256;
/// Firmware sends these when the device resumes, or its battery has news.
const NOBODY_S_KEYS: [u16; 2] = [143, 236];
const PRESSED: i32 = 1;
/// A device's node may be made a little after it is announced.
const RETRY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum InputSeen {
    #[default]
    Nothing,
    /// A key was let go, say. It may have lit the screen.
    Something,
    User,
}

pub struct InputWatch {
    group: Group,
    open: BTreeMap<String, (Device, File)>,
    /// How often each node has failed to open.
    failures: BTreeMap<String, u8>,
    scanned: Instant,
    heard: Option<Instant>,
}

impl InputWatch {
    pub fn new() -> io::Result<Self> {
        let (open, failures) = Default::default();
        Ok(Self { group: Group::new()?, open, failures, scanned: Instant::now(), heard: None })
    }

    pub fn rescan(&mut self, ignore: &Names) {
        self.scanned = Instant::now();
        let mut found = devices::find(Path::new(SYSFS), ignore);
        found.retain(|device| device.types != 0);
        // A device that has gone may have left its number to another.
        self.open.retain(|_, (device, file)| {
            found.contains(device) && syscalls::filter_input(&*file, device.types).is_ok()
        });
        self.failures.retain(|node, _| found.iter().any(|device| device.node == *node));
        for device in
            found.into_iter().filter(|device| !self.open.contains_key(&device.node)).collect::<Vec<_>>()
        {
            match self.listen(&device) {
                Ok(file) => {
                    self.failures.remove(&device.node);
                    self.open.insert(device.node.clone(), (device, file));
                }
                Err(error) => {
                    let failures = self.failures.entry(device.node.clone()).or_default();
                    *failures = failures.saturating_add(1);
                    if *failures == 2 {
                        warn!(
                            "cannot open /dev/input/{}, so its input does not end idle: {error}",
                            device.node
                        );
                    }
                }
            }
        }
    }

    fn listen(&self, device: &Device) -> io::Result<File> {
        let node = Path::new("/dev/input").join(&device.node);
        let file = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(node)?;
        syscalls::filter_input(&file, device.types)?;
        self.group.add(&file)?;
        Ok(file)
    }

    /// What has come since the last call.
    pub fn take(&mut self) -> InputSeen {
        let mut heard = InputSeen::Nothing;
        self.open
            .retain(|_, (device, file)| drain(file, device.types).map(|own| heard = heard.max(own)).is_ok());
        if heard != InputSeen::Nothing {
            self.heard = Some(Instant::now());
        }
        heard
    }

    /// Returns when there is something to take, but no sooner than `pause` after the last time. Unless
    /// this is awaited, input does not wake the agent.
    pub async fn arrived(&self, pause: Duration) {
        if let Some(until) = self.heard.map(|heard| heard + pause).filter(|&until| until > Instant::now()) {
            sleep_until(until).await;
        }
        self.group.readable().await;
    }

    pub fn retry_at(&self) -> Option<Instant> {
        self.failures.values().any(|&failures| failures == 1).then(|| self.scanned + RETRY)
    }
}

fn drain(mut device: impl Read, types: u8) -> io::Result<InputSeen> {
    let (mut heard, mut bytes) = (InputSeen::Nothing, [0; 64 * EVENT_SIZE]);
    for _ in 0..MOST_READS {
        let length = match device.read(&mut bytes) {
            Ok(0) => break,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
            read => read?,
        };
        let is_user = bytes[..length].as_chunks().0.iter().any(|event| shows_user(event, types));
        heard = heard.max(if is_user { InputSeen::User } else { InputSeen::Something });
    }
    // So that no key stays behind on the stack.
    bytes.fill(0);
    std::hint::black_box(&bytes);
    Ok(heard)
}

fn shows_user(event: &[u8; EVENT_SIZE], types: u8) -> bool {
    fn field<const SIZE: usize>(event: &[u8; EVENT_SIZE], offset: usize) -> [u8; SIZE] {
        std::array::from_fn(|index| event[offset + index])
    }
    let kind = u16::from_ne_bytes(field(event, offset_of!(input_event, type_)));
    let code = u16::from_ne_bytes(field(event, offset_of!(input_event, code)));
    let value = i32::from_ne_bytes(field(event, offset_of!(input_event, value)));
    // The kernel lets go of every key at a suspend, and repeats one that is stuck.
    let is_press = value == PRESSED && !NOBODY_S_KEYS.contains(&code);
    kind < 8 && types >> kind & 1 == 1 && (kind != EV_KEY || is_press)
}

#[cfg(test)]
mod tests {
    use super::devices::EV_ABS;
    use super::*;

    fn heard(kind: u16, code: u16, value: i32) -> InputSeen {
        let time = [0; offset_of!(input_event, type_)];
        let event = [&time[..], &kind.to_ne_bytes(), &code.to_ne_bytes(), &value.to_ne_bytes()].concat();
        drain(event.as_slice(), 1 << EV_KEY).unwrap()
    }

    #[test]
    fn only_a_press_by_somebody_is_a_user() {
        const POWER: u16 = 116;
        assert_eq!(heard(EV_KEY, POWER, PRESSED), InputSeen::User);
        for (kind, code, value) in
            [(EV_KEY, POWER, 0), (EV_KEY, POWER, 2), (EV_KEY, 143, 1), (EV_ABS, 0, 1), (0x11, 0, 1)]
        {
            assert_eq!(heard(kind, code, value), InputSeen::Something);
        }
    }
}
