//! Makes the daemons match what is wanted: at each change, and seldom after it, since they restart and
//! stations connect.

use std::time::Duration;

use anyhow::{Context, Result};
use dozed_policy::{BootTime, PausedScans};
use dozed_sys::kernel::clock;
use tokio::sync::watch;
use tokio::time::sleep;
use tracing::{info, warn};

use super::journal::{Change, Journal};
use super::setting::{Daemons, Setting, in_time, over_bus};
use super::{control_socket, has_wifi, iwd, network_manager, receiver, supplicant_bus};
use crate::sense::ROUND;

/// Two rounds that are further apart had a sleep between them.
const UNBROKEN: Duration = ROUND.saturating_add(Duration::from_secs(2));
/// Soon enough for a station to connect within the shortest window.
const RESUME_RETRY: Duration = Duration::from_secs(5);

pub async fn run(mut journal: Journal, mut wanted: watch::Receiver<PausedScans>) {
    let mut searching = Searching::default();
    let mut iwd = iwd::Listener::default();
    let mut logged = None;
    let mut retry = RESUME_RETRY;
    loop {
        let paused = *wanted.borrow_and_update();
        let resumed = resume(&mut journal, paused).await.context("cannot resume scans yet");
        // Before Wi-Fi, since the device waits only so long for it.
        let stopped = if paused.satellites { stop_receivers(&mut journal).await } else { Ok(()) };
        let pauses_wifi = paused.wifi && has_wifi();
        let wifi =
            if pauses_wifi { pause_wifi(&mut journal, &mut searching, &mut iwd).await } else { Ok(()) };
        let next_round = if resumed.is_ok() { ROUND } else { std::mem::replace(&mut retry, ROUND) };
        let outcome = resumed
            .and(stopped.context("cannot stop the satellite receiver"))
            .and(wifi.context("cannot pause Wi-Fi scans"));
        let fault = outcome.err().map(|cause| format!("{cause:#}"));
        if let Some(fault) = fault.as_ref().filter(|_| fault != logged) {
            warn!("{fault}");
        }
        logged = fault;
        tokio::select! {
            () = sleep(next_round), if pauses_wifi || paused.satellites || !journal.changes().is_empty() => {}
            changed = wanted.changed() => {
                if changed.is_err() {
                    return;
                }
                (searching, iwd, retry) = (Searching::default(), iwd::Listener::default(), RESUME_RETRY);
                if *wanted.borrow() == (PausedScans { wifi: true, satellites: false }) {
                    tokio::spawn(tell_of_locating());
                }
            }
        }
    }
}

/// Only a client itself can stop its use of GeoClue.
async fn tell_of_locating() {
    if matches!(over_bus("GeoClue", receiver::is_wanted(&Daemons::default())).await, Ok(true)) {
        info!("an app keeps GeoClue locating in deep idle; close it, or turn location off, to stop that");
    }
}

async fn stop_receivers(journal: &mut Journal) -> Result<()> {
    let daemons = Daemons::default();
    let mut outcome = Ok(());
    for setting in over_bus("ModemManager or GeoClue", receiver::running(&daemons)).await? {
        // Whoever has started it again is allowed to run, and so may have its fixes.
        if journal.changes().iter().all(|change| change.setting != setting) {
            outcome = outcome.and(change(&setting, journal, &daemons).await);
        }
    }
    outcome
}

/// Every step is tried, whatever became of the others.
async fn pause_wifi(journal: &mut Journal, searching: &mut Searching, iwd: &mut iwd::Listener) -> Result<()> {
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
    found.push(over_bus("wpa_supplicant", supplicant_bus::settings(&daemons, &reached)).await);
    let mut devices = Vec::new();
    for unconnected in [
        over_bus("NetworkManager", network_manager::searching(&daemons)).await,
        over_bus("iwd", iwd.searching(&daemons)).await,
    ] {
        match unconnected {
            Ok(unconnected) => devices.extend(unconnected),
            failure => found.push(failure),
        }
    }
    found.push(Ok(searching.in_vain(devices, clock::now())));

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

/// Puts back all but what is to stay `paused`. What cannot be put back stays in the journal.
pub async fn resume(journal: &mut Journal, paused: PausedScans) -> Result<()> {
    let daemons = Daemons::default();
    let mut outcome = Ok(());
    let changes = journal.changes().to_vec();
    for change in changes.iter().rev().filter(|change| !change.setting.is_among(paused)) {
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

/// The devices that had no connection in the last round.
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
