//! Every input read once, for `dozectl`.

use std::path::Path;
use std::time::Duration;

use dozed_policy::{Acceleration, Stillness};
use dozed_sys::blocking;
use dozed_sys::logind::{self, Hints};
use serde_json::{Value as Json, json};

use super::android::judge_screen;
use super::input::devices;
use super::motion::sampler::{Cancel, Sampler, summarise};
use super::motion::{Device, HANGS, IioPaths, NO_SENSOR, events};
use super::power::{self, Power};
use super::{Reading, network, screen};
use crate::config::{Config, Motion, MotionSettings};
use crate::paths::Paths;

/// Enough for a sensor that takes a second over each axis.
const DEADLINE: Duration = Duration::from_secs(10);

pub struct Row {
    pub name: &'static str,
    pub value: String,
    pub source: String,
    pub problem: Option<String>,
}

pub enum MotionReading {
    Stationary,
    Sensor(Device, Acceleration),
    /// With the reason.
    Missing(String),
}

pub struct InputReport {
    power: Power,
    screen: Reading,
    pub motion: MotionReading,
    motion_events: Vec<String>,
    input_devices: Vec<devices::Device>,
    /// A tree does not tell.
    network: Option<Reading>,
}

impl InputReport {
    pub fn live(config: &Config) -> Self {
        let network = Some(network::read(config.inputs.route));
        let paths = Paths::system();
        let mut survey = Self {
            network,
            ..Self::of(&IioPaths::system(paths.sensor_settings()), config, logind::hints_now())
        };
        if paths.platform.has_android_services {
            let answer = paths.android_shell().is_interactive().map_err(|error| format!("{error:#}"));
            let panel = screen::read(Path::new(super::SYSFS), &config.inputs.screen, None);
            survey.screen = judge_screen(Some(answer), panel).reading;
        }
        survey
    }

    pub fn of_tree(sysfs: &Path, config: &Config) -> Self {
        Self::of(&IioPaths::copy(sysfs), config, None)
    }

    fn of(place: &IioPaths, config: &Config, hints: Option<Hints>) -> Self {
        let inputs = &config.inputs;
        let (sysfs, settings) = (place.sysfs.clone(), inputs.power.clone());
        let power = blocking::within(DEADLINE, move || power::read(&sysfs, &settings));
        let announcers = place.devices(&inputs.motion.ignore).into_iter().filter(|_| inputs.motion.events);
        let switches = announcers.flat_map(|device| events::switches(&device));
        Self {
            power: power.unwrap_or_else(|| Power::unknown(&place.sysfs)),
            screen: screen::read(&place.sysfs, &inputs.screen, hints).reading,
            motion: read_motion(place, &inputs.motion),
            motion_events: switches.map(|(_, file)| file.display().to_string()).collect(),
            input_devices: devices::find(&place.sysfs, &inputs.ignored_input_devices),
            network: None,
        }
    }

    pub fn rows(&self) -> Vec<Row> {
        let row = |name, value: &str, reading: &Reading| Row {
            name,
            value: value.into(),
            source: reading.source.clone(),
            problem: reading.problem.clone(),
        };
        let power = match self.power.percent {
            Some(percent) => format!("{}, {percent}%", self.power_word()),
            None => self.power_word().into(),
        };
        let (motion, source, problem) = self.motion_words();
        let value = match self.motion {
            MotionReading::Sensor(_, [x, y, z]) => format!("{x:.2} {y:.2} {z:.2} m/s²"),
            _ => motion.into(),
        };
        let users = self.input_devices.iter().filter(|device| device.types != 0).count();
        let input = Reading::new(true, "keys, touch and pointers");
        let mut rows = vec![
            row("Power", &power, &self.power.reading),
            row("Screen", self.screen_word(), &self.screen),
            Row { name: "Motion", value, source, problem },
            row("Input", &format!("{users} of {} devices", self.input_devices.len()), &input),
        ];
        let word = |network: &Reading| if network.on { "connected" } else { "offline" };
        rows.extend(self.network.as_ref().map(|network| row("Network", word(network), network)));
        rows
    }

    /// The lines that belong under a row.
    pub fn details(&self, row: &Row) -> Vec<String> {
        let describe = |device: &devices::Device| {
            let verdict = if device.types == 0 { "not a user" } else { "ends idle" };
            format!("{}: {:?}, {verdict}", device.node, device.name)
        };
        match row.name {
            "Motion" => self.motion_events.iter().map(|file| format!("event: {file}")).collect(),
            "Input" => self.input_devices.iter().map(describe).collect(),
            _ => Vec::new(),
        }
    }

    pub fn json(&self) -> Json {
        let (motion, motion_source, _) = self.motion_words();
        let device = |device: &devices::Device| json!({"node": device.node, "name": device.name, "is_user": device.types != 0});
        json!({
            "power": self.power_word(),
            "power_source": self.power.reading.source,
            "battery_percent": self.power.percent,
            "screen": self.screen_word(),
            "screen_source": self.screen.source,
            "motion": motion,
            "motion_source": motion_source,
            "acceleration": if let MotionReading::Sensor(_, axes) = self.motion { Some(axes) } else { None },
            "motion_events": self.motion_events,
            "input_devices": self.input_devices.iter().map(device).collect::<Vec<_>>(),
            "network": self.network.as_ref().map(|network| network.on),
            "network_source": self.network.as_ref().map(|network| &network.source),
            "problems": self.rows().into_iter().filter_map(|row| row.problem).collect::<Vec<_>>(),
        })
    }

    fn power_word(&self) -> &'static str {
        if self.power.reading.on { "external" } else { "battery" }
    }

    fn screen_word(&self) -> &'static str {
        if self.screen.on { "on" } else { "off" }
    }

    fn motion_words(&self) -> (&'static str, String, Option<String>) {
        match &self.motion {
            MotionReading::Stationary => ("stationary", STATIONARY_SOURCE.into(), None),
            MotionReading::Sensor(device, _) => ("sensor", device.to_string(), None),
            MotionReading::Missing(cause) => ("none", cause.clone(), Some(WITHOUT_SENSOR.into())),
        }
    }
}

pub const STATIONARY_SOURCE: &str = "motion.source";
pub const WITHOUT_SENSOR: &str = "no motion sensor is in use, so only light idle starts by itself; \
     for a device that never moves, run `dozectl config set motion.source stationary`";

fn read_motion(place: &IioPaths, settings: &MotionSettings) -> MotionReading {
    if settings.source == Motion::Stationary {
        return MotionReading::Stationary;
    }
    let mut first_fault = None;
    for device in place.accelerometers(&settings.ignore) {
        let (place, their_device) = (place.clone(), device.clone());
        let glance = move || {
            let mut sampler = Sampler::open(&place, &their_device, &Cancel::default())?;
            summarise(&Stillness::default(), &sampler.glance()?)
        };
        match blocking::within(DEADLINE, glance).unwrap_or(Err(HANGS.into())) {
            Ok(burst) => return MotionReading::Sensor(device, burst.mean),
            Err(cause) => first_fault = first_fault.or(Some(format!("{device}: {cause}"))),
        }
    }
    MotionReading::Missing(first_fault.unwrap_or(NO_SENSOR.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fuzzed_sysfs() {
        let files = [
            ("class/power_supply/a/type", "Battery"),
            ("class/power_supply/a/status", "Discharging"),
            ("class/power_supply/a/capacity", "57"),
            ("class/power_supply/a/energy_now", "20000000"),
            ("class/power_supply/a/energy_full", "35000000"),
            ("class/power_supply/b/type", "Battery"),
            ("class/power_supply/b/status", "Unknown"),
            ("class/power_supply/b/energy_now", "1000000"),
            ("class/power_supply/b/energy_full", "3000000"),
            ("class/power_supply/usb/type", "USB"),
            ("class/power_supply/usb/online", "0"),
            ("class/backlight/panel/bl_power", "4"),
            ("class/backlight/panel/brightness", "120"),
            ("class/input/event0/device/properties", "2"),
            ("class/input/event0/device/capabilities/key", "400 0 0 0 0 0"),
            ("class/input/event0/device/capabilities/abs", "260800000000003"),
        ];
        dozed_sys::fuzz::tree(&files, |sysfs| {
            let survey = InputReport::of_tree(sysfs, &Config::default());
            assert!(survey.power.percent.is_none_or(|percent| percent <= 100), "{}", survey.json());
            for reading in [&survey.power.reading, &survey.screen] {
                assert!(reading.on || reading.problem.is_none(), "a doubt restricts: {reading:?}");
            }
            !survey.power.reading.on && !survey.screen.on
        });
    }
}
