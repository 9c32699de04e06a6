//! The inputs that are read and not announced, each with where it was read.

use dozed_policy::{Event, MotionSource};

use super::Reading;
use super::power::Power;

#[derive(Clone, Debug)]
pub struct Readings {
    pub screen: Reading,
    pub locked: bool,
    pub power: Power,
    pub power_saver: bool,
    pub network: Reading,
    /// The accelerometer in use, or why there is none.
    pub motion_sensor: Result<String, String>,
}

impl Default for Readings {
    /// A device counts as in use until it is known to be otherwise.
    fn default() -> Self {
        let unread = || Reading::new(true, "not read yet");
        Self {
            screen: unread(),
            locked: false,
            power: Power { reading: unread(), percent: None, idle_supply: None },
            power_saver: false,
            network: unread(),
            motion_sensor: Err(unread().source),
        }
    }
}

impl Readings {
    pub fn events(&self) -> [Event; 7] {
        let motion = if self.motion_sensor.is_ok() { MotionSource::Sensor } else { MotionSource::Missing };
        [
            // Before the charger, or being unplugged would meet the level from before the charge.
            Event::Battery(self.power.percent),
            Event::PowerSaver(self.power_saver),
            Event::Locked(self.locked),
            Event::Screen(self.screen.on),
            Event::Charging(self.power.reading.on),
            Event::MotionSource(motion),
            Event::Network(self.network.on),
        ]
    }
}
