//! A few hours with real suspends. Every line reports what the kernel traced or the peer received.

use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::bench::Cause;
use crate::bench::history::clock_time;
use crate::bench::night::{self, Manager, Plan, Recording};
use crate::bench::workload::{self, CLOCK, PERIODIC, Workload};
use crate::rig::{agent, minutes, seconds, system};

const PLAN: Plan = Plan {
    workload: Workload::Alarms,
    manager: Manager::Eager,
    length: minutes(152),
    alarm_clock: minutes(150),
    is_still: true,
};

type Line = (Duration, String);

pub fn run() -> Result<()> {
    println!("Linux {}", std::fs::read_to_string("/proc/sys/kernel/osrelease")?.trim());
    println!("Five apps set wake alarms, and send to a server each time one fires:");
    for app in &PERIODIC {
        println!("  {:8}every {} s ({:?})", app.name, app.period.as_secs(), app.kind);
    }
    println!("An alarm clock is set for {}.", clock_time(PLAN.alarm_clock));
    println!("The agent has the `eager` profile's real timings; the emulator skips the time spent idle.\n");
    system::isolate()?;
    night::record(&PLAN)
        .and_then(|night| tell(&night))
        .inspect_err(|_| println!("--- the agent's log ---\n{}", agent::log()))
}

fn tell(night: &Recording) -> Result<()> {
    let late = night.rang_at.and_then(|at| at.checked_sub(PLAN.alarm_clock));
    let late = late.context("the alarm clock rang early, or never")?;
    let mut lines = vec![
        (Duration::ZERO, "The screen goes off, on battery".to_owned()),
        (PLAN.alarm_clock + late, format!("ALARM CLOCK: it rings, {:.3} s late", late.as_secs_f64())),
    ];
    lines.extend(freezes(night).chain(sleeps(night)).chain(deliveries(night)));
    lines.sort();
    for (at, text) in lines.iter().filter(|(at, _)| *at < PLAN.length) {
        println!("{}  {text}", clock_time(*at));
    }
    println!(
        "\nThe kernel counts {} suspends, and was asleep for {} of {}.",
        night.suspends,
        clock_time(night.asleep(PLAN.length)),
        clock_time(PLAN.length)
    );

    let heard = |uid| night.packets.iter().any(|packet| packet.uid == uid);
    ensure!(night.suspends > 0 && !night.freezes.is_empty(), "the device did not sleep with its apps frozen");
    ensure!(late <= seconds(1), "the alarm clock was late");
    ensure!(PLAN.workload.senders().chain([CLOCK]).all(heard), "an app never reached the server");
    Ok(())
}

fn freezes(night: &Recording) -> impl Iterator<Item = Line> {
    night.freezes.iter().flat_map(|freeze| {
        let thaw = if freeze.span.end.abs_diff(PLAN.alarm_clock) < minutes(1) {
            "DEEP IDLE ENDS ahead of the alarm clock: the apps are thawed"
        } else {
            "WINDOW: the apps are thawed"
        };
        [
            (freeze.span.start, format!("DEEP IDLE: {} apps are frozen", freeze.cgroups)),
            (freeze.span.end, thaw.to_owned()),
        ]
    })
}

fn sleeps(night: &Recording) -> impl Iterator<Item = Line> {
    night.sleeps.iter().map(|sleep| {
        let waker = match sleep.ended_by {
            Cause::App(uid) => format!("{}'s alarm wakes it", workload::name(uid)),
            Cause::Dozed => "the agent wakes it".to_owned(),
            Cause::Harness => "the demo ends".to_owned(),
            Cause::Unknown => "something else wakes it".to_owned(),
        };
        let length = clock_time(sleep.span.end - sleep.span.start);
        (sleep.span.start, format!("    ASLEEP for {length}, until {waker}"))
    })
}

fn deliveries(night: &Recording) -> impl Iterator<Item = Line> {
    night.packets.chunk_by(|earlier, later| later.at - earlier.at < seconds(2)).map(|burst| {
        let names: Vec<_> = burst.iter().map(|packet| workload::name(packet.uid)).collect();
        let last = burst[burst.len() - 1].at;
        (last, format!("    alarms delivered: the server hears from {}", names.join(", ")))
    })
}
