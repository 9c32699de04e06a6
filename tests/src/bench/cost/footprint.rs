//! What the agent and its guardian take while they hold the first night's apps in deep idle.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::bench::workload::{Apps, CLOCK, Workload};
use crate::rig::accelerometer::{Accelerometer, FLAT};
use crate::rig::agent::{configure, log};
use crate::rig::footprint::{cpu_time, kilobytes, number};
use crate::rig::system::{fake_battery, fake_panel, light_panel};
use crate::rig::{Agent, children_of, ctl, minutes, now, seconds, shell, sleep, within};

#[derive(Serialize, Deserialize)]
pub struct Footprint {
    pub proportional_kb: u64,
    pub anonymous_kb: u64,
    pub map_bytes: u64,
    pub wake_ups: usize,
    pub cpu: Duration,
    pub start: Duration,
}

pub fn measure(program: &str, has_sensor: bool) -> Result<Footprint> {
    let _sensor = has_sensor.then(|| Accelerometer::plug_in(FLAT)).transpose()?;
    fake_battery()?;
    fake_panel()?;
    let apps = Apps::start(Workload::Alarms)?;
    apps.arm(now(), now() + minutes(7 * 60))?;
    let motion = if has_sensor { "auto" } else { "stationary" };
    configure(&format!(
        "profile = 'eager'\nfreeze.enabled = true\nmotion.source = '{motion}'\ntiming.idle_to = '2h'\n\
         [[app]]\nmatch = 'uid:{CLOCK}'\nalarms = 'clock'"
    ))?;
    let (agent, start) = start(program)?;
    light_panel(false)?;
    within(minutes(30), "deep idle", || Ok(log().contains("deep IDLE, ")))?;
    sleep(seconds(10));

    let guardian = children_of(agent.pid()).first().context("there is no guardian")?.cast_unsigned();
    let (wake_ups, cpu) = watch([agent.pid(), guardian], minutes(60))?;
    ensure!(ctl("get deep")? == "IDLE", "deep idle has ended");
    let both = |name| Ok::<_, anyhow::Error>(kilobytes(agent.pid(), name)? + kilobytes(guardian, name)?);
    Ok(Footprint {
        proportional_kb: both("Pss")?,
        anonymous_kb: both("Pss_Anon")?,
        map_bytes: map_bytes(agent.pid())?,
        wake_ups,
        cpu,
        start,
    })
}

/// With the time until it tells a service manager that it is ready.
fn start(program: &str) -> Result<(Agent, Duration)> {
    const NOTIFY: &str = "/run/notify";
    let manager = UnixDatagram::bind(NOTIFY)?;
    let ready = std::thread::spawn(move || manager.recv(&mut [0; 64]).map(|_| now()));
    let began = now();
    let agent = Agent::spawn(Command::new(program).env("NOTIFY_SOCKET", NOTIFY))?;
    Ok((agent, ready.join().ok().context("no word")?? - began))
}

/// How often the scheduler wakes any of their threads, new ones included, and how long they run.
fn watch(pids: [u32; 2], length: Duration) -> Result<(usize, Duration)> {
    let cpu = || pids.into_iter().map(cpu_time).sum::<Result<Duration>>();
    shell(
        "cd /sys/kernel/tracing; echo > set_event; echo > trace; echo 1 > tracing_on
         for event in sched_waking sched_wakeup_new; do
             echo 'comm ~ \"doze*\" && comm != \"dozed-lab\"' > events/sched/$event/filter; echo 1 > events/sched/$event/enable
         done",
    )?;
    let before = cpu()?;
    sleep(length);
    let count = shell("cd /sys/kernel/tracing; echo > set_event; grep -c sched_wak trace")?;
    Ok((count.trim().parse()?, cpu()? - before))
}

fn map_bytes(pid: u32) -> Result<u64> {
    let infos =
        fs::read_dir(format!("/proc/{pid}/fdinfo"))?.flatten().flat_map(|fd| fs::read_to_string(fd.path()));
    let maps: BTreeMap<u64, u64> =
        infos.filter_map(|info| number(&info, "map_id").zip(number(&info, "memlock"))).collect();
    Ok(maps.values().sum())
}
