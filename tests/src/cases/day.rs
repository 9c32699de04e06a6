//! The benchmark's day, cut short.

use std::time::Duration;

use anyhow::{Result, ensure};

use crate::bench::day;
use crate::bench::day::record::{Client, Manager, Network, Plan};
use crate::rig::minutes;

super::cases! {
    real_clients_get_every_message_within_their_reach[Messaging],
}

fn real_clients_get_every_message_within_their_reach() -> Result<()> {
    let manager = Manager::Dozed { profile: "adaptive".to_owned(), reach: Some(minutes(10)) };
    let plan = Plan {
        manager,
        network: Network::Ordinary,
        clients: Client::PROMPT.into(),
        pocket: minutes(80),
        table: minutes(40),
    };
    let day = day::live(plan)?;
    let late: Vec<_> =
        day.messages.iter().filter(|message| message.delay.is_none_or(|delay| delay > minutes(11))).collect();
    ensure!(late.is_empty() && !day.messages.is_empty(), "{late:?}");

    // A script that stays up for 30 s after each 10 min is awake for a 21st of the time.
    let first_sleep = day.sleeps.first().map_or(Duration::ZERO, |sleep| sleep.0);
    let awake = day.awake_between(first_sleep, day.length());
    println!(
        "{} messages; awake for {awake:.1?} after the first of {} sleeps",
        day.messages.len(),
        day.sleeps.len()
    );
    ensure!(first_sleep < minutes(5) && awake < day.length() / 21 / 2, "{:?}", day.sleeps);
    Ok(())
}
