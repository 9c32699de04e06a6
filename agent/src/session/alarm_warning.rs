//! Tells the user of an alarm that will not wake the device, for as long as that is so.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use tokio::time::timeout;
use zbus::Variant;

use super::bus::Caller;
use super::link::Agent;
use crate::words::millis;

const NAME: &str = "org.freedesktop.Notifications";
const PATH: &str = "/org/freedesktop/Notifications";
/// An agent that restarts is back before this.
const SETTLE: Duration = Duration::from_secs(5);
const NO_AGENT: &str = "dozed is not running; run `sudo systemctl start dozed`";
/// It stays until it is dismissed.
const NO_TIMEOUT: i32 = 0;

pub async fn warn_of_problems(bus: Caller, mut agent: Agent) {
    let (mut told, mut notification) = (None, None);
    loop {
        let found = problem(&agent);
        if found == told {
            agent.changed_or_reported().await;
            continue;
        }
        let passes = async {
            while problem(&agent) == found {
                agent.changed_or_reported().await;
            }
        };
        if timeout(SETTLE, passes).await.is_ok() {
            continue;
        }
        if let Some(id) = notification.take() {
            let _ = bus.peer(NAME).call(PATH, NAME, "CloseNotification", &id).await;
        }
        if let Some((_, cause)) = &found {
            notification = post(&bus, cause).await;
            // At login the helper is there before the shell.
            if notification.is_none() {
                agent.changed_or_reported().await;
                continue;
            }
        }
        told = found;
    }
}

/// With the alarm's time, since each new alarm is worth a warning.
fn problem(agent: &Agent) -> Option<(u64, String)> {
    let now = millis(SystemTime::UNIX_EPOCH.elapsed().ok()?);
    let alarms = agent.reported().clocks.into_iter().flat_map(|clock| clock.alarms);
    let next = alarms.map(|alarm| alarm.at_ms).filter(|&at| at > now).min()?;
    Some((next, if agent.is_there() { agent.orders().alarm_problem? } else { NO_AGENT.to_owned() }))
}

async fn post(bus: &Caller, cause: &str) -> Option<u32> {
    let (no_actions, no_hints): (Vec<&str>, HashMap<&str, Variant>) = Default::default();
    let (title, text) =
        ("Your alarm may not ring", format!("Nothing will wake this device for it, because {cause}."));
    let notification = ("dozed", 0_u32, "alarm-symbolic", title, text, no_actions, no_hints, NO_TIMEOUT);
    bus.peer(NAME).call(PATH, NAME, "Notify", &notification).await.ok()?.body().deserialize().ok()
}
