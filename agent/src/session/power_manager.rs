//! Holds the desktop's automatic suspend off while the agent asks for that, and darkens its screen.

use std::time::Duration;

use tokio::time::sleep;

use super::bus::Caller;
use super::link::Agent;
use super::traffic::{Event, Events};
use super::{gsd_power, warn};
use crate::sense::power_managers::GSD_POWER;

const NAME: &str = "org.gnome.SettingsDaemon.Power";
const DISPLAY_CONFIG: &str = "org.gnome.Mutter.DisplayConfig";
const POWER_SAVE_OFF: i32 = 3;
/// The shell and its power daemon each light the screen, one after the other.
const DARKEN_AGAIN: Duration = Duration::from_millis(300);

/// Returns once `events` has ended, with all put back.
pub async fn hold_off_when_told(bus: Caller, mut agent: Agent, mut events: Events) {
    release().await;
    let (mut daemon, mut is_held) = (find(&bus).await, false);
    loop {
        let wanted = daemon.filter(|_| agent.orders().hold_off_suspend);
        match (std::mem::replace(&mut is_held, wanted.is_some()), wanted) {
            (true, None) => release().await,
            (false, Some(pid)) => {
                if let Err(error) = gsd_power::hold_off(pid).await {
                    warn(&format!("suspend is left to the desktop: {error:#}"));
                    daemon = None;
                    continue;
                }
            }
            _ => {}
        }
        agent.report(|report| {
            (report.power_manager, report.can_darken) =
                (daemon.map(|_| GSD_POWER.to_owned()), daemon.is_some());
        });
        tokio::select! {
            () = agent.changed() => {}
            event = events.recv() => match event {
                Some(Event::Owner { name, .. }) if name == NAME => daemon = find(&bus).await,
                Some(_) => {}
                None => return release().await,
            },
        }
    }
}

pub async fn darken_when_told(bus: Caller, mut agent: Agent) {
    loop {
        if agent.orders().darken {
            let display = bus.peer(DISPLAY_CONFIG);
            let path = "/org/gnome/Mutter/DisplayConfig";
            let _ = display.set(path, DISPLAY_CONFIG, "PowerSaveMode", POWER_SAVE_OFF.into()).await;
            sleep(DARKEN_AGAIN).await;
        } else {
            agent.changed().await;
        }
    }
}

/// The daemon's PID, if it runs and can be held off.
async fn find(bus: &Caller) -> Option<u32> {
    let (pid, can_hold_off) = (bus.pid(NAME).await?, gsd_power::can_hold_off().await);
    can_hold_off.inspect_err(|error| warn(&format!("{error:#}"))).ok()?.then_some(pid)
}

async fn release() {
    gsd_power::release().await.unwrap_or_else(|error| warn(&format!("{error:#}")));
}
