//! The settings that make a station or a satellite receiver scan, and the daemons that hold them.
//!
//! None of them ends a connection or keeps one from being made. wpa_supplicant's external radio work
//! would stop every scan, but it also stops connecting, and leaves the radio stuck if the interface goes down.

use std::future::ready;
use std::path::PathBuf;
use std::pin::Pin;
use std::time::Duration;

use anyhow::{Context, Result};
use dozed_policy::PausedScans;
use dozed_sys::bus::{Bus, GEOCLUE, MODEM_MANAGER, Service};
use serde::{Deserialize, Serialize};
use tokio::sync::OnceCell;
use tokio::time::timeout;

use super::{control_socket, iwd, network_manager, receiver, supplicant_bus};
use crate::features;

const ANSWER_LIMIT: Duration = Duration::from_secs(3);

/// A setting of one interface of wpa_supplicant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Parameter {
    /// A module that sets the scan interval anew after each scan, so it must go first.
    Autoscan,
    /// Seconds between the scans of a station that has no connection.
    ScanInterval,
    /// The scans for roaming while connected to this network. The value is as in the configuration file.
    Bgscan(String),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Setting {
    Socket {
        path: PathBuf,
        #[serde(rename = "knob")]
        parameter: Parameter,
    },
    Bus {
        path: String,
        #[serde(rename = "knob")]
        parameter: Parameter,
    },
    /// Whether NetworkManager manages a device.
    Managed { interface: String },
    /// Whether iwd has a device powered on.
    Powered { interface: String },
    /// The sources of location for which ModemManager runs a modem's satellite receiver.
    Receiver { modem: String },
}

impl Setting {
    pub fn when_paused(&self) -> &'static str {
        match self {
            Self::Socket { parameter, .. } | Self::Bus { parameter, .. } => match parameter {
                Parameter::Autoscan => "",
                // Android's longest idle period.
                Parameter::ScanInterval => "21600",
                Parameter::Bgscan(_) => "\"\"",
            },
            Self::Managed { .. } | Self::Powered { .. } => "false",
            Self::Receiver { .. } => "0",
        }
    }

    pub fn is_among(&self, paused: PausedScans) -> bool {
        if matches!(self, Self::Receiver { .. }) { paused.satellites } else { paused.wifi }
    }

    /// Whether a reading tells that the agent's change still stands.
    pub fn reads_back(&self) -> bool {
        !matches!(self, Self::Socket { parameter: Parameter::ScanInterval, .. } | Self::Managed { .. })
    }

    /// `None` if it is gone, or could not be put back once changed.
    pub async fn read(&self, daemons: &Daemons) -> Result<Option<String>> {
        let daemon = self.daemon();
        match self {
            Self::Socket { path, parameter } => in_time(daemon, control_socket::read(path, parameter)).await,
            Self::Bus { path, parameter } => {
                over_bus(daemon, supplicant_bus::read(daemons, path, parameter)).await
            }
            Self::Managed { .. } => Ok(Some("true".to_owned())),
            Self::Powered { interface } => {
                Ok(over_bus(daemon, iwd::is_powered(daemons, interface)).await?.map(|on| on.to_string()))
            }
            Self::Receiver { modem } => {
                Ok(over_bus(daemon, receiver::sources(daemons, modem)).await?.map(|bits| bits.to_string()))
            }
        }
    }

    /// Succeeds if it is gone.
    pub async fn write(&self, daemons: &Daemons, value: &str) -> Result<()> {
        let daemon = self.daemon();
        match self {
            Self::Socket { path, parameter } => {
                in_time(daemon, control_socket::write(path, parameter, value)).await
            }
            Self::Bus { path, parameter } => {
                over_bus(daemon, supplicant_bus::write(daemons, path, parameter, value)).await
            }
            Self::Managed { interface } => {
                over_bus(daemon, network_manager::manage(daemons, interface, value.parse()?)).await
            }
            Self::Powered { interface } => {
                over_bus(daemon, iwd::power(daemons, interface, value.parse()?)).await
            }
            Self::Receiver { modem } => {
                over_bus(daemon, receiver::set_sources(daemons, modem, value.parse()?)).await
            }
        }
    }

    fn daemon(&self) -> &'static str {
        match self {
            Self::Socket { .. } | Self::Bus { .. } => "wpa_supplicant",
            Self::Managed { .. } => "NetworkManager",
            Self::Powered { .. } => "iwd",
            Self::Receiver { .. } => "ModemManager or GeoClue",
        }
    }
}

pub async fn in_time<T>(daemon: &str, talk: impl Future<Output = Result<T>>) -> Result<T> {
    timeout(ANSWER_LIMIT, talk).await.ok().with_context(|| format!("{daemon} does not answer"))?
}

/// Talks to a daemon on the bus, which a build without D-Bus does not find. The box keeps `talk` out of such a build.
pub fn over_bus<'a, T, F>(daemon: &'a str, talk: F) -> Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>
where
    T: Default + Send + 'a,
    F: Future<Output = Result<T>> + Send + 'a,
{
    if features::DBUS { Box::pin(in_time(daemon, talk)) } else { Box::pin(ready(Ok(T::default()))) }
}

/// Connects to the system bus when first asked, and starts no service.
#[derive(Default)]
pub struct Daemons(OnceCell<Option<Bus>>);

impl Daemons {
    /// `None` unless it runs.
    pub async fn on_bus(&self, name: &str) -> Result<Option<Service>> {
        let connect = async || {
            if !Bus::exists() {
                return Ok(None);
            }
            let mut bus = Bus::connect().await?;
            for name in [supplicant_bus::NAME, network_manager::NAME, iwd::NAME, MODEM_MANAGER, GEOCLUE] {
                bus.follow(name, &[]).await?;
            }
            anyhow::Ok(Some(bus))
        };
        let bus = self.0.get_or_try_init(connect).await.context("cannot reach the system bus")?;
        Ok(bus.as_ref().and_then(|bus| bus.service(name)))
    }
}

/// `None` if the service answers that it has no such thing.
pub fn unless_gone<T>(outcome: zbus::Result<T>) -> zbus::Result<Option<T>> {
    use zbus::fdo::Error::{UnknownInterface, UnknownMethod, UnknownObject};
    match outcome {
        Err(zbus::Error::FDO(error))
            if matches!(*error, UnknownObject(_) | UnknownInterface(_) | UnknownMethod(_)) =>
        {
            Ok(None)
        }
        Err(zbus::Error::MethodError(name, ..)) if name.ends_with(".UnknownDevice") => Ok(None),
        outcome => outcome.map(Some),
    }
}
