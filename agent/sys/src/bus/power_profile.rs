//! Whether the power-saver profile is active, from power-profiles-daemon or a stand-in for it.

use tokio::sync::mpsc::UnboundedSender;
use tracing::debug;

use super::worker::{self, Worker};
use super::{Bus, Retry};

/// The name, which is also the interface, and the path. Releases before 0.20 have only the second.
const SERVICES: [(&str, &str); 2] = [
    ("org.freedesktop.UPower.PowerProfiles", "/org/freedesktop/UPower/PowerProfiles"),
    ("net.hadess.PowerProfiles", "/net/hadess/PowerProfiles"),
];

#[derive(Default)]
pub struct PowerProfile {
    readings: Option<Worker<bool>>,
    is_saving: bool,
}

impl PowerProfile {
    pub fn follow(&mut self, on: bool) {
        if !on {
            *self = Self::default();
        } else if self.readings.is_none() {
            self.readings = Worker::on_bus(run);
        }
    }

    /// Cancel-safe. Returns when `is_saving` has changed.
    pub async fn changed(&mut self) {
        while worker::next_of(&mut self.readings).await == self.is_saving {}
        self.is_saving = !self.is_saving;
    }

    pub fn is_saving(&self) -> bool {
        self.is_saving
    }
}

async fn run(readings: UnboundedSender<bool>) {
    let mut retry = Retry::default();
    loop {
        match read_at_each_signal(&readings).await {
            Ok(()) => retry = Retry::default(),
            Err(error) => debug!("no system bus for the power profile: {error:#}"),
        }
        let _ = readings.send(false);
        retry.wait().await;
    }
}

/// Returns when the bus has gone.
async fn read_at_each_signal(readings: &UnboundedSender<bool>) -> anyhow::Result<()> {
    let mut bus = Bus::connect().await?;
    for (name, _) in SERVICES {
        bus.follow(name, &["member='PropertiesChanged'"]).await?;
    }
    loop {
        let _ = readings.send(is_saving(&bus).await);
        if bus.next().await.is_none() {
            return Ok(());
        }
    }
}

async fn is_saving(bus: &Bus) -> bool {
    for (name, path) in SERVICES {
        let Some(service) = bus.service(name) else { continue };
        match service.get(path, name, "ActiveProfile").await.and_then(String::try_from) {
            Ok(profile) if profile == "power-saver" => return true,
            Ok(_) => {}
            Err(error) => debug!("{name} does not tell its profile: {error}"),
        }
    }
    false
}
