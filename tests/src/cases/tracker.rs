//! The embedded guide's tracker: five services, the layer's settings and the guide's entries.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::product::{Cron, set_clock, write_headless_settings};
use crate::app::protocol::{Alarm, AlarmKind, Clock};
use crate::bench::day::inbox::{self, Inbox};
use crate::bench::day::record::Client;
use crate::rig::internet::{Conditions, Internet};
use crate::rig::peer::PEER;
use crate::rig::system::{suspends, time_asleep, wake_at};
use crate::rig::watchdog::Watchdog;
use crate::rig::{
    Agent, App, Process, ctl, millis, minutes, now, seconds, shell, sleep, sleep_until, within,
};

super::cases! {
    two_hours_with_a_slow_link_lose_nothing[Product, Minutes],
    a_day_with_a_slow_link_loses_nothing[Headless, Minutes],
    a_day_with_an_instant_link_is_spent_asleep[Headless, Minutes],
}

const SAMPLER: u32 = 1100;
const COMMANDS: u32 = 1101;
const SAMPLE_PERIOD: Duration = minutes(10);
const OBSERVED_FOR: Duration = minutes(30);
const REACH: Duration = minutes(10);
const UPLOAD_PORT: u16 = 4000;
const UPDATE_PORT: u16 = 80;
/// A kilobyte each second.
const UPDATE_SIZE: usize = 180 * 1024;

fn two_hours_with_a_slow_link_lose_nothing() -> Result<()> {
    live(minutes(135), seconds(40), Watchdog::CountsOnInSleep).map(drop)
}

fn a_day_with_a_slow_link_loses_nothing() -> Result<()> {
    live(minutes(24 * 60 + 15), seconds(40), Watchdog::CountsOnInSleep).map(drop)
}

fn a_day_with_an_instant_link_is_spent_asleep() -> Result<()> {
    let asleep = live(minutes(24 * 60 + 15), Duration::ZERO, Watchdog::PausesInSleep)?;
    ensure!(asleep >= 0.97, "{}", ctl("report")?);
    Ok(())
}

/// Runs the commands under one of the guide's headings, and prints what they do.
fn follow(heading: &str) -> Result<()> {
    let mut sections = include_str!("../../../docs/guide/embedded.md").split("\n##");
    let section = sections.find(|section| section.trim_start_matches(['#', ' ']).starts_with(heading));
    for block in
        section.with_context(|| format!("the guide has no `{heading}`"))?.split("```").skip(1).step_by(2)
    {
        let prompt = if block.starts_with("console") { "# " } else { "" };
        for command in block.lines().skip(1).filter_map(|line| line.strip_prefix(prompt)) {
            print!("# {command}\n{}", shell(&format!("{command} 2>&1"))?);
        }
    }
    Ok(())
}

/// Gives the share of the time that the device slept.
fn live(length: Duration, link_delay: Duration, watchdog: Watchdog) -> Result<f64> {
    // MQTT's own rule: one and a half times the client's keep-alive interval.
    let timeouts = vec![(Client::Mqtt.port(), seconds(450))];
    let internet = Internet::connect(Conditions {
        link_delay,
        round_trip: millis(50),
        timeouts,
        ..Conditions::default()
    })?;
    set_clock("01:37:20")?;
    let booted = now();
    let (feeder, _cron) = (watchdog.feed_every(2)?, Cron::BusyBox.start(&crontab())?);
    shell(
        "printf '%s\\n' sampler:x:1100:1100::: commands:x:1101:1101::: feeder:x:1103:1103::: >>/etc/passwd",
    )?;
    let (uploads, _broker) = start_servers(&internet)?;
    let (inbox, _client) = start_client()?;
    let sampler = App::start(SAMPLER)?;
    let report_to = Some(SocketAddr::new(PEER[0], UPLOAD_PORT));
    let alarm = Alarm {
        kind: AlarmKind::Timerfd,
        clock: Clock::Boottime,
        first: minutes(7),
        period: SAMPLE_PERIOD,
        report_to,
    };

    write_headless_settings()?;
    let _agent = Agent::spawn(&mut Command::new("dozed"))?;
    follow("2. Check the board")?;
    follow(match watchdog {
        Watchdog::CountsOnInSleep => "If the watchdog counts on",
        Watchdog::PausesInSleep => "If the watchdog pauses",
    })?;
    follow("4. Say what")?;
    let first_sample = sampler.arm(1, alarm)?;
    sleep_until(booted + OBSERVED_FOR);
    follow("5. Watch")?;
    let (start, slept_before) = (now(), (time_asleep(), suspends()?));
    let sent: Vec<Duration> =
        (1..).map(|n| start + seconds(1151) * n).take_while(|&at| at + REACH < start + length).collect();
    for (number, &at) in sent.iter().enumerate() {
        internet.send_at(at, Client::Mqtt.port(), move || Client::Mqtt.post(&inbox::text(number)))?;
    }
    follow("6. Turn enforcement on")?;
    wake_at(start + length);
    let asleep = (time_asleep() - slept_before.0).div_duration_f64(length);
    ctl("screen on")?;
    follow("7. Read the report")?;

    ensure!(!feeder.stop()?, "the watchdog has fired");
    let (jobs, hours) = (Cron::runs()?, (minutes(37) + OBSERVED_FOR + length).as_secs() / 3600);
    ensure!(jobs.len() as u64 == hours && jobs.iter().all(|late| late % 3600 <= 62), "cron ran at {jobs:?}");
    let samples = sampler.firings(1);
    let dues: Vec<_> =
        (0..).map(|n| first_sample + SAMPLE_PERIOD * n).take_while(|&due| due < start + length).collect();
    let latest = samples.iter().zip(&dues).map(|(sample, &due)| sample.at.abs_diff(due)).max();
    ensure!(samples.len() == dues.len() && latest < Some(seconds(2)), "{samples:?}");
    let uploaded = std::iter::from_fn(|| uploads.recv(&mut [0; 16]).ok()).count();
    ensure!(uploaded == samples.len(), "{uploaded} of {} samples were uploaded", samples.len());
    let delays: Vec<_> =
        sent.iter().enumerate().map(|(number, &at)| Some(inbox.arrival(number)? - at)).collect();
    ensure!(delays.iter().all(|delay| delay.is_some_and(|delay| delay <= REACH)), "{delays:?}");
    ensure!(fs::metadata("/tmp/update")?.len() == UPDATE_SIZE as u64, "the update was cut off");
    println!(
        "asleep for {:.2}% in {} sleeps; {} cron jobs, at most {:?} s late; {uploaded} samples, at most {latest:?} late; \
         {} messages, at most {:?} late",
        100.0 * asleep,
        suspends()? - slept_before.1,
        jobs.len(),
        jobs.iter().map(|late| late % 3600).max(),
        sent.len(),
        delays.iter().max()
    );
    ensure!(asleep > 0.5, "the device has hardly slept");
    Ok(asleep)
}

fn crontab() -> String {
    format!("0 * * * * {}\n30 3 * * * wget -q -O /tmp/update http://{}/\n", Cron::JOB, PEER[0])
}

fn start_servers(internet: &Internet) -> Result<(UdpSocket, Process)> {
    fs::write(
        "/tmp/mosquitto.conf",
        include_str!("../../guest/messaging/mosquitto.conf").to_owned() + "user root\n",
    )?;
    internet.peer.inside(|| {
        let uploads = UdpSocket::bind((PEER[0], UPLOAD_PORT))?;
        uploads.set_nonblocking(true)?;
        let updates = TcpListener::bind((PEER[0], UPDATE_PORT))?;
        std::thread::spawn(move || serve_update(updates.accept()?.0));
        let mut broker = Command::new("/usr/sbin/mosquitto");
        let broker =
            Process(broker.args(["-c", "/tmp/mosquitto.conf"]).stderr(std::process::Stdio::null()).spawn()?);
        within(seconds(20), "the broker listens", || {
            Ok(TcpStream::connect((PEER[0], Client::Mqtt.port())).is_ok())
        })?;
        Ok((uploads, broker))
    })
}

/// It gives up if the client is away for long, as a server would.
fn serve_update(mut client: TcpStream) -> Result<()> {
    ensure!(client.read(&mut [0; 1024])? > 0);
    write!(client, "HTTP/1.0 200 OK\r\nContent-Length: {UPDATE_SIZE}\r\n\r\n")?;
    let began = now();
    for _ in 0..UPDATE_SIZE / 1024 {
        client.write_all(&[0; 1024])?;
        sleep(seconds(1));
        ensure!(now() < began + seconds(200));
    }
    Ok(())
}

fn start_client() -> Result<(Inbox, Process)> {
    fs::create_dir("/tmp/commands")?;
    let inbox = Inbox::watch(["/tmp/commands".into()])?;
    let mut client = Command::new("mosquitto_sub");
    client.args([
        "-h",
        &PEER[0].to_string(),
        "-t",
        "chat",
        "--qos",
        "1",
        "--id",
        "tracker",
        "-c",
        "-k",
        "300",
    ]);
    let client = Process(client.stdout(fs::File::create("/tmp/commands/inbox")?).uid(COMMANDS).spawn()?);
    // The broker keeps nothing for a client that has yet to subscribe.
    sleep(seconds(2));
    Ok((inbox, client))
}
