//! Calls to dozed on the system bus.

use gtk::prelude::*;
use gtk::{gio, glib};
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

const NAME: &str = "org.dozed.Doze1";
const OBJECT: &str = "/org/dozed/Doze1";
const PROPERTIES: &str = "org.freedesktop.DBus.Properties";
/// The user may take any time over a password.
const NO_TIMEOUT: i32 = i32::MAX;

#[derive(Debug)]
pub enum Error {
    NotInstalled,
    NotRunning,
    NoHistory,
    NotAuthorized(String),
    Other(String),
}

impl From<glib::Error> for Error {
    fn from(mut error: glib::Error) -> Self {
        let name = gio::DBusError::remote_error(&error).unwrap_or_default();
        gio::DBusError::strip_remote_error(&mut error);
        match name.rsplit('.').next().unwrap_or_default() {
            "ServiceUnknown" => Self::NotInstalled,
            "NotRunning" => Self::NotRunning,
            "NoHistory" => Self::NoHistory,
            "NotAuthorized" | "AccessDenied" => Self::NotAuthorized(error.message().into()),
            _ => Self::Other(error.message().into()),
        }
    }
}

/// `arguments` is a tuple.
pub async fn call<T: DeserializeOwned>(method: &str, arguments: impl ToVariant) -> Result<T, Error> {
    let reply = call_on(NAME, OBJECT, NAME, method, arguments.to_variant()).await?;
    let answer = reply.try_child_value(0).map_or(Json::Null, |answer| json(&answer));
    serde_json::from_value(answer).map_err(|error| Error::Other(error.to_string()))
}

pub async fn start_agent() -> Result<(), Error> {
    let (systemd, manager) = ("org.freedesktop.systemd1", "org.freedesktop.systemd1.Manager");
    let unit = ("dozed.service", "replace").to_variant();
    call_on(systemd, "/org/freedesktop/systemd1", manager, "StartUnit", unit).await.map(drop)
}

async fn call_on(
    name: &str,
    object: &str,
    interface: &str,
    method: &str,
    arguments: glib::Variant,
) -> Result<glib::Variant, Error> {
    let bus = gio::bus_get_future(gio::BusType::System).await?;
    let flags = gio::DBusCallFlags::ALLOW_INTERACTIVE_AUTHORIZATION;
    Ok(bus
        .call_future(Some(name), object, interface, method, Some(&arguments), None, flags, NO_TIMEOUT)
        .await?)
}

fn json(value: &glib::Variant) -> Json {
    let field =
        |entry: glib::Variant| Some((entry.child_value(0).str()?.to_owned(), json(&entry.child_value(1))));
    match value.type_().as_str() {
        "b" => value.get::<bool>().into(),
        "x" => value.get::<i64>().into(),
        "d" => value.get::<f64>().into(),
        "s" => value.str().into(),
        "v" => json(&value.child_value(0)),
        "a{sv}" => Json::Object(value.iter().filter_map(field).collect()),
        "av" | "aa{sv}" => value.iter().map(|element| json(&element)).collect(),
        _ => Json::Null,
    }
}

/// Calls `on_change` at each change of dozed's state, until this future is dropped.
///
/// It has a connection of its own, since dozed's service runs for as long as a watcher is on the bus.
pub async fn watch(on_change: impl Fn() + 'static) -> Result<(), Error> {
    let address = gio::dbus_address_get_for_bus_sync(gio::BusType::System, gio::Cancellable::NONE)?;
    let flags =
        gio::DBusConnectionFlags::AUTHENTICATION_CLIENT | gio::DBusConnectionFlags::MESSAGE_BUS_CONNECTION;
    let bus = ClosedOnDrop(gio::DBusConnection::for_address_future(&address, flags, None).await?);
    let (signal, plain) = (Some("PropertiesChanged"), gio::DBusSignalFlags::NONE);
    let _subscription = bus.0.subscribe_to_signal(
        Some(NAME),
        Some(PROPERTIES),
        signal,
        Some(OBJECT),
        None,
        plain,
        move |_| on_change(),
    );
    let (interface, plain) = ((NAME,).to_variant(), gio::DBusCallFlags::NONE);
    bus.0
        .call_future(Some(NAME), OBJECT, PROPERTIES, "GetAll", Some(&interface), None, plain, NO_TIMEOUT)
        .await?;
    std::future::pending().await
}

struct ClosedOnDrop(gio::DBusConnection);

impl Drop for ClosedOnDrop {
    fn drop(&mut self) {
        self.0.close(gio::Cancellable::NONE, drop);
    }
}
