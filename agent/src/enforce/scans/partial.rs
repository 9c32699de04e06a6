//! After a sleep, has wpa_supplicant look for the access point on the channel where it was.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use dozed_policy::PartialScan;
use tokio::sync::watch;
use tokio::time::sleep;
use tracing::debug;

use super::control_socket::{self, field};
use super::setting::in_time;

/// One probe may go unanswered.
const TRIES: usize = 3;
/// For one channel, on which a station may only listen for a beacon.
const SCAN_TIME: Duration = Duration::from_millis(200);
/// A scan ends a moment after it is told to.
const ABORT_TIME: Duration = Duration::from_millis(50);
const MOST_ABORTS: usize = 10;

/// A connection as it was before the sleep.
struct Station {
    socket: PathBuf,
    network: String,
    frequency: String,
}

pub async fn run(mut step: watch::Receiver<PartialScan>) {
    let mut stations = Vec::new();
    while step.changed().await.is_ok() {
        let step = *step.borrow_and_update();
        match step {
            PartialScan::No => {}
            PartialScan::NoteChannel => {
                stations.clear();
                for socket in control_socket::all() {
                    stations.extend(in_time("wpa_supplicant", Station::at(socket)).await.ok().flatten());
                }
            }
            // Only once, so that a device that has left the place loses no more time.
            PartialScan::ScanChannel => {
                for station in stations.drain(..) {
                    if let Err(cause) = station.search().await {
                        debug!("cannot shorten the search for Wi-Fi: {cause:#}");
                    }
                }
            }
        }
    }
}

impl Station {
    async fn at(socket: PathBuf) -> Result<Option<Self>> {
        let status = control_socket::ask(&socket, "STATUS").await?.unwrap_or_default();
        let connection = field(&status, "id").zip(field(&status, "freq"));
        Ok(connection.map(|(id, freq)| Self { socket, network: id.into(), frequency: freq.into() }))
    }

    async fn search(&self) -> Result<()> {
        // NetworkManager takes the network away for a sleep that it has heard of, and then searches by itself.
        if self.ask(&format!("GET_NETWORK {} disabled", self.network)).await? != "0" {
            return Ok(());
        }
        for _ in 0..TRIES {
            if !self.scan(&format!("SCAN freq={}", self.frequency)).await? {
                return Ok(());
            }
            sleep(SCAN_TIME).await;
        }
        // In place of its own, which was aborted.
        self.scan("SCAN").await.map(drop)
    }

    /// Says whether it was still searching.
    async fn scan(&self, command: &str) -> Result<bool> {
        for _ in 0..MOST_ABORTS {
            if !matches!(field(&self.ask("STATUS").await?, "wpa_state"), Some("SCANNING" | "DISCONNECTED")) {
                return Ok(false);
            } else if self.ask(command).await? != "FAIL-BUSY" {
                break;
            }
            self.ask("ABORT_SCAN").await?;
            sleep(ABORT_TIME).await;
        }
        Ok(true)
    }

    async fn ask(&self, command: &str) -> Result<String> {
        Ok(in_time("wpa_supplicant", control_socket::ask(&self.socket, command)).await?.unwrap_or_default())
    }
}
