//! Puts the status into words.

use std::cmp::Reverse;

use dozed_policy::CLOCK_LEAD;

use super::layout::Row;
use super::to_the_second;
use crate::protocol::{AppStatus, MachineStatus, Mechanism, ReachStatus, Status, WakeSource};
use crate::words;

/// Always shown. At their longest they leave room for one more line.
pub fn main(status: &Status) -> Vec<Row> {
    let inputs = &status.inputs;
    let level = inputs.battery_percent.map(|percent| format!(", {percent}%")).unwrap_or_default();
    let quick = if inputs.quick_doze { ", quick doze" } else { "" };
    let forced = if status.forced { "; forced until `dozectl unforce`" } else { "" };
    let mode = match status.mode.as_str() {
        "observe" => "observe; `dozectl config set mode enforce` turns enforcement on".to_owned(),
        mode => format!("{mode}; `dozectl config set mode observe` turns it off"),
    };
    let rows = [
        Some(Row::new("State", 2, state(status) + forced)),
        status.pause_ends_in_ms.map(|left| Row::new("Paused", 1, format!("for {}", to_the_second(left)))),
        Some(Row::new("Next", 2, next(status))),
        Some(Row::new("Deep", 1, machine(&status.deep))),
        Some(Row::new("Light", 1, machine(&status.light))),
        Some(Row::new("Screen", 2, format!("{} ({})", inputs.screen, inputs.screen_source))),
        Some(Row::new("Power", 2, format!("{}{level}{quick} ({})", inputs.power, inputs.power_source))),
        status
            .android
            .is_none()
            .then(|| Row::new("Motion", 2, format!("{} ({})", inputs.motion, inputs.motion_source))),
        (!inputs.network).then(|| Row::new("Network", 1, format!("offline ({})", inputs.network_source))),
        inputs.alarm_clock_in_ms.map(|due| Row::new("Alarm clock", 1, format!("in {}", to_the_second(due)))),
        Some(Row::new("Profile", 1, &status.profile)),
        Some(Row::new("Mode", 1, mode)),
        Some(Row::new("Restricted", 2, restricted(status))),
        Some(Row::new("Awake", 3, awake(status))),
    ];
    rows.into_iter().flatten().collect()
}

/// Groups of any size, each with what matters most first.
pub fn details(status: &Status) -> [Vec<Row>; 5] {
    let enforcement = &status.enforcement;
    let lacking = |Mechanism { job, using, problem }: &Mechanism| {
        let label = if using.is_some() { "Weaker" } else { "Missing" };
        Some(Row::new(label, 4, format!("{job}: {}", problem.as_ref()?)))
    };
    let unowned = |name| Row::new("Wakelock", 2, format!("{name:?} has no known owner, so it is honoured"));
    let mut apps: Vec<&AppStatus> = enforcement.apps.iter().collect();
    apps.sort_by_key(|app| Reverse((app.held_alarms, app.ignored_wakelocks, app.frozen, app.denied_calls)));
    [
        status.notices.iter().map(|notice| Row::new("Note", 4, notice)).collect(),
        enforcement.mechanisms.iter().filter_map(lacking).collect(),
        enforcement.unattributed_wakelocks.iter().map(unowned).collect(),
        status.reaches.iter().map(reach).collect(),
        apps.into_iter().filter_map(counts).collect(),
    ]
}

fn state(status: &Status) -> String {
    let age = to_the_second(status.history.last().map_or(0, |change| change.ago_ms));
    let phase = match status.phase.as_str() {
        "normal" if status.deep.state == "ACTIVE" && status.light.state == "ACTIVE" => {
            return format!("active, out of idle for {age}");
        }
        "normal" => return format!("unused, out of idle for {age}"),
        "light-idle" => "light idle",
        "light-maint" => "a window in light idle",
        "deep-idle" => "deep idle",
        "deep-maint" => "a window in deep idle",
        newer => newer,
    };
    format!("{phase}, for {age}")
}

fn next(status: &Status) -> String {
    let Status { deep, light, inputs, .. } = status;
    let is_for_alarm = inputs
        .alarm_clock_in_ms
        .zip(deep.next_step_in_ms)
        .is_some_and(|(alarm, step)| alarm <= step.saturating_add(words::millis(CLOCK_LEAD)));
    let deep_step = match deep.state.as_str() {
        "IDLE" | "IDLE_MAINTENANCE" if is_for_alarm => "idle ends for the alarm clock in",
        "IDLE" => "a window opens in",
        "IDLE_MAINTENANCE" => "the window closes within",
        "INACTIVE" => "the last wait for deep idle begins in",
        "SENSING" | "LOCATING" => "the check that the device lies still ends within",
        _ => "deep idle can begin in",
    };
    let light_step = match light.state.as_str() {
        "IDLE" => "a window opens in",
        "WAITING_FOR_NETWORK" => "a window opens once there is a network, or in",
        "IDLE_MAINTENANCE" => "the window closes within",
        _ => "light idle begins in",
    };
    let steps = [(light, light_step), (deep, deep_step)];
    let mut steps: Vec<_> =
        steps.iter().filter_map(|(machine, step)| Some((machine.next_step_in_ms?, step))).collect();
    steps.sort();
    let steps: Vec<_> = steps.iter().map(|(due, step)| format!("{step} {}", to_the_second(*due))).collect();
    let is_in_use = inputs.screen == "on" || inputs.power == "external";
    match steps.is_empty() {
        false => steps.join("; "),
        true if status.android.is_some() => "Android's own Doze decides".into(),
        true if is_in_use && !status.forced && (deep.enabled || light.enabled) => {
            "the countdown starts with the screen off, on battery".into()
        }
        true => "no step is due; `dozectl why` says why".into(),
    }
}

fn machine(machine: &MachineStatus) -> String {
    match machine.next_step_in_ms {
        _ if !machine.enabled => format!("{}, disabled", machine.state),
        Some(millis) => format!("{}, next step in {}", machine.state, to_the_second(millis)),
        None => machine.state.clone(),
    }
}

fn restricted(status: &Status) -> String {
    if status.android.is_some() && status.enforcing == Some(true) && status.phase.ends_with("-idle") {
        return "the apps that you have picked; `dozectl apps` says how far".into();
    }
    let standby = (!status.inactive_apps.is_empty())
        .then(|| format!("by App Standby, the network of {}", status.inactive_apps.join(", ")));
    let is_observed = status.enforcing == Some(false);
    let doze = if is_observed { &status.would_restrict } else { &status.restricted };
    let lacking: Vec<&str> =
        status.would_restrict.iter().filter(|kind| !doze.contains(kind)).map(String::as_str).collect();
    let all =
        (!doze.is_empty()).then(|| doze.join(", ")).into_iter().chain(standby).collect::<Vec<_>>().join("; ");
    let holding = match all.is_empty() {
        true => "nothing".into(),
        false if is_observed => format!("nothing; would be: {all}"),
        false => all,
    };
    if lacking.is_empty() { holding } else { format!("{holding}; not in force: {}", lacking.join(", ")) }
}

fn awake(status: &Status) -> String {
    let source = |WakeSource { name, app }: &WakeSource| match app {
        Some(app) => format!("{name:?} of {app}"),
        None => format!("{name:?}"),
    };
    let sources = status.enforcement.wake_sources.iter().map(source).collect::<Vec<_>>().join(", ");
    let cause = match status.enforcement.awake_because.as_deref() {
        Some(cause) => cause,
        None if status.inputs.screen == "on" => "the screen is on",
        None if status.phase.ends_with("-maint") => "a window is open",
        None if status.enforcing == Some(false) && status.phase != "normal" => "nothing is enforced",
        None => "the device is not idle",
    };
    if sources.is_empty() { cause.into() } else { format!("{cause}; held by {sources}") }
}

fn reach(reach: &ReachStatus) -> Row {
    let turn = match reach.next_turn_in_ms {
        _ if reach.in_turn => "it has its turn".into(),
        None => "it is in reach".into(),
        Some(0) => "its turn waits for the network".into(),
        Some(due) => format!("its next turn is in {}", to_the_second(due)),
    };
    Row::new("Reach", 2, format!("{}: {}; {turn}", reach.app, to_the_second(reach.reach_ms)))
}

fn counts(app: &AppStatus) -> Option<Row> {
    let counts = [
        ("calls refused", app.denied_calls),
        ("packets not sent", app.denied_packets_out),
        ("packets not received", app.denied_packets_in),
        ("wakelocks refused", app.denied_wakelocks),
        ("wakelocks ignored", app.ignored_wakelocks),
        ("alarms held", app.held_alarms),
    ];
    let counts =
        counts.iter().filter(|(_, count)| *count > 0).map(|(what, count)| format!("{what}: {count}"));
    let all: Vec<String> = app.frozen.then(|| "frozen".to_owned()).into_iter().chain(counts).collect();
    (!all.is_empty()).then(|| Row::new("App", 2, format!("{}: {}", app.app, all.join(", "))))
}
