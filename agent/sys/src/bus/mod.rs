//! The system bus, and the services on it that are inputs: GeoClue, the modems' daemons and the power profiles.
//!
//! Each client has a task and a connection of its own, so the main loop never waits for D-Bus and a
//! service that hangs holds up no other.

mod connection;
mod location;
mod modem;
mod power_profile;
mod sensor_proxy;
mod service;
mod socket;
mod worker;

pub use connection::{BUS, BUS_PATH, Bus, Signal, next_message};
pub use location::{Located, Locator, NAME as GEOCLUE, location_is_in_use};
pub use modem::{Call, MODEM_MANAGER, Message, ModemReturns, Modems, modem_paths, unless_gone};
pub use power_profile::PowerProfile;
pub use sensor_proxy::sensor_proxy_has_accelerometer;
pub use service::Service;
pub use socket::Retry;
pub use worker::Worker;

/// A build without it finds no service on the bus, and links none of their clients.
pub const IS_BUILT: bool = cfg!(feature = "dbus");
