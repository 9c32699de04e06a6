//! The panel, the speaker and the charger, as the kernel sees them. Nothing polls, so nothing keeps it awake.

use std::fs::{self, OpenOptions};
use std::os::unix::fs::FileExt;
use std::time::Duration;

use anyhow::Result;

use super::Shell;
use super::streams::Streams;
use crate::rig::{now, seconds, shell, sleep};

const TRACE: &str = "/sys/kernel/tracing/instances/lab-phone";
/// Where the firmware's table looks for the charger.
const CHARGER_PORT: u64 = 0xe0;

pub struct Hardware {
    streams: Option<Streams>,
}

impl Hardware {
    pub fn watch() -> Result<Self> {
        shell(&format!(
            "cd /sys/kernel/tracing; rmdir {TRACE} || true
             printf '%s\\n' 'p:lab/panel_on bochs_pipe_enable' 'p:lab/panel_off bochs_pipe_disable' \
                 'p:lab/sound snd_pcm_do_start' >kprobe_events
             mkdir {TRACE}; cd {TRACE}; echo boot >trace_clock; echo 1 >events/lab/enable"
        ))?;
        let is_plasma = Shell::of_this_guest()? == Shell::PlasmaMobile;
        Ok(Self { streams: is_plasma.then(Streams::watch).transpose()? })
    }

    /// Each time since `start` that the panel lit, and for how long.
    pub fn lit_since(&self, start: Duration) -> Result<Vec<(Duration, Duration)>> {
        let (mut spans, mut lit) = (Vec::new(), None);
        for (at, line) in events("panel_", start)? {
            if line.contains("panel_on") {
                lit.get_or_insert(at);
            } else {
                spans.extend(lit.take().map(|began| (began, at - began)));
            }
        }
        spans.extend(lit.map(|began| (began, now() - began)));
        Ok(spans)
    }

    /// When the sound card first began to play since `start`.
    pub fn sound_since(&self, start: Duration) -> Result<Option<Duration>> {
        match &self.streams {
            Some(streams) => Ok(streams.first_since(start)),
            None => Ok(events("sound", start)?.first().map(|&(at, _)| at)),
        }
    }
}

fn events(name: &str, start: Duration) -> Result<Vec<(Duration, String)>> {
    let event = |line: &str| {
        let time = line.split_once(&format!(": {name}"))?.0.rsplit(' ').next()?.parse().ok()?;
        Some((Duration::from_secs_f64(time), line.to_owned()))
    };
    Ok(fs::read_to_string(format!("{TRACE}/trace"))?
        .lines()
        .filter_map(event)
        .filter(|&(at, _)| at >= start)
        .collect())
}

pub fn is_lit() -> Result<bool> {
    Ok(fs::read_to_string("/sys/class/drm/card0-Virtual-1/dpms")?.trim() == "On")
}

pub fn plug(is_in: bool) -> Result<()> {
    OpenOptions::new().write(true).open("/dev/port")?.write_all_at(&[is_in.into()], CHARGER_PORT)?;
    // The battery's driver keeps its last reading for a second.
    sleep(seconds(2));
    shell("udevadm trigger --settle --subsystem-match power_supply").map(drop)
}
