//! Holds the desktop's automatic suspend off while the agent asks for that, and darkens its screen.

use std::time::Duration;

use dozed_sys::kernel::readiness::if_present;
use tokio::time::{Instant, sleep_until};

use super::bus::Caller;
use super::link::Agent;
use super::powerdevil::{self, Inhibition};
use super::traffic::{Event, Events};
use super::{gsd_power, warn};
use crate::sense::power_managers::{GSD_POWER, POWERDEVIL};

/// The shell and its power daemon each light the screen, one after the other.
const DARKEN_AGAIN: Duration = Duration::from_millis(300);
/// An urgent notification may be an internet call, of which the agent knows nothing.
const LONGEST_RING: Duration = Duration::from_secs(60);

/// One that runs and can be held off.
#[derive(Clone, PartialEq)]
enum Daemon {
    GsdPower { pid: u32 },
    PowerDevil { owner: String },
}

enum Held {
    BySettings,
    ByInhibition(Inhibition),
}

/// Returns once `events` has ended, with all put back.
pub async fn hold_off_when_told(bus: Caller, mut agent: Agent, mut events: Events) {
    // The last helper may have been killed.
    Held::BySettings.release().await;
    let mut is_first_answer = true;
    let (mut daemon, mut held, mut is_ending) = (Daemon::find(&bus).await, None::<(Daemon, Held)>, false);
    loop {
        let wanted = daemon.clone().filter(|_| agent.orders().hold_off_suspend && !is_ending);
        let mut has_ended = agent.is_there() && std::mem::take(&mut is_first_answer) && wanted.is_none();
        if let Some((_, held)) = held.take_if(|(daemon, _)| wanted.as_ref() != Some(daemon)) {
            held.release().await;
            has_ended = true;
        }
        if has_ended && (agent.orders().unattended || !agent.is_there()) {
            powerdevil::restart_idle_timers(&bus).await;
        }
        if let Some(wanted) = wanted.filter(|_| held.is_none()) {
            match wanted.hold_off(&bus).await {
                Ok(means) => held = Some((wanted, means)),
                Err(error) => {
                    warn(&format!("suspend is left to the desktop: {error:#}"));
                    Held::BySettings.release().await;
                    daemon = None;
                }
            }
        } else if is_ending {
            return;
        }
        agent.report(|report| report.power_manager = daemon.as_ref().map(|daemon| daemon.name().to_owned()));
        tokio::select! {
            () = agent.changed() => {}
            event = events.recv() => match event {
                Some(Event::Owner { name, .. }) if [gsd_power::NAME, powerdevil::NAME].contains(&&*name) => {
                    daemon = Daemon::find(&bus).await;
                }
                Some(_) => {}
                None => is_ending = true,
            },
        }
    }
}

pub async fn darken_when_told(bus: Caller, mut agent: Agent, mut events: Events) {
    let (mut has_darkened, mut ring_ends) = (false, Instant::now());
    loop {
        let (orders, rings) = (agent.orders(), Instant::now() < ring_ends);
        if (orders.light || rings) && std::mem::take(&mut has_darkened) {
            gsd_power::undo_darkening(&bus).await;
        }
        if orders.darken && !rings {
            match agent.reported().power_manager.as_deref() {
                Some(POWERDEVIL) => powerdevil::darken(&bus).await,
                _ => gsd_power::darken(&bus).await,
            }
            has_darkened = true;
        }
        let again = orders.darken.then(|| Instant::now() + DARKEN_AGAIN);
        loop {
            tokio::select! {
                () = agent.changed() => if again.is_none() || !agent.orders().darken { break },
                () = if_present(again.map(sleep_until)) => break,
                event = events.recv() => match event {
                    Some(Event::Posted { is_urgent: true, .. }) => break ring_ends = Instant::now() + LONGEST_RING,
                    Some(_) => {}
                    None => return,
                },
            }
        }
    }
}

impl Daemon {
    async fn find(bus: &Caller) -> Option<Self> {
        if let Some(owner) = bus.owner(powerdevil::NAME).await {
            return Some(Self::PowerDevil { owner });
        }
        let (pid, can_hold_off) = (bus.pid(gsd_power::NAME).await?, gsd_power::can_hold_off().await);
        can_hold_off.inspect_err(|error| warn(&format!("{error:#}"))).ok()?.then_some(Self::GsdPower { pid })
    }

    fn name(&self) -> &'static str {
        match self {
            Self::GsdPower { .. } => GSD_POWER,
            Self::PowerDevil { .. } => POWERDEVIL,
        }
    }

    async fn hold_off(&self, bus: &Caller) -> anyhow::Result<Held> {
        Ok(match self {
            Self::GsdPower { pid } => gsd_power::hold_off(*pid).await.map(|()| Held::BySettings)?,
            Self::PowerDevil { owner } => Held::ByInhibition(Inhibition::add(bus.peer(owner)).await?),
        })
    }
}

impl Held {
    async fn release(self) {
        match self {
            Self::BySettings => {
                gsd_power::release().await.unwrap_or_else(|error| warn(&format!("{error:#}")))
            }
            Self::ByInhibition(inhibition) => inhibition.release().await,
        }
    }
}
