//! The state that anyone may read, and the signal that tells of its changes.

use jiff::Timestamp;
use serde::Serialize;
use serde_json::json;
use tokio::sync::watch;
use zbus::Connection;

use super::caller::{self, Relayed};
use super::values::{Dictionary, dictionary};
use crate::paths::Paths;
use crate::protocol::client::Transport;
use crate::protocol::relay::{Authority, Caller};
use crate::protocol::standing::keep_told;
use crate::protocol::{BUS_NAME, BUS_OBJECT, Request, Status};

pub const PROPERTIES: &str = "org.freedesktop.DBus.Properties";
/// The agent gives times from now, so two readings of one differ a little.
const JITTER_MS: u64 = 2000;
const NOBODY: u32 = 65534;

/// Times are in milliseconds since 1970, and zero is none.
#[derive(Clone, Default, PartialEq, Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct Properties {
    running: bool,
    enforcing: bool,
    phase: String,
    paused_until: i64,
    next_alarm_clock: i64,
    alarm_clock_problem: String,
    pub revision: u64,
}

impl Properties {
    pub fn all(&self) -> Dictionary {
        dictionary(json!(self))
    }

    fn after(&self, status: Option<Status>) -> Self {
        let Some(status) = status else { return Self { phase: "normal".into(), ..Self::default() } };
        let time = |from_now: Option<u64>, known: i64| {
            let time = from_now.map_or(0, |ms| Timestamp::now().as_millisecond().saturating_add_unsigned(ms));
            if time.abs_diff(known) < JITTER_MS { known } else { time }
        };
        Self {
            running: true,
            enforcing: status.enforcing == Some(true),
            phase: status.phase,
            paused_until: time(status.pause_ends_in_ms, self.paused_until),
            next_alarm_clock: time(status.inputs.known_alarm_clock_in_ms, self.next_alarm_clock),
            alarm_clock_problem: status.inputs.alarm_clock_problem.unwrap_or_default(),
            revision: status.revision,
        }
    }
}

/// Returns once it has the first values.
pub async fn follow(bus: Connection, paths: &Paths) -> watch::Receiver<Properties> {
    let ((unchanging, request), (heard, mut news)) = (watch::channel(()), watch::channel(None));
    tokio::spawn(keep_told(paths.socket(), request, |()| Some(Request::WatchStatus), |_| Some(()), heard));
    let (sender, properties) = watch::channel(Properties::default().after(status(paths).await));
    let paths = paths.clone();
    tokio::spawn(async move {
        // The request stands for as long as this does.
        let _unchanging = unchanging;
        while news.changed().await.is_ok() {
            let status = status(&paths).await;
            let new = sender.borrow().after(status);
            let (old, mut changed) = (sender.send_replace(new.clone()).all(), new.all());
            changed.retain(|name, value| old.get(name) != Some(value));
            if !changed.is_empty() {
                let signal = (BUS_NAME, changed, Vec::<&str>::new());
                let _ =
                    bus.emit_signal(None::<&str>, BUS_OBJECT, PROPERTIES, "PropertiesChanged", &signal).await;
            }
        }
    });
    properties
}

/// Everybody hears the signal, so this is what a user with no apps would be told.
async fn status(paths: &Paths) -> Option<Status> {
    let caller =
        Caller { uid: NOBODY, groups: Vec::new(), pid: 0, called_at_ms: 0, authority: Authority::Nobody };
    let mut agent = Relayed { socket: caller::socket(paths), caller };
    let ask = move || (&mut agent as &mut dyn Transport).ask(Request::Status).ok();
    tokio::task::spawn_blocking(ask).await.ok()?
}
