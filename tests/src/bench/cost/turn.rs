//! Where the time of one turn goes, from the resume to the next suspend.

use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::app::protocol::{Command, Transport};
use crate::bench::trace::{self, Event, Kind};
use crate::rig::agent::{configure, enter_deep_idle};
use crate::rig::footprint::cpu_time;
use crate::rig::internet::{Conditions, Internet};
use crate::rig::peer::PEER;
use crate::rig::system::wake_at;
use crate::rig::{Agent, App, millis, minutes, now, sleep_until};

const TURNS: u32 = 5;

/// Each but the last counts from the resume, and is the median of the turns.
#[derive(Serialize, Deserialize)]
pub struct Turn {
    pub thawed: Duration,
    pub probed: Duration,
    pub frozen: Duration,
    pub asleep: Duration,
    /// The agent's, on average.
    pub cpu: Duration,
}

/// The app has one live connection, and nothing to fetch.
pub fn measure() -> Result<Turn> {
    configure(
        "profile = 'adaptive'\nsuspend.method = 'kernel'\nfreeze.enabled = true\n\
         app = [{ match = 'uid:1500', reach = '10m' }]",
    )?;
    let agent = Agent::spawn(&mut std::process::Command::new("dozed"))?;
    let conditions = Conditions { round_trip: millis(50), timeout: minutes(600), ..Conditions::default() };
    let (internet, app) = (Internet::connect(conditions)?, App::start(1500)?);
    let peer = SocketAddr::new(PEER[0], 1883);
    let _server = internet.peer.inside(|| Ok(TcpListener::bind(peer)?))?;
    app.tell(&Command::Open { transport: Transport::Tcp, peer })?;
    trace::start()?;
    enter_deep_idle()?;

    // Both of these end as a turn begins.
    let began = now();
    sleep_until(began + minutes(5));
    let cpu = cpu_time(agent.pid())?;
    sleep_until(began + minutes(5) + minutes(9) * TURNS);
    let cpu = (cpu_time(agent.pid())? - cpu) / TURNS;
    wake_at(now() + minutes(1));
    let (events, bursts) = (trace::finish()?, internet.seen()?.bursts);

    let times = |is_it: fn(&Kind) -> bool| -> Vec<Duration> {
        events.iter().filter(|event| is_it(&event.kind)).map(|&Event { at, .. }| at).collect()
    };
    let resumes = times(|kind| matches!(kind, Kind::Woke));
    let after_resume = |times: &[Duration]| {
        let first = |resume: &Duration| Some(*times.iter().find(|&at| at > resume)? - *resume);
        let mut all: Vec<_> = resumes.iter().take(TURNS as usize).filter_map(first).collect();
        all.sort();
        all.get(all.len() / 2).copied().context("no turn was seen")
    };
    Ok(Turn {
        thawed: after_resume(&times(|kind| matches!(kind, Kind::Thawed { .. })))?,
        probed: after_resume(&bursts)?,
        frozen: after_resume(&times(|kind| matches!(kind, Kind::Froze { .. })))?,
        asleep: after_resume(&times(|kind| matches!(kind, Kind::FellAsleep)))?,
        cpu,
    })
}
