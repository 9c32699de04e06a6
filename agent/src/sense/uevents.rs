//! Tells when the kernel announces a change to a device that the agent reads.

use std::io;

use dozed_sys::kernel::netlink::Subscription;
use netlink_sys::protocols::NETLINK_KOBJECT_UEVENT;

const KERNEL_GROUP: u32 = 1;

/// Only cues to read everything of a kind again: drivers announce the wrong device, or none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Announced {
    pub power: bool,
    pub display: bool,
    pub input: bool,
    pub motion: bool,
}

pub struct Uevents(Subscription);

impl Uevents {
    pub fn open() -> io::Result<Self> {
        Subscription::open(NETLINK_KOBJECT_UEVENT, KERNEL_GROUP).map(Self)
    }

    pub async fn next(&self) -> Announced {
        loop {
            let mut announced = Announced::default();
            let is_whole = self.0.drain(|message| announced.note(message));
            if !is_whole {
                return Announced { power: true, display: true, input: true, motion: true };
            } else if announced != Announced::default() {
                return announced;
            }
            self.0.arrived().await;
        }
    }
}

impl Announced {
    fn note(&mut self, message: &[u8]) {
        match message.split(|&byte| byte == 0).find_map(|line| line.strip_prefix(b"SUBSYSTEM=")) {
            // A cable is often announced by the port alone.
            Some(b"power_supply" | b"typec" | b"extcon") => self.power = true,
            Some(b"drm" | b"backlight" | b"graphics") => self.display = true,
            Some(b"input") => self.input = true,
            Some(b"iio") => self.motion = true,
            _ => {}
        }
    }
}
