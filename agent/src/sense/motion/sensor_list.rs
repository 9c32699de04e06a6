//! The accelerometers that are there, and which of them work.

use dozed_sys::blocking::BlockingTask;
use tracing::{info, warn};

use super::devices::Device;
use super::reads::Finding;

pub const NO_SENSOR: &str = "there is no IIO accelerometer with three axes";
pub const HANGS: &str = "it does not answer";

enum Health {
    Untried,
    Works,
    /// With whether it is to be tried again now.
    Faulty(String, bool),
    /// It gets no second thread while the first one waits.
    Hung(BlockingTask<Result<Finding, String>>),
}

/// The best first.
#[derive(Default)]
pub struct SensorList(Vec<(Device, Health)>);

impl SensorList {
    /// Takes a new list, and has the faulty ones tried again.
    pub fn update(&mut self, found: Vec<Device>) {
        let mut known = std::mem::take(&mut self.0);
        for device in found {
            let health =
                match known.iter().position(|(old, _)| *old == device).map(|old| known.swap_remove(old).1) {
                    Some(Health::Faulty(cause, _)) => Health::Faulty(cause, true),
                    Some(Health::Hung(task)) if task.take().is_some() => Health::Faulty(HANGS.into(), true),
                    health => health.unwrap_or(Health::Untried),
                };
            self.0.push((device, health));
        }
    }

    /// One that has not been tried yet is taken to work, so that nothing is sampled while the device is in use.
    pub fn in_use(&self) -> Result<&Device, String> {
        let usable = self.0.iter().find(|(_, health)| matches!(health, Health::Untried | Health::Works));
        match (usable, self.0.first()) {
            (Some((device, _)), _) => Ok(device),
            (_, Some((device, Health::Faulty(cause, _)))) => Err(format!("{device}: {cause}")),
            (_, Some((device, _))) => Err(format!("{device}: {HANGS}")),
            (_, None) => Err(NO_SENSOR.into()),
        }
    }

    /// The one that must be tried before it is known whether any works.
    pub fn next_to_try(&self) -> Option<&Device> {
        let first = |wanted: fn(&Health) -> bool| self.0.iter().find(|(_, health)| wanted(health));
        match first(|health| matches!(health, Health::Untried | Health::Works)) {
            Some((_, Health::Works)) => None,
            untried => untried.or_else(|| first(|health| matches!(health, Health::Faulty(_, true)))),
        }
        .map(|(device, _)| device)
    }

    pub fn worked(&mut self, device: &Device) {
        if !matches!(self.replace(device, Health::Works), Some(Health::Works) | None) {
            info!("motion is read from {device}");
        }
    }

    pub fn failed(&mut self, device: &Device, cause: String) {
        self.demote(device, &cause.clone(), Health::Faulty(cause, false));
    }

    pub fn hung(&mut self, device: &Device, task: BlockingTask<Result<Finding, String>>) {
        self.demote(device, HANGS, Health::Hung(task));
    }

    fn demote(&mut self, device: &Device, cause: &str, health: Health) {
        if let Some(Health::Untried | Health::Works) = self.replace(device, health) {
            warn!("motion cannot be read from {device}: {cause}");
        }
    }

    fn replace(&mut self, device: &Device, health: Health) -> Option<Health> {
        self.0.iter_mut().find(|(known, _)| known == device).map(|(_, old)| std::mem::replace(old, health))
    }
}
