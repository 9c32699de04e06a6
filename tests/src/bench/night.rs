//! Runs one night, and records what the kernel and the peer saw.

use std::collections::BTreeMap;
use std::process::Command;
use std::time::{Duration, SystemTime};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::history::{self, Freeze, Sleep};
use super::listener::{Listener, Packet};
use super::workload::{Apps, CLOCK, Workload};
use super::{Cause, baselines, trace};
use crate::rig::system::wake_at;
use crate::rig::{Agent, agent, minutes, now, seconds, sleep_until};

/// What looks after the device's sleep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Manager {
    NoAgent,
    FreezeOnly,
    Android7,
    Android14,
    Eager,
    Adaptive,
    /// The `android-14` profile in observe mode, with suspend as under `NoAgent`.
    Observer,
}

impl Manager {
    pub const ALL: [Self; 6] =
        [Self::NoAgent, Self::FreezeOnly, Self::Android7, Self::Android14, Self::Eager, Self::Adaptive];

    /// For dozed, the name of the profile.
    pub fn name(self) -> &'static str {
        match self {
            Self::NoAgent => "no agent",
            Self::FreezeOnly => "freeze-only (model)",
            Self::Android7 => "android-7",
            Self::Android14 | Self::Observer => "android-14",
            Self::Eager => "eager",
            Self::Adaptive => "adaptive",
        }
    }

    pub fn is_dozed(self) -> bool {
        !matches!(self, Self::NoAgent | Self::FreezeOnly)
    }
}

pub struct Plan {
    pub workload: Workload,
    pub manager: Manager,
    pub length: Duration,
    pub alarm_clock: Duration,
    /// On a table, and not in a pocket, where deep idle never begins.
    pub is_still: bool,
}

/// Times count from the start of the night.
pub struct Recording {
    /// The last may be ended by the end of the night.
    pub sleeps: Vec<Sleep>,
    pub freezes: Vec<Freeze>,
    pub packets: Vec<Packet>,
    /// When each app got to act on an alarm, by its UID.
    pub firings: BTreeMap<u32, Vec<Duration>>,
    /// When dozed has logged a change of state. The kernel sees nothing of the lighter ones.
    pub steps: Vec<Duration>,
    pub rang_at: Option<Duration>,
    /// From `/sys/power/suspend_stats`.
    pub suspends: usize,
    pub aborted_suspends: usize,
}

impl Recording {
    pub fn asleep(&self, length: Duration) -> Duration {
        self.sleeps.iter().map(|sleep| sleep.span.end.min(length).saturating_sub(sleep.span.start)).sum()
    }
}

impl Plan {
    pub fn of_benchmark(workload: Workload, manager: Manager) -> Self {
        Self { workload, manager, length: minutes(8 * 60), alarm_clock: minutes(7 * 60), is_still: true }
    }

    /// Whether the only reason for this sleep's end was that the night was over.
    pub fn ends(&self, sleep: &Sleep) -> bool {
        sleep.ended_by == Cause::Harness && sleep.span.end + seconds(2) > self.length
    }
}

pub fn record(plan: &Plan) -> Result<Recording> {
    let listener = Listener::start()?;
    trace::start()?;
    let _agent = plan.manager.is_dozed().then(|| start_dozed(plan)).transpose()?;
    let apps = Apps::start(plan.workload)?;
    let before = (suspend_count("success")?, suspend_count("fail")?);

    // On a whole second, so that every run's alarms fall alike between the RTC's ticks.
    let start = seconds(now().as_secs() + 3);
    let end = start + plan.length;
    apps.arm(start, start + plan.alarm_clock)?;
    sleep_until(start);
    if plan.manager == Manager::FreezeOnly {
        baselines::keep_freezing(start)?;
    }
    if plan.manager.is_dozed() {
        agent::put_down()?;
    }
    if !plan.manager.is_dozed() || plan.manager == Manager::Observer {
        baselines::keep_suspending(end);
    }
    wake_at(end);
    // The kernel counts a suspend only after it has let processes run again.
    wake_at(now() + seconds(1));

    let (suspends, aborted_suspends) =
        (suspend_count("success")? - before.0, suspend_count("fail")? - before.1);
    let events = trace::finish()?;
    let (firings, steps) = (apps.firings(start), logged_steps(start));
    if plan.manager.is_dozed() {
        agent::ctl("screen on")?;
    }
    let sleeps = history::sleeps(&events, start);
    ensure!(sleeps.len() == suspends, "the trace has {} suspends and suspend_stats {suspends}", sleeps.len());
    let packets = listener.take().into_iter().filter(|packet| (start..end).contains(&packet.at));
    Ok(Recording {
        sleeps,
        freezes: history::freezes(&events, start),
        packets: packets.map(|packet| Packet { at: packet.at - start, ..packet }).collect(),
        rang_at: firings[&CLOCK].first().copied(),
        firings,
        steps,
        suspends,
        aborted_suspends,
    })
}

fn logged_steps(start: Duration) -> Vec<Duration> {
    let began = SystemTime::now() - (now() - start);
    let time =
        |line: &str| humantime::parse_rfc3339(line.split(' ').next()?).ok()?.duration_since(began).ok();
    agent::log().lines().filter(|line| line.contains(", light ")).filter_map(time).collect()
}

fn start_dozed(&Plan { manager, is_still, .. }: &Plan) -> Result<Agent> {
    agent::configure(&format!(
        r#"profile = "{}"
           mode = "{}"
           motion.source = "{}"
           suspend.method = "kernel"
           freeze.enabled = true
           app = [{{ match = "uid:{CLOCK}", alarms = "clock" }}]"#,
        manager.name(),
        if manager == Manager::Observer { "observe" } else { "enforce" },
        if is_still { "stationary" } else { "auto" },
    ))?;
    Agent::spawn(&mut Command::new("dozed"))
}

fn suspend_count(outcome: &str) -> Result<usize> {
    Ok(std::fs::read_to_string(format!("/sys/power/suspend_stats/{outcome}"))?.trim().parse()?)
}
