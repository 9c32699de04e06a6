//! A modem's satellite receiver, through ModemManager, which does not count who wants it.
//!
//! It is touched only while GeoClue is in use. One that runs otherwise was started by the system or by hand.
//! And once GeoClue's clients have left, nobody would stop a receiver that the agent started again.

use anyhow::Result;
use dozed_sys::bus::{GEOCLUE, MODEM_MANAGER, Service, location_is_in_use, modem_paths, unless_gone};

use super::setting::{Daemons, Setting};

const LOCATION: &str = "org.freedesktop.ModemManager1.Modem.Location";

/// Bits of `MMModemLocationSource`: raw and NMEA fixes, and the two kinds of assistance, which need one of them.
const SATELLITES: u32 = 1 << 1 | 1 << 2 | 1 << 5 | 1 << 6;
/// The receiver runs for a program that reads its port, such as gpsd.
const UNMANAGED: u32 = 1 << 4;

pub async fn is_wanted(daemons: &Daemons) -> Result<bool> {
    let Some(geoclue) = daemons.on_bus(GEOCLUE).await? else { return Ok(false) };
    Ok(location_is_in_use(&geoclue).await?)
}

pub async fn running(daemons: &Daemons) -> Result<Vec<Setting>> {
    let mut running = Vec::new();
    if let Some(manager) = daemons.on_bus(MODEM_MANAGER).await?
        && is_wanted(daemons).await?
    {
        for modem in modem_paths(&manager).await? {
            if enabled(&manager, &modem)
                .await?
                .is_some_and(|all| all & SATELLITES != 0 && all & UNMANAGED == 0)
            {
                running.push(Setting::Receiver { modem });
            }
        }
    }
    Ok(running)
}

/// Those that need the receiver.
pub async fn sources(daemons: &Daemons, modem: &str) -> Result<Option<u32>> {
    let Some(manager) = daemons.on_bus(MODEM_MANAGER).await? else { return Ok(None) };
    Ok(enabled(&manager, modem).await?.map(|all| all & SATELLITES))
}

/// Leaves the other sources as they are.
pub async fn set_sources(daemons: &Daemons, modem: &str, sources: u32) -> Result<()> {
    let Some(manager) = daemons.on_bus(MODEM_MANAGER).await? else { return Ok(()) };
    let Some(all) = enabled(&manager, modem).await? else { return Ok(()) };
    if sources == 0 || is_wanted(daemons).await? {
        let signals: bool = manager.get(modem, LOCATION, "SignalsLocation").await?.try_into()?;
        manager.call(modem, LOCATION, "Setup", &(all & !SATELLITES | sources, signals)).await?;
    }
    Ok(())
}

/// `None` for a modem that has gone, or that cannot locate.
async fn enabled(manager: &Service, modem: &str) -> zbus::Result<Option<u32>> {
    unless_gone(manager.get(modem, LOCATION, "Enabled").await.and_then(u32::try_from))
}
