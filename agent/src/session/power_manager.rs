//! Holds the desktop's automatic suspend off while the agent asks for that, and darkens its screen.

use std::time::Duration;

use anyhow::{Context, Result};
use tokio::time::sleep;

use super::bus::Caller;
use super::link::Agent;
use super::traffic::{Event, Events};
use super::{gsd_power, warn};
use crate::sense::power_managers::{GSD_POWER, POWERDEVIL};

const GNOME: &str = "org.gnome.SettingsDaemon.Power";
const KDE: &str = "org.kde.Solid.PowerManagement.PolicyAgent";
const KDE_PATH: &str = "/org/kde/Solid/PowerManagement/PolicyAgent";
/// PowerDevil's policy that covers suspend, and not the screen.
const INTERRUPT_SESSION: u32 = 1;
const DISPLAY_CONFIG: &str = "org.gnome.Mutter.DisplayConfig";
const POWER_SAVE_OFF: i32 = 3;
/// The shell and its power daemon each light the screen, one after the other.
const DARKEN_AGAIN: Duration = Duration::from_millis(300);

#[derive(Clone, Debug, PartialEq)]
enum Manager {
    Gnome { pid: u32 },
    Kde { owner: String },
}

/// Returns once `events` has ended, with all put back.
pub async fn hold_off_when_told(bus: Caller, mut agent: Agent, mut events: Events) {
    gsd_power::release().await.unwrap_or_else(|error| warn(&format!("{error:#}")));
    let (mut manager, mut held) = (find(&bus).await, None);
    loop {
        let wanted = manager.clone().filter(|_| agent.orders().hold_off_suspend);
        if let Some((manager, cookie)) = held.take_if(|(manager, _)| Some(&*manager) != wanted.as_ref()) {
            release(&bus, &manager, cookie).await;
        }
        if let Some(wanted) = wanted.filter(|_| held.is_none()) {
            match hold_off(&bus, &wanted).await {
                Ok(cookie) => held = Some((wanted, cookie)),
                Err(error) => {
                    warn(&format!("suspend is left to the desktop: {error:#}"));
                    release(&bus, &wanted, 0).await;
                    manager = None;
                }
            }
        }
        agent.report(|report| {
            report.power_manager = manager.as_ref().map(|manager| manager.process().to_owned());
            report.can_darken = matches!(manager, Some(Manager::Gnome { .. }));
        });
        tokio::select! {
            () = agent.changed() => {}
            event = events.recv() => match event {
                Some(Event::Owner { name, .. }) if [GNOME, KDE].contains(&name.as_str()) => manager = find(&bus).await,
                Some(_) => {}
                None => break,
            },
        }
    }
    if let Some((manager, cookie)) = held {
        release(&bus, &manager, cookie).await;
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

impl Manager {
    fn process(&self) -> &'static str {
        match self {
            Self::Gnome { .. } => GSD_POWER,
            Self::Kde { .. } => POWERDEVIL,
        }
    }
}

async fn find(bus: &Caller) -> Option<Manager> {
    let Some(pid) = bus.pid(GNOME).await else { return Some(Manager::Kde { owner: bus.owner(KDE).await? }) };
    let can_hold_off = gsd_power::can_hold_off().await;
    can_hold_off.inspect_err(|error| warn(&format!("{error:#}"))).ok()?.then_some(Manager::Gnome { pid })
}

/// Gives PowerDevil's cookie.
async fn hold_off(bus: &Caller, manager: &Manager) -> Result<u32> {
    match manager {
        Manager::Gnome { pid } => gsd_power::hold_off(*pid).await.map(|()| 0),
        Manager::Kde { owner } => {
            let inhibition = (INTERRUPT_SESSION, "dozed", "dozed suspends the device");
            let reply = bus.peer(owner).call(KDE_PATH, KDE, "AddInhibition", &inhibition).await;
            reply.and_then(|reply| reply.body().deserialize()).context("PowerDevil refuses")
        }
    }
}

async fn release(bus: &Caller, manager: &Manager, cookie: u32) {
    match manager {
        Manager::Gnome { .. } => {
            gsd_power::release().await.unwrap_or_else(|error| warn(&format!("{error:#}")))
        }
        // One that has ended has forgotten it.
        Manager::Kde { owner } => _ = bus.peer(owner).call(KDE_PATH, KDE, "ReleaseInhibition", &cookie).await,
    }
}
