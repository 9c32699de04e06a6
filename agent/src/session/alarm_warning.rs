//! Tells the user of an alarm that will not wake the device, for as long as that is so.

use std::time::{Duration, SystemTime};

use tokio::time::timeout;

use super::bus::Caller;
use super::link::Agent;
use super::notice::{self, Notice};
use crate::words::millis;

/// An agent that restarts is back before this.
const SETTLE: Duration = Duration::from_secs(5);
const NO_AGENT: &str = "dozed is not running; run `sudo systemctl start dozed`";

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
            notice::close(&bus, id).await;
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
    let body = format!("Nothing will wake this device for it, because {cause}.");
    Notice { icon: "alarm-symbolic", title: "Your alarm may not ring", body: &body, buttons: &[] }
        .post(bus)
        .await
}
