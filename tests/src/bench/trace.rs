//! The kernel's own account of suspends, wake alarms and freezes, through tracefs.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::rig::shell;

const TRACEFS: &str = "/sys/kernel/tracing";
const EVENTS: &str =
    "power:suspend_resume alarmtimer:* cgroup:cgroup_freeze cgroup:cgroup_unfreeze cgroup:cgroup_rmdir";

pub struct Event {
    /// On the boot clock.
    pub at: Duration,
    pub task: u32,
    pub kind: Kind,
}

pub enum Kind {
    FellAsleep,
    Woke,
    /// On its way to sleep, the kernel set the RTC for the alarm with this expiry.
    RtcSet {
        expires: u64,
    },
    AlarmStarted(Alarm),
    AlarmFired(Alarm),
    AlarmCancelled(Alarm),
    Froze {
        cgroup: u64,
    },
    Thawed {
        cgroup: u64,
    },
}

#[derive(Clone, Copy)]
pub struct Alarm {
    pub address: u64,
    /// In nanoseconds on the alarm's own clock.
    pub expires: u64,
    /// The same moment on the boot clock.
    pub due: Duration,
}

pub fn start() -> Result<()> {
    shell(&format!("[ -e {TRACEFS}/trace ] || mount -t tracefs none {TRACEFS}"))?;
    // Linux 5.10 has no such option. Its hashes still tell one alarm from another.
    let _ = set("options/hash-ptr", "0");
    let settings = [
        // The monotonic clock stops in some machines' sleep and not in others'.
        ("trace_clock", "boot"),
        ("buffer_size_kb", "8192"),
        ("set_event", EVENTS),
        ("trace", ""),
        ("tracing_on", "1"),
    ];
    settings.into_iter().try_for_each(|(file, value)| set(file, value))
}

pub fn finish() -> Result<Vec<Event>> {
    set("tracing_on", "0")?;
    let statistics = fs::read_to_string(format!("{TRACEFS}/per_cpu/cpu0/stats"))?;
    ensure!(statistics.contains("\noverrun: 0\n"), "the trace buffer overflowed");
    let events = fs::read_to_string(format!("{TRACEFS}/trace"))?.lines().filter_map(parse).collect();
    set("set_event", "")?;
    Ok(events)
}

fn set(file: &str, value: &str) -> Result<()> {
    fs::write(format!("{TRACEFS}/{file}"), format!("{value}\n")).with_context(|| format!("cannot set {file}"))
}

/// A line is `NAME-TASK [CPU] FLAGS SECONDS: EVENT: FIELDS`.
fn parse(line: &str) -> Option<Event> {
    let (context, rest) = line.split_once(": ")?;
    let (event, fields) = rest.split_once(": ")?;
    let task = context.split_once(" [")?.0.rsplit('-').next()?.trim().parse().ok()?;
    let at = Duration::try_from_secs_f64(context.rsplit(' ').next()?.parse().ok()?).ok()?;

    let field = |label: &str| fields.split(' ').find_map(|word| word.strip_prefix(label));
    let number = |label: &str| field(label)?.parse::<u64>().ok();
    let alarm = || {
        let (expires, now) = (number("expires:")?, number("now:")?);
        let due = (at + Duration::from_nanos(expires)).saturating_sub(Duration::from_nanos(now));
        Some(Alarm { address: u64::from_str_radix(field("alarmtimer:")?, 16).ok()?, expires, due })
    };
    let kind = match event {
        "suspend_resume" if !fields.starts_with("machine_suspend") => return None,
        "suspend_resume" if fields.ends_with("begin") => Kind::FellAsleep,
        "suspend_resume" => Kind::Woke,
        "alarmtimer_suspend" => Kind::RtcSet { expires: number("expires:")? },
        "alarmtimer_start" => Kind::AlarmStarted(alarm()?),
        "alarmtimer_fired" => Kind::AlarmFired(alarm()?),
        "alarmtimer_cancel" => Kind::AlarmCancelled(alarm()?),
        // An app's cgroup is a child of the root. Those further down hold single threads.
        "cgroup_freeze" if number("level=")? > 1 => return None,
        "cgroup_freeze" => Kind::Froze { cgroup: number("id=")? },
        // A cgroup can be removed while it is frozen.
        "cgroup_unfreeze" | "cgroup_rmdir" => Kind::Thawed { cgroup: number("id=")? },
        _ => return None,
    };
    Some(Event { at, task, kind })
}
