//! Turns motion events on and off, off the main loop.

use dozed_sys::blocking::{self, BlockingTask};

use super::devices::{Device, IioPaths};
use super::events::{Armed, Kind};
use crate::undo::sysfs::TIMEOUT;

#[derive(Default)]
enum State {
    #[default]
    Off,
    Arming(BlockingTask<Option<Armed>>),
    On(Armed),
    /// There is no event to be had.
    Without,
    Disarming(BlockingTask<()>),
}

#[derive(Default)]
pub struct Alerts {
    state: State,
    /// What the state was made for.
    devices: Vec<Device>,
    with_jolts: bool,
}

impl Alerts {
    /// Moves towards having the events of `devices` on, and no others.
    pub fn follow(&mut self, place: &IioPaths, devices: &[Device], with_jolts: bool) {
        let is_outdated = self.devices != devices || self.with_jolts != with_jolts;
        self.state = match std::mem::take(&mut self.state) {
            State::Arming(task) => match task.take() {
                Some(armed) => armed.map_or(State::Without, State::On),
                None => State::Arming(task),
            },
            State::Disarming(task) if task.take().is_some() => State::Off,
            state => state,
        };
        self.state = match std::mem::take(&mut self.state) {
            State::On(armed) if is_outdated => {
                BlockingTask::start(|| drop(armed)).map_or(State::Off, State::Disarming)
            }
            State::Off | State::Without if devices.is_empty() => State::Off,
            State::Without if !is_outdated => State::Without,
            State::Off | State::Without => {
                (self.devices, self.with_jolts) = (devices.into(), with_jolts);
                let (place, devices) = (place.clone(), self.devices.clone());
                BlockingTask::start(move || Armed::new(&place, &devices, with_jolts))
                    .map_or(State::Without, State::Arming)
            }
            state => state,
        };
    }

    pub fn take(&mut self) -> Option<Kind> {
        if let State::On(armed) = &mut self.state { armed.take() } else { None }
    }

    /// Returns when there is something to take, or to follow up.
    pub async fn changed(&self) {
        match &self.state {
            State::Arming(task) => task.finished().await,
            State::Disarming(task) => task.finished().await,
            State::On(armed) => armed.arrived().await,
            State::Off | State::Without => std::future::pending().await,
        }
    }

    /// Puts the settings back, unless a driver hangs.
    pub fn stop(&mut self) {
        let state = std::mem::take(&mut self.state);
        blocking::within(TIMEOUT, move || match state {
            State::Arming(task) => drop(task.wait(TIMEOUT)),
            State::Disarming(task) => drop(task.wait(TIMEOUT)),
            state => drop(state),
        });
    }
}
