//! iwd reads its scan settings only as it starts, and only in developer mode can it be told to search again
//! once it has been told to stop. But a device that is powered on searches anew, so one that searches in vain is
//! powered off.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use anyhow::Result;
use dozed_sys::bus::{Bus, Service, Signal};
use tokio::time::timeout;
use zbus::{Message, OwnedObjectPath, OwnedVariant};

use super::setting::{Daemons, Setting};

pub const NAME: &str = "net.connman.iwd";
const DEVICE: &str = "net.connman.iwd.Device";
const STATION: &str = "net.connman.iwd.Station";
const STATION_CHANGED: &str = "member='PropertiesChanged',arg0='net.connman.iwd.Station'";

type Properties = HashMap<String, OwnedVariant>;

struct Device {
    path: OwnedObjectPath,
    interface: String,
    is_powered: bool,
    /// Whether it is a station that neither has a connection nor is making one.
    is_disconnected: bool,
}

/// A station that its user has disconnected looks like one that searches, and would connect again after
/// being powered on. It does not scan, so only those count that have been heard to.
#[derive(Default)]
pub struct Listener {
    bus: Option<Bus>,
    /// The paths of those that have scanned since they last had a connection.
    scanned: BTreeSet<String>,
}

impl Listener {
    /// The stations that scan and have no connection.
    pub async fn searching(&mut self, daemons: &Daemons) -> Result<Vec<Setting>> {
        let Some(iwd) = daemons.on_bus(NAME).await? else { return Ok(Vec::new()) };
        self.catch_up().await?;
        let mut devices = devices(&iwd).await?;
        devices.retain(|device| device.is_disconnected && self.scanned.contains(device.path.as_str()));
        self.scanned = devices.iter().map(|device| device.path.as_str().to_owned()).collect();
        Ok(devices.into_iter().map(|device| Setting::Powered { interface: device.interface }).collect())
    }

    async fn catch_up(&mut self) -> Result<()> {
        let Some(bus) = &mut self.bus else {
            let mut bus = Bus::connect().await?;
            bus.follow(NAME, &[STATION_CHANGED]).await?;
            self.bus = Some(bus);
            return Ok(());
        };
        while let Ok(signal) = timeout(Duration::ZERO, bus.next()).await {
            match signal {
                Some(Signal::Sent { message, .. }) => self.scanned.extend(scanner(&message)),
                Some(Signal::OwnerChanged) => self.scanned.clear(),
                None => {
                    *self = Self::default();
                    break;
                }
            }
        }
        Ok(())
    }
}

/// The path of the station whose scan begins or ends with this signal.
fn scanner(signal: &Message) -> Option<String> {
    let (_, changed, _): (String, Properties, Vec<String>) = signal.body().deserialize().ok()?;
    signal.header().path().filter(|_| changed.contains_key("Scanning")).map(|path| path.as_str().to_owned())
}

pub async fn is_powered(daemons: &Daemons, interface: &str) -> Result<Option<bool>> {
    Ok(find(daemons, interface).await?.map(|(_, device)| device.is_powered))
}

/// An iwd that has gone powers its devices on when it starts again.
pub async fn power(daemons: &Daemons, interface: &str, on: bool) -> Result<()> {
    let Some((iwd, device)) = find(daemons, interface).await? else { return Ok(()) };
    Ok(iwd.set(&device.path, DEVICE, "Powered", on.into()).await?)
}

async fn find(daemons: &Daemons, interface: &str) -> Result<Option<(Service, Device)>> {
    let Some(iwd) = daemons.on_bus(NAME).await? else { return Ok(None) };
    let device = devices(&iwd).await?.into_iter().find(|device| device.interface == interface);
    Ok(device.map(|device| (iwd, device)))
}

async fn devices(iwd: &Service) -> Result<Vec<Device>> {
    let reply = iwd.call("/", "org.freedesktop.DBus.ObjectManager", "GetManagedObjects", &()).await?;
    let objects: HashMap<OwnedObjectPath, HashMap<String, Properties>> = reply.body().deserialize()?;
    let device = |(path, mut interfaces): (_, HashMap<String, Properties>)| {
        let mut take = |interface: &str, property: &str| interfaces.get_mut(interface)?.remove(property);
        let state = take(STATION, "State").and_then(|state| String::try_from(state).ok());
        Some(Device {
            path,
            interface: take(DEVICE, "Name")?.try_into().ok()?,
            is_powered: take(DEVICE, "Powered")?.try_into().ok()?,
            is_disconnected: state.is_some_and(|state| state == "disconnected"),
        })
    };
    Ok(objects.into_iter().filter_map(device).collect())
}
