//! A day in a pocket and on a table, with real clients and servers, and messages at seeded times.

pub mod inbox;
pub mod record;
mod services;

use std::ops::Range;
use std::process::Command;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Result, ensure};

use self::inbox::Inbox;
use self::record::{Client, Day, Manager, Message, Network, Plan};
use super::baselines::sleepwalk;
use super::{history, trace};
use crate::rig::internet::{Conditions, Internet};
use crate::rig::system::{suspends, wake_at};
use crate::rig::{Agent, agent, ctl, millis, minutes, now, seconds, shell, sleep_until, within};

const SEED: u64 = 1;
/// For each client, on average.
const BETWEEN_MESSAGES: Duration = minutes(20);
/// The device is picked up after the day, and what has not come in this time is lost.
const PICKED_UP_FOR: Duration = minutes(6);

/// `dozed-lab day`: takes a [`Plan`] and prints a [`Day`], as JSON.
pub fn measure(plan: &str) -> Result<()> {
    let day = live(serde_json::from_str(plan)?);
    print_logs();
    println!("{}", serde_json::to_string(&day?)?);
    Ok(())
}

/// The end of each.
pub fn print_logs() {
    services::print_logs();
    agent::print_log();
}

pub fn live(plan: Plan) -> Result<Day> {
    let clients = &plan.clients;
    let internet = Internet::connect(conditions(plan.network))?;
    let inbox = connect(&internet, clients)?;
    let _agent = start_dozed(&plan.manager, clients)?;
    trace::start()?;
    let suspends_before = suspends()?;

    let start = seconds(now().as_secs() + 2);
    let end = start + plan.pocket + plan.table;
    let posts = schedule(clients, end - start);
    let numbers = clients.len()..clients.len() + posts.len();
    for (number, &(client, sent)) in numbers.clone().zip(&posts) {
        internet.send_at(start + sent, client.port(), move || client.post(&inbox::text(number)))?;
    }
    sleep_until(start);
    manage(&plan, start..end)?;
    // A message that has not come by then is a figure, and no error.
    let _ = within(PICKED_UP_FOR, "all come", || {
        Ok(numbers.clone().all(|number| inbox.arrival(number).is_some()))
    });

    let suspends = suspends()? - suspends_before;
    let sleeps = history::sleeps(&trace::finish()?, start);
    ensure!(
        sleeps.len() as u64 == suspends,
        "the trace has {} suspends and suspend_stats {suspends}",
        sleeps.len()
    );
    let message = |(number, (client, sent))| Message {
        client,
        sent,
        delay: inbox.arrival(number).map(|at| at - start - sent),
    };
    let bursts = internet.seen()?.bursts.into_iter().filter(|at| (start..end).contains(at));
    Ok(Day {
        plan,
        sleeps: sleeps.iter().map(|sleep| (sleep.span.start, sleep.span.end)).collect(),
        bursts: bursts.map(|at| at - start).collect(),
        messages: numbers.zip(posts).map(message).collect(),
    })
}

fn conditions(network: Network) -> Conditions {
    Conditions {
        link_delay: seconds(if network == Network::SlowLink { 40 } else { 0 }),
        round_trip: millis(50),
        timeout: minutes(if network == Network::PatientServers { 30 } else { 5 }),
        // MQTT's own rule: one and a half times the client's keep-alive interval.
        timeouts: vec![(Client::Mqtt.port(), seconds(90))],
        silent_nat: network == Network::SilentNat,
    }
}

/// Returns when each client has had a first message, with the lowest numbers.
fn connect(internet: &Internet, clients: &[Client]) -> Result<Inbox> {
    // On the hour, so that the feed's timer falls alike in every run.
    shell(&format!(
        "date -s @{}; hwclock -w -u",
        (UNIX_EPOCH.elapsed()?.as_secs() + 1).next_multiple_of(3600)
    ))?;
    services::start_servers(&internet.peer)?;
    let inbox = Inbox::watch(clients.iter().map(|client| client.output()))?;
    services::start_clients(clients)?;
    // The broker keeps nothing for a client that has yet to subscribe.
    crate::rig::sleep(seconds(5));
    for (number, client) in clients.iter().enumerate() {
        internet.peer.inside(|| client.post(&inbox::text(number)))?;
    }
    // The others run already, but the feed would wait for its timer.
    services::start_clients(clients)?;
    for (number, client) in clients.iter().enumerate() {
        within(seconds(20), &format!("{} gets a message", client.program()), || {
            Ok(inbox.arrival(number).is_some())
        })?;
    }
    Ok(inbox)
}

/// A client's times do not depend on which other clients there are.
fn schedule(clients: &[Client], length: Duration) -> Vec<(Client, Duration)> {
    let times = |&client: &Client| {
        let mut random = fastrand::Rng::with_seed(SEED + client as u64);
        (0..length.as_secs() / BETWEEN_MESSAGES.as_secs())
            .map(move |_| (client, length.mul_f64(random.f64())))
    };
    clients.iter().flat_map(times).collect()
}

fn start_dozed(manager: &Manager, clients: &[Client]) -> Result<Option<Agent>> {
    let Manager::Dozed { profile, reach } = manager else { return Ok(None) };
    let reach = reach.map_or(String::new(), |reach| format!("reach = '{}s'\n", reach.as_secs()));
    let apps: String =
        clients.iter().map(|client| format!("[[app]]\nmatch = 'unit:{}'\n{reach}", client.unit())).collect();
    // With no sensor the device is never known to be still.
    std::fs::create_dir_all("/etc/dozed")?;
    std::fs::write(agent::CONFIG, format!("profile = '{profile}'\nsuspend.method = 'kernel'\n{apps}"))?;
    Agent::spawn(&mut Command::new("dozed")).map(Some)
}

/// Returns at the end of the day, with the device awake for good.
fn manage(plan: &Plan, day: Range<Duration>) -> Result<()> {
    match plan.manager {
        Manager::NeverSuspends => sleep_until(day.end),
        Manager::NeverWakes => sleepwalk(day.end - day.start, day.end)?,
        Manager::Script { sleep } => sleepwalk(sleep, day.end)?,
        Manager::Dozed { .. } => {
            agent::put_down()?;
            std::thread::scope(|scope| {
                // The device is put on the table at the first resume after its time.
                let put_on_table = scope.spawn(|| {
                    sleep_until(day.start + plan.pocket);
                    ctl("config set motion.source stationary")
                });
                wake_at(day.end);
                ctl("screen on")?;
                put_on_table.join().expect("no thread panics")
            })?;
        }
    }
    Ok(())
}
