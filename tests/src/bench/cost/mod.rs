//! What the agent costs. In this guest a nanosecond is an instruction.

pub mod calls;
mod crowd;
mod footprint;
mod growth;
mod turn;

use std::time::Duration;

use anyhow::Result;
use calls::{Costs, Filter};
use crowd::{Kind, Times};
use footprint::Footprint;
use serde::{Deserialize, Serialize};

use super::report::milliseconds;
use super::table::target;
use super::table::{self, row};
use crate::app::flood::Flood;
use crate::rig::flood;

const FULL: &str = "/usr/bin/dozed";
const HEADLESS: &str = "/opt/headless/dozed";

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Measure {
    Calls(Filter),
    Footprint { has_sensor: bool },
    HeadlessFootprint,
    Crowd(Kind, u32),
    Threads(u32),
    Timers(u32),
    Flood(Option<Flood>),
    Turn,
}

pub fn answer(measure: Measure) -> Result<String> {
    Ok(match measure {
        Measure::Calls(filter) => serde_json::to_string(&calls::under(filter)?)?,
        Measure::Footprint { has_sensor } => serde_json::to_string(&footprint::measure(FULL, has_sensor)?)?,
        Measure::HeadlessFootprint => serde_json::to_string(&footprint::measure(HEADLESS, false)?)?,
        Measure::Crowd(kind, count) => serde_json::to_string(&crowd::measure(kind, count)?)?,
        Measure::Threads(count) => serde_json::to_string(&growth::threads(count)?)?,
        Measure::Timers(count) => serde_json::to_string(&growth::timers(count)?)?,
        Measure::Turn => serde_json::to_string(&turn::measure()?)?,
        Measure::Flood(flood) => serde_json::to_string(&flood::light_the_screen_during(flood)?.screen_on)?,
    })
}

fn in_child<T: serde::de::DeserializeOwned>(measure: Measure) -> Result<T> {
    super::in_child(&super::Measure::Cost(measure))
}

/// Prints the figures, and gives the rows for the table of targets.
pub fn run() -> Result<Vec<Vec<String>>> {
    let targets = [calls()?, footprint()?, crowds()?, growth()?].concat();
    floods()?;
    one_turn()?;
    Ok(targets)
}

/// One row for what must hold, and one for the aim.
fn at_most(what: &str, measured: f64, unit: &str, limits: &[f64]) -> Vec<Vec<String>> {
    let row = |(limit, kind)| {
        target(&format!("{what}: {kind} {limit}{unit}"), &format!("{measured:.2}{unit}"), measured <= limit)
    };
    limits.iter().copied().zip(["at most", "aim"]).map(row).collect()
}

fn calls() -> Result<Vec<Vec<String>>> {
    let filters = [
        ("No filter", Filter::None),
        ("nftables, 1,000 UIDs", Filter::Nftables(1000)),
        ("dozed, in use", Filter::InUse),
        ("dozed, deep idle, 10 apps", Filter::Idle { apps: 10, has_units: false }),
        ("dozed, deep idle, 1,000 apps", Filter::Idle { apps: 1000, has_units: false }),
        ("The same, and apps that are units", Filter::Idle { apps: 1000, has_units: true }),
    ];
    let costs: Vec<Costs> =
        filters.iter().map(|&(_, filter)| in_child(Measure::Calls(filter))).collect::<Result<_>>()?;
    println!("\n## Instructions for one call of an allowed app");
    let line = |(&(name, filter), own): (&(&str, Filter), &Costs)| {
        let cell = |of: fn(&Costs) -> f64| match filter {
            Filter::None => format!("{:.0}", of(own)),
            _ => format!("{:+}", (of(own) - of(&costs[0])).round() as i64),
        };
        let cells = [cell(|of| of.send), cell(|of| of.fork), cell(|of| of.exec), cell(|of| of.capability)];
        [&[name.to_owned()], &cells[..], &[format!("{:.0} MB/s", own.tcp_bytes_per_second / 1e6)]].concat()
    };
    let heading = row(["", "UDP send", "fork", "exec", "Capability check", "TCP"]);
    table::print(&std::iter::once(heading).chain(filters.iter().zip(&costs).map(line)).collect::<Vec<_>>());

    let [_, nftables, in_use, few, many, units] =
        std::array::from_fn(|run| (costs[run].send - costs[0].send).round());
    Ok([
        at_most("Instructions added to a send in use", in_use.abs(), "", &[0.0]),
        at_most(
            "Added to a send in idle, against nftables",
            many.max(units) / nftables,
            " times",
            &[0.75, 0.6],
        ),
        at_most("The same with 1,000 apps, against 10", many / few, " times", &[1.1]),
    ]
    .concat())
}

fn footprint() -> Result<Vec<Vec<String>>> {
    let [still, sensing, headless]: [Footprint; 3] = [
        in_child(Measure::Footprint { has_sensor: false })?,
        in_child(Measure::Footprint { has_sensor: true })?,
        in_child(Measure::HeadlessFootprint)?,
    ];
    let size = |program| anyhow::Ok(std::fs::metadata(program)?.len() as f64 / 1e6);
    let megabytes = |kilobytes: u64| kilobytes as f64 * 1024.0 / 1e6;
    println!("\n## The agent and its guardian, after an hour awake in deep idle");
    let line = |title, cell: &dyn Fn(&Footprint) -> String| {
        row([title, &cell(&still), &cell(&sensing), &cell(&headless)])
    };
    table::print(&[
        row(["", "Stationary", "With an accelerometer", "Headless build"]),
        line("Memory (PSS)", &|of| format!("{:.2} MB", megabytes(of.proportional_kb))),
        line("Of that, not the program's file", &|of| format!("{:.2} MB", megabytes(of.anonymous_kb))),
        line("eBPF maps", &|of| format!("{:.2} MB", of.map_bytes as f64 / 1e6)),
        line("Wake-ups", &|of| of.wake_ups.to_string()),
        line("CPU time", &|of| milliseconds(of.cpu)),
        line("From start to ready", &|of| milliseconds(of.start)),
    ]);
    Ok([
        at_most("Memory", megabytes(still.proportional_kb.max(sensing.proportional_kb)), " MB", &[8.0, 4.0]),
        at_most("Wake-ups in an hour", still.wake_ups.max(sensing.wake_ups) as f64, "", &[300.0, 150.0]),
        at_most("The stripped static dozed", size(FULL)?, " MB", &[6.0, 4.0]),
        at_most("The headless dozed", size(HEADLESS)?, " MB", &[3.5, 2.5]),
        at_most("Its memory", megabytes(headless.proportional_kb), " MB", &[4.0, 2.5]),
        at_most("Its time from start to ready", headless.start.as_secs_f64(), " s", &[0.5]),
    ]
    .concat())
}

fn crowds() -> Result<Vec<Vec<String>>> {
    println!("\n## Deep idle with many apps, each with a wake alarm");
    let (mut rows, mut worst) = (vec![row(["", "100 apps", "1,000 apps", "Ratio"])], 0_f64);
    for (kind, name) in [(Kind::Uids, "UIDs"), (Kind::Units, "units")] {
        let [few, many]: [Times; 2] =
            [in_child(Measure::Crowd(kind, 100))?, in_child(Measure::Crowd(kind, 1000))?];
        for (way, few, many) in [("Entering", few.enter, many.enter), ("Leaving", few.leave, many.leave)] {
            let ratio = many.div_duration_f64(few);
            worst = worst.max(ratio);
            rows.push(row([
                &format!("{way}, {name}"),
                &milliseconds(few),
                &milliseconds(many),
                &format!("{ratio:.1}"),
            ]));
        }
    }
    table::print(&rows);
    Ok(at_most("Entering or leaving deep idle with 1,000 apps, against 100", worst, " times", &[12.0]))
}

fn growth() -> Result<Vec<Vec<String>>> {
    println!("\n## Ten times the threads and the timers");
    let (mut rows, mut worst) = (vec![row(["", "Few", "Many", "Ratio"])], 0_f64);
    for (name, measures) in [
        ("150 and 1,500 threads", [150, 1500].map(Measure::Threads)),
        ("400 and 4,000 timers", [400, 4000].map(Measure::Timers)),
    ] {
        let [few, many]: [growth::Cost; 2] = [in_child(measures[0])?, in_child(measures[1])?];
        let times = [few.time, many.time].map(|time| time.as_secs_f64() * 1e3);
        let sizes = [few.anonymous_kb, many.anonymous_kb].map(|size| size as f64 * 1024.0 / 1e6);
        for (what, [few, many], unit) in [("time", times, "ms"), ("memory", sizes, "MB")] {
            worst = worst.max(many / few);
            let cells = [few, many].map(|figure| format!("{figure:.1} {unit}"));
            rows.push(row([&format!("{name}, {what}"), &cells[0], &cells[1], &format!("{:.1}", many / few)]));
        }
    }
    table::print(&rows);
    Ok(at_most("Time or memory with ten times the threads or timers", worst, " times", &[12.0]))
}

fn one_turn() -> Result<()> {
    println!("\n## One turn of an app with a live connection");
    let turn::Turn { thawed, probed, frozen, asleep, cpu } = in_child(Measure::Turn)?;
    let times = [
        ("The app is thawed", thawed),
        ("The probe is on the link", probed),
        ("The app is frozen again", frozen),
        ("The device is asleep", asleep),
        ("The agent's CPU time", cpu),
    ];
    let rows = times.map(|(what, time)| row([what, &milliseconds(time)]));
    table::print(&[&[row(["From the resume", "Time"])], &rows[..]].concat());
    Ok(())
}

fn floods() -> Result<()> {
    println!("\n## Screen on during a flood, until a frozen app runs");
    let floods = [
        ("None", None),
        ("Timers", Some(Flood::Timers)),
        ("Timers, with 20,000 descriptors", Some(Flood::Descriptors)),
        ("Forks", Some(Flood::Forks)),
        ("Requests", Some(Flood::Requests)),
    ];
    let line = |(name, flood)| Ok(row([name, &milliseconds(in_child::<Duration>(Measure::Flood(flood))?)]));
    table::print(
        &std::iter::once(Ok(row(["Flood", "Time"]))).chain(floods.map(line)).collect::<Result<Vec<_>>>()?,
    );
    Ok(())
}
