//! Fixes from GeoClue. Only their accuracy is asked for, so no coordinate reaches the agent.

use std::convert::Infallible;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio::sync::mpsc::UnboundedSender;
use tokio::time::timeout;
use tracing::debug;
use zbus::{Message, OwnedObjectPath, fdo};

use super::worker::{self, Worker};
use super::{Bus, Service, Signal};

pub const NAME: &str = "org.freedesktop.GeoClue2";
const MANAGER_PATH: &str = "/org/freedesktop/GeoClue2/Manager";
const MANAGER: &str = "org.freedesktop.GeoClue2.Manager";
const CLIENT: &str = "org.freedesktop.GeoClue2.Client";
const LOCATION: &str = "org.freedesktop.GeoClue2.Location";
/// The agent's section in `geoclue.conf`.
const DESKTOP_ID: &str = "dozed";

/// Accuracy levels.
const NONE: u32 = 0;
const EXACT: u32 = 8;

/// A GeoClue that has just started has yet to find its modem and Wi-Fi.
const SOURCE_LIMIT: Duration = Duration::from_secs(3);
/// GeoClue does not refuse a user who has no authorising agent: it waits for one.
const CLIENT_LIMIT: Duration = Duration::from_secs(10);

const NOT_BUILT: &str = "this build has no D-Bus (install one that has, or set location.source to off)";
const NO_BUS: &str = "cannot reach the system bus (start D-Bus, or set location.source to off)";
const NO_GEOCLUE: &str = "cannot start GeoClue (install it, or set location.source to off)";
const NO_SOURCE: &str = "GeoClue has no source (enable one in geoclue.conf, or set location.source to off)";
const NO_AGENT: &str = "GeoClue admits no client of root (run one of its agents as root)";
const REFUSED: &str =
    "GeoClue refuses access (allow `[dozed]` in geoclue.conf, and run one of its agents as root)";
const BROKEN: &str = "GeoClue does not answer as it should (see its log)";
const GONE: &str = "GeoClue has stopped (see its log)";

#[derive(Clone, Debug, PartialEq)]
pub enum Located {
    Fix {
        /// Infinite if GeoClue does not know it.
        accuracy_metres: f64,
        /// Whether the device has a receiver, and so may get a better fix by waiting.
        has_satellites: bool,
    },
    /// The cause and its remedy. Nothing follows it until the next request.
    Unavailable(String),
}

#[derive(Default)]
pub struct Locator {
    request: Option<Worker<Located>>,
}

impl Locator {
    /// GeoClue stops a client, and the receiver with it, when the client's connection closes.
    pub fn want(&mut self, wanted: bool) {
        if wanted != self.request.is_some() {
            self.request = wanted.then(|| Worker::on_bus(run).unwrap_or_else(|| Worker::spawn(refuse)));
        }
    }

    /// Cancel-safe.
    pub async fn next(&mut self) -> Located {
        worker::next_of(&mut self.request).await
    }
}

/// Whether some app has GeoClue locating. GeoClue does not say which.
pub async fn location_is_in_use(geoclue: &Service) -> zbus::Result<bool> {
    geoclue.get(MANAGER_PATH, MANAGER, "InUse").await.and_then(bool::try_from)
}

async fn refuse(results: UnboundedSender<Located>) {
    let _ = results.send(Located::Unavailable(NOT_BUILT.into()));
}

async fn run(results: UnboundedSender<Located>) {
    let Err(cause) = locate(&results).await;
    // The errors of zbus repeat their own sources.
    let told: Vec<_> = cause.chain().take(2).map(ToString::to_string).collect();
    let _ = results.send(Located::Unavailable(told.join(": ")));
}

async fn locate(results: &UnboundedSender<Located>) -> Result<Infallible> {
    let mut bus = Bus::connect().await.context(NO_BUS)?;
    // `LocationUpdated` is addressed to its client, and so needs no rule.
    let rule = format!("path='{MANAGER_PATH}',member='PropertiesChanged'");
    bus.follow(NAME, &[&rule]).await.context(NO_BUS)?;
    bus.start(NAME).await.context(NO_GEOCLUE)?;
    let geoclue = GeoClue(bus.service(NAME).context(GONE)?);

    let mut level = geoclue.available_level().await?;
    while level == NONE {
        timeout(SOURCE_LIMIT, next_signal(&mut bus)).await.ok().context(NO_SOURCE)??;
        level = geoclue.available_level().await?;
    }
    geoclue.start_client().await?;
    loop {
        let (member, message) = next_signal(&mut bus).await?;
        let level = geoclue.available_level().await?;
        if member == "LocationUpdated" {
            match geoclue.accuracy(&message).await {
                Ok(accuracy_metres) => {
                    let _ = results.send(Located::Fix { accuracy_metres, has_satellites: level == EXACT });
                }
                // A fix is withdrawn soon after the next one comes.
                Err(error) => debug!("cannot read a fix's accuracy: {error}"),
            }
        } else if level == NONE {
            bail!(NO_SOURCE);
        }
    }
}

async fn next_signal(bus: &mut Bus) -> Result<(String, Message)> {
    match bus.next().await.context(NO_BUS)? {
        Signal::OwnerChanged => bail!(GONE),
        Signal::Sent { member, message } => Ok((member, message)),
    }
}

struct GeoClue(Service);

impl GeoClue {
    async fn available_level(&self) -> Result<u32> {
        let level = self.0.get(MANAGER_PATH, MANAGER, "AvailableAccuracyLevel").await;
        level.and_then(u32::try_from).map_err(explain)
    }

    async fn start_client(&self) -> Result<()> {
        let reply = timeout(CLIENT_LIMIT, self.0.call(MANAGER_PATH, MANAGER, "GetClient", &())).await;
        let reply = reply.ok().context(NO_AGENT)?.map_err(explain)?;
        let client: OwnedObjectPath = reply.body().deserialize().map_err(explain)?;
        self.0.set(&client, CLIENT, "DesktopId", DESKTOP_ID.into()).await.map_err(explain)?;
        self.0.set(&client, CLIENT, "RequestedAccuracyLevel", EXACT.into()).await.map_err(explain)?;
        self.0.call(&client, CLIENT, "Start", &()).await.map(drop).map_err(explain)
    }

    async fn accuracy(&self, update: &Message) -> zbus::Result<f64> {
        let (_, fix): (OwnedObjectPath, OwnedObjectPath) = update.body().deserialize()?;
        let metres = f64::try_from(self.0.get(&fix, LOCATION, "Accuracy").await?)?;
        // GeoClue says -1 for unknown, which must not pass for a perfect fix.
        Ok(if metres >= 0.0 { metres } else { f64::INFINITY })
    }
}

fn explain(error: zbus::Error) -> anyhow::Error {
    let is_refusal =
        matches!(&error, zbus::Error::FDO(error) if matches!(**error, fdo::Error::AccessDenied(_)));
    anyhow::Error::new(error).context(if is_refusal { REFUSED } else { BROKEN })
}
