//! Makes the daemons match what is wanted: at each change, and seldom after it, since they restart and
//! stations connect.

use std::time::Duration;

use anyhow::Result;
use dozed_policy::BootTime;
use dozed_sys::bus::location_is_in_use;
use dozed_sys::kernel::clock;
use tokio::sync::watch;
use tokio::time::sleep;
use tracing::{info, warn};

use super::journal::{Change, Journal};
use super::setting::{Daemons, Setting, in_time};
use super::{control_socket, has_wifi, network_manager, supplicant_bus};
use crate::sense::ROUND;

/// Two rounds that are further apart had a sleep between them.
const UNBROKEN: Duration = ROUND.saturating_add(Duration::from_secs(2));
/// Soon enough for a station to connect within the shortest window.
const RESUME_RETRY: Duration = Duration::from_secs(5);

pub async fn run(mut journal: Journal, mut wanted: watch::Receiver<bool>) {
    let mut searching = Searching::default();
    let mut logged = None;
    let mut retry = RESUME_RETRY;
    loop {
        let paused = *wanted.borrow_and_update();
        let outcome = if paused {
            pause(&mut journal, &mut searching)
                .await
                .map_err(|cause| format!("cannot pause Wi-Fi scans: {cause:#}"))
        } else {
            resume(&mut journal).await.map_err(|cause| format!("cannot resume Wi-Fi scans yet: {cause:#}"))
        };
        let fault = outcome.err();
        if let Some(fault) = fault.as_ref().filter(|_| fault != logged) {
            warn!("{fault}");
        }
        logged = fault;
        let next_round = if paused { ROUND } else { std::mem::replace(&mut retry, ROUND) };
        tokio::select! {
            () = sleep(next_round), if (paused && has_wifi()) || !journal.changes().is_empty() => {}
            changed = wanted.changed() => {
                if changed.is_err() {
                    return;
                }
                (searching, retry) = (Searching::default(), RESUME_RETRY);
                if *wanted.borrow() {
                    tokio::spawn(tell_of_locating());
                }
            }
        }
    }
}

/// Only a client itself can stop its use of GeoClue.
async fn tell_of_locating() {
    if matches!(location_is_in_use().await, Ok(true)) {
        info!("an app keeps GeoClue locating in deep idle; close it, or turn location off, to stop that");
    }
}

/// Every step is tried, whatever became of the others.
async fn pause(journal: &mut Journal, searching: &mut Searching) -> Result<()> {
    if !has_wifi() {
        return Ok(());
    }
    let daemons = Daemons::default();
    let mut found = Vec::new();
    let mut reached = Vec::new();
    for socket in control_socket::all() {
        let settings = in_time("wpa_supplicant", control_socket::settings(&socket)).await;
        if !settings.as_ref().is_ok_and(Vec::is_empty) {
            reached.extend(socket.file_name().map(|name| name.to_string_lossy().into_owned()));
        }
        found.push(settings);
    }
    found.push(in_time("wpa_supplicant", supplicant_bus::settings(&daemons, &reached)).await);
    let devices = in_time("NetworkManager", network_manager::searching(&daemons)).await;
    found.push(devices.map(|devices| searching.in_vain(devices, clock::now())));

    let mut outcome = Ok(());
    for settings in found {
        for setting in settings.as_deref().unwrap_or_default() {
            outcome = outcome.and(change(setting, journal, &daemons).await);
        }
        outcome = outcome.and(settings.map(drop));
    }
    outcome
}

async fn change(setting: &Setting, journal: &mut Journal, daemons: &Daemons) -> Result<()> {
    let Some(old) = setting.read(daemons).await?.filter(|old| old != setting.when_paused()) else {
        return Ok(());
    };
    journal.add(Change { setting: setting.clone(), old })?;
    setting.write(daemons, setting.when_paused()).await
}

/// What cannot be put back stays in the journal.
pub async fn resume(journal: &mut Journal) -> Result<()> {
    let daemons = Daemons::default();
    let mut outcome = Ok(());
    let changes = journal.changes().to_vec();
    for change in changes.iter().rev() {
        outcome = outcome.and(undo(change, &daemons).await.map(|()| journal.remove(&change.setting)));
    }
    outcome
}

/// A setting that somebody else has changed since is left to them.
async fn undo(Change { setting, old }: &Change, daemons: &Daemons) -> Result<()> {
    if !setting.reads_back() || setting.read(daemons).await?.as_deref() == Some(setting.when_paused()) {
        setting.write(daemons, old).await?;
    }
    Ok(())
}

/// NetworkManager's devices that had no connection in the last round.
#[derive(Default)]
struct Searching {
    devices: Vec<Setting>,
    seen: BootTime,
}

impl Searching {
    /// Those that have had none for a whole round awake. After a resume a device lacks one for a moment.
    fn in_vain(&mut self, mut devices: Vec<Setting>, now: BootTime) -> Vec<Setting> {
        let last = std::mem::replace(self, Self { devices: devices.clone(), seen: now });
        devices.retain(|device| now.since(last.seen) <= UNBROKEN && last.devices.contains(device));
        devices
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_gets_a_whole_round_awake_to_connect() {
        let devices = vec![Setting::Managed { interface: "wlan0".into() }];
        let mut searching = Searching::default();
        let mut given_up_at =
            |seconds| searching.in_vain(devices.clone(), BootTime::after_boot(Duration::from_secs(seconds)));
        assert!(given_up_at(10).is_empty());
        assert!(given_up_at(900).is_empty(), "the device has slept in between");
        assert_eq!(given_up_at(930), devices);
    }
}
