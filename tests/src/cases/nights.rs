//! What `report` and `simulate` say of a whole night, against what the kernel, the apps and the peer saw.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::bench::Cause;
use crate::bench::night::{self, Manager, Plan, Recording};
use crate::bench::workload::{CLOCK, PERIODIC, Workload};
use crate::rig::report::{self, figure, of_app};
use crate::rig::{ctl, millis, minutes, seconds, system};

super::cases! {
    the_report_of_a_few_hours_agrees_with_the_kernel[SkippedTime],
    the_report_of_the_benchmark_night_agrees_with_the_kernel[SkippedTime, Minutes],
    an_observed_night_is_left_alone_and_predicts_the_enforced_one[SkippedTime, Minutes],
}

/// The RTC wakes on whole seconds.
const ON_TIME: Duration = seconds(2);

fn the_report_of_a_few_hours_agrees_with_the_kernel() -> Result<()> {
    let (length, alarm_clock) = (minutes(92), minutes(90));
    let plan =
        Plan { workload: Workload::Alarms, manager: Manager::Eager, length, alarm_clock, is_still: true };
    agrees(&night::record(&plan)?, &report::read("")?)
}

fn the_report_of_the_benchmark_night_agrees_with_the_kernel() -> Result<()> {
    let night = night::record(&Plan::of_benchmark(Workload::AlarmsLeakAndPolling, Manager::Android14))?;
    agrees(&night, &report::read("")?)
}

fn an_observed_night_is_left_alone_and_predicts_the_enforced_one() -> Result<()> {
    let plan = Plan::of_benchmark(Workload::Alarms, Manager::Observer);
    let (night, report) = (night::record(&plan)?, report::read("")?);
    for app in &PERIODIC {
        let dues = (1..).map(|n| app.period * n).take_while(|&due| due < plan.length).collect::<Vec<_>>();
        let heard = night.packets.iter().filter(|packet| packet.uid == app.uid).map(|packet| packet.at);
        for times in [&night.firings[&app.uid], &heard.collect()] {
            let is_on_time = |(at, due): (&Duration, &Duration)| at.abs_diff(*due) < ON_TIME;
            ensure!(times.len() == dues.len() && times.iter().zip(&dues).all(is_on_time), "{times:?}");
        }
        let usage = of_app(&report, app.uid)?;
        ensure!(figure(usage, "alarms_held")? == 0, "{usage}");
        for field in ["alarms_would_be_held", "packets_would_be_blocked"] {
            ensure!((dues.len() / 2..=dues.len()).contains(&(figure(usage, field)? as usize)), "{usage}");
        }
    }
    ensure!(night.freezes.is_empty() && night.sleeps.iter().all(|sleep| sleep.ended_by != Cause::Dozed));
    agrees(&night, &report)?;
    let worst = PERIODIC.iter().min_by_key(|app| app.period).context("no apps")?;
    ensure!(report["apps"][0]["app"] == format!("uid:{}", worst.uid), "{}", report["apps"]);

    let simulated: Value = serde_json::from_str(&ctl("simulate --json")?)?;
    let predicted = figure(&simulated["runs"][0], "resumes")? as usize;
    system::isolate()?;
    let real = night::record(&Plan { manager: Manager::Android14, ..plan })?.suspends;
    println!("{} resumes observed; {predicted} predicted, and {real} when enforced", night.suspends);
    ensure!(5 * predicted.abs_diff(real) <= real);
    Ok(())
}

fn agrees(night: &Recording, report: &Value) -> Result<()> {
    let sleeps = report["sleeps"].as_array().context("the report has no sleeps")?;
    ensure!(
        figure(report, "resumes")? as usize == night.suspends && sleeps.len() == night.suspends,
        "{report}"
    );
    let (asleep, reported) = (night.asleep(Duration::MAX), millis(figure(report, "asleep_ms")?));
    ensure!(asleep.abs_diff(reported) < asleep / 1000, "asleep for {asleep:?}, and not {reported:?}");

    let is_right = |(real, told): &(&_, &Value)| match (*real, told["cause"].as_str()) {
        (&Cause::App(uid), Some("alarm")) => told["app"] == format!("uid:{uid}"),
        (Cause::Harness, Some("alarm")) => told["app"] == "uid:0",
        (Cause::Dozed, Some("window" | "step" | "alarm-clock")) => true,
        _ => false,
    };
    let (right, wrong): (Vec<_>, Vec<_>) =
        night.sleeps.iter().map(|sleep| &sleep.ended_by).zip(sleeps).partition(is_right);
    println!(
        "{} of {} causes are right; asleep for {asleep:?}, reported {reported:?}",
        right.len(),
        sleeps.len()
    );
    ensure!(100 * right.len() >= 95 * sleeps.len(), "{wrong:?}");

    for uid in PERIODIC.iter().map(|app| app.uid).chain([CLOCK]) {
        let (usage, fired) = (of_app(report, uid)?, night.firings[&uid].len() as u64);
        let heard = night.packets.iter().filter(|packet| packet.uid == uid).count() as u64;
        let told =
            ["alarms_fired", "packets_passed", "packets_blocked"].map(|field| figure(usage, field).ok());
        ensure!(told == [fired, heard, fired - heard].map(Some), "{fired} fired and {heard} heard: {usage}");
    }
    Ok(())
}
