//! How the agent's time and memory grow with the threads and the timers that apps have.

use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::crowd;
use crate::app::protocol;
use crate::cases::alarms::timerfd;
use crate::rig::agent::{configure, put_down, status};
use crate::rig::footprint::{cpu_time, kilobytes};
use crate::rig::{Agent, App, minutes, seconds, sleep};

/// The agent holds at most 256 of one process.
const TIMERS_EACH: u32 = 200;

#[derive(Serialize, Deserialize)]
pub struct Cost {
    pub time: Duration,
    pub anonymous_kb: u64,
}

fn agent(config: &str) -> Result<Agent> {
    configure(config)?;
    Agent::spawn(&mut Command::new("dozed"))
}

/// The CPU time of five minutes in use, with an alarm clock set. Each thread sleeps on an ordinary timer.
pub fn threads(count: u32) -> Result<Cost> {
    let (app, clock) = (App::start(1500)?, App::start(1506)?);
    (0..count)
        .try_for_each(|id| app.tell(&protocol::Command::Tick { id, period: minutes(600) }).map(drop))?;
    let agent = agent("[[app]]\nmatch = 'uid:1506'\nalarms = 'clock'")?;
    clock.arm(0, timerfd(minutes(600)))?;
    sleep(seconds(45));
    let before = cpu_time(agent.pid())?;
    sleep(minutes(5));
    Ok(Cost { time: cpu_time(agent.pid())? - before, anonymous_kb: kilobytes(agent.pid(), "Anonymous")? })
}

/// The time to enter deep idle.
pub fn timers(count: u32) -> Result<Cost> {
    let agent = agent("freeze.enabled = true")?;
    let apps: Vec<App> = (0..count / TIMERS_EACH).map(|app| App::start(2000 + app)).collect::<Result<_>>()?;
    for app in &apps {
        (0..TIMERS_EACH)
            .try_for_each(|id| app.arm(id, timerfd(minutes(30) + seconds(id.into()))).map(drop))?;
    }
    put_down()?;
    let time = crowd::time(crowd::FORCE_IDLE)?;
    let status = status()?;
    let held: u64 =
        status["apps"].as_array().into_iter().flatten().filter_map(|app| app["held_alarms"].as_u64()).sum();
    ensure!(held == u64::from(count), "{held} of {count} alarms are held");
    Ok(Cost { time, anonymous_kb: kilobytes(agent.pid(), "Anonymous")? })
}
