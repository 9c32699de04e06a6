//! wpa_supplicant's D-Bus interface.

use std::collections::HashMap;

use anyhow::Result;
use dozed_sys::bus::Service;
use zbus::{OwnedObjectPath, OwnedVariant, Variant};

use super::setting::{Daemons, Parameter, Setting, unless_gone};

pub const NAME: &str = "fi.w1.wpa_supplicant1";
const PATH: &str = "/fi/w1/wpa_supplicant1";
const INTERFACE: &str = "fi.w1.wpa_supplicant1.Interface";
const NETWORK: &str = "fi.w1.wpa_supplicant1.Network";

/// Whether a wpa_supplicant runs with `-u`. This does not wait for the bus.
pub fn is_offered() -> bool {
    super::running("wpa_supplicant").flat_map(|process| process.cmdline().unwrap_or_default()).any(
        |argument| {
            // Options without a value can share a dash.
            let options = argument.strip_prefix('-').unwrap_or_default().chars();
            options.take_while(|&option| "BdKqstTuW".contains(option)).any(|option| option == 'u')
        },
    )
}

/// Of every interface but those named in `left_out`.
pub async fn settings(daemons: &Daemons, left_out: &[String]) -> Result<Vec<Setting>> {
    let Some(supplicant) = daemons.on_bus(NAME).await? else { return Ok(Vec::new()) };
    let interfaces: Vec<OwnedObjectPath> = supplicant.get(PATH, NAME, "Interfaces").await?.try_into()?;
    let mut settings = Vec::new();
    for path in interfaces {
        if left_out.contains(&supplicant.get(&path, INTERFACE, "Ifname").await?.try_into()?) {
            continue;
        }
        let network: OwnedObjectPath =
            supplicant.get(&path, INTERFACE, "CurrentNetwork").await?.try_into()?;
        let bgscan = (network.as_str() != "/").then(|| Parameter::Bgscan(network.as_str().to_owned()));
        let knobs = [Parameter::Autoscan, Parameter::ScanInterval].into_iter().chain(bgscan);
        settings.extend(knobs.map(|parameter| Setting::Bus { path: path.as_str().to_owned(), parameter }));
    }
    Ok(settings)
}

pub async fn read(daemons: &Daemons, path: &str, parameter: &Parameter) -> Result<Option<String>> {
    let Some(supplicant) = daemons.on_bus(NAME).await? else { return Ok(None) };
    Ok(unless_gone(read_from(&supplicant, path, parameter).await)?.flatten())
}

async fn read_from(supplicant: &Service, path: &str, parameter: &Parameter) -> zbus::Result<Option<String>> {
    Ok(match parameter {
        Parameter::Autoscan => Some(supplicant.get(path, INTERFACE, "Autoscan").await?.try_into()?),
        Parameter::ScanInterval => {
            Some(i32::try_from(supplicant.get(path, INTERFACE, "ScanInterval").await?)?.to_string())
        }
        // A network without one of its own is left alone, since D-Bus has no way to unset it again.
        Parameter::Bgscan(network) => {
            let mut properties: HashMap<String, OwnedVariant> =
                supplicant.get(network, NETWORK, "Properties").await?.try_into()?;
            properties.remove("bgscan").map(String::try_from).transpose()?
        }
    })
}

pub async fn write(daemons: &Daemons, path: &str, parameter: &Parameter, value: &str) -> Result<()> {
    let Some(supplicant) = daemons.on_bus(NAME).await? else { return Ok(()) };
    let outcome = match parameter {
        Parameter::Autoscan => supplicant.call(path, INTERFACE, "AutoScan", &value).await.map(drop),
        Parameter::ScanInterval => {
            supplicant.set(path, INTERFACE, "ScanInterval", value.parse::<i32>()?.into()).await
        }
        Parameter::Bgscan(network) => {
            // It gives the value in quotes, and takes it without.
            let properties = HashMap::from([("bgscan", Variant::from(value.trim_matches('"')))]);
            supplicant.set(network, NETWORK, "Properties", properties.into()).await
        }
    };
    Ok(unless_gone(outcome).map(drop)?)
}
