//! A real client through real suspends. Every line reports what the kernel traced or the client wrote.

use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::bench::day;
use crate::bench::day::record::{Client, Day, Manager, Network, Plan};
use crate::bench::history::clock_time;
use crate::rig::minutes;

const REACH: Duration = minutes(10);

pub fn run() -> Result<()> {
    println!("Debian's mosquitto_sub is connected to a broker, which drops it after 90 s of silence.");
    println!(
        "The agent has the `adaptive` profile, and gives it `reach = \"10m\"`. The device is in a pocket.\n"
    );
    let plan = Plan {
        manager: Manager::Dozed { profile: "adaptive".to_owned(), reach: Some(REACH) },
        network: Network::Ordinary,
        clients: vec![Client::Mqtt],
        pocket: minutes(90),
        table: Duration::ZERO,
    };
    day::live(plan).and_then(|day| tell(&day)).inspect_err(|_| day::print_logs())
}

fn tell(day: &Day) -> Result<()> {
    let mut lines = vec![(Duration::ZERO, "The screen goes off, on battery".to_owned())];
    lines.extend(
        day.sleeps.iter().map(|&(from, to)| (from, format!("    ASLEEP for {}", clock_time(to - from)))),
    );
    let mut came_through_a_sleep = false;
    for message in &day.messages {
        let delay = message.delay.context("a message never came")?;
        ensure!(delay <= REACH + minutes(1), "a message took {delay:?}");
        came_through_a_sleep |= day.sleeps.iter().any(|&(from, to)| (from..to).contains(&message.sent));
        lines.push((message.sent, "        a message is sent".to_owned()));
        lines.push((
            message.sent + delay,
            format!("MESSAGE: mosquitto_sub has it, after {}", clock_time(delay)),
        ));
    }
    lines.sort();
    for (at, text) in &lines {
        println!("{}  {text}", clock_time(*at));
    }
    println!(
        "\nThe kernel counts {} suspends, and was awake for {} of {}.",
        day.sleeps.len(),
        clock_time(day.awake_between(Duration::ZERO, day.length())),
        clock_time(day.length())
    );
    ensure!(came_through_a_sleep, "no message was sent while the device slept");
    Ok(())
}
