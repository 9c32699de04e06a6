//! What the `adaptive` profile does otherwise than Android.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::alarms::{expect_firings, once};
use super::turns::{HASTY, IN_A_POCKET, PATIENT, SUSPENDING, connect, internet, report};
use crate::app::protocol::{Alarm, AlarmKind, Clock, Command, Transport};
use crate::rig::agent::{enter_deep_idle, put_down};
use crate::rig::internet::Internet;
use crate::rig::peer::{DEVICE, PEER};
use crate::rig::system::{suspends, time_asleep, wake_at};
use crate::rig::{Agent, App, ctl, millis, minutes, now, seconds, shell, sleep, sleep_until};

super::cases! {
    light_idle_defers_and_freezes_and_a_clock_rings[SkippedTime, ClockStops],
    a_crash_in_light_idle_leaves_nothing_restricted[SkippedTime, ClockStops],
    the_device_sleeps_when_the_work_is_done[SkippedTime, ClockStops],
    a_download_finishes_and_a_trickle_does_not_keep_the_device_up[SkippedTime, ClockStops],
    a_managed_app_may_finish_what_was_under_way[SkippedTime, ClockStops],
    a_packet_gives_a_turn_or_a_short_wake[SkippedTime, ClockStops],
}

fn start(more: &str) -> Result<Agent> {
    Agent::start(&format!("profile = 'adaptive'\n{SUSPENDING}{more}"))
}

fn time_awake() -> Duration {
    now() - time_asleep()
}

/// How long the device is awake from now until `time`, when the test wakes it.
fn awake_until(time: Duration) -> Duration {
    let before = time_awake();
    wake_at(time);
    time_awake() - before
}

/// Returns at the resume, for which no process has an alarm.
fn wake_without_an_alarm(time: Duration) -> Result<()> {
    shell(&format!(
        "cd /sys/class/rtc/rtc0; echo 0 >wakealarm; echo +{} >wakealarm",
        (time - now()).as_secs() + 1
    ))?;
    sleep_until(time - seconds(2));
    Ok(())
}

fn light_idle_defers_and_freezes_and_a_clock_rings() -> Result<()> {
    let _agent = start(&format!("{IN_A_POCKET}app = [{{ match = 'uid:1506', alarms = 'clock' }}]"))?;
    let _internet = internet(|_| ())?;
    let (apps, clock) = ([App::start(1500)?, App::start(1501)?], App::start(1506)?);
    for (app, kind) in apps.iter().zip([AlarmKind::Timerfd, AlarmKind::Nanosleep]) {
        app.arm(1, Alarm { period: minutes(1), ..once(kind, Clock::Boottime, minutes(1)) })?;
    }
    let due = clock.arm(1, once(AlarmKind::Timerfd, Clock::Realtime, minutes(20)))?;
    apps[0].start_ticking(seconds(1))?;
    let before = suspends()?;
    put_down()?;
    let first = now() + seconds(330);
    wake_at(first - minutes(1));
    sleep(seconds(2));
    ensure!(ctl("get light")? == "IDLE" && !apps[0].ran_since(first - seconds(298)), "it is not frozen");
    wake_at(first + minutes(12));
    ensure!(suspends()? - before == 4, "{} resumes", suspends()? - before);
    apps.iter().try_for_each(|app| expect_firings(app, 1, &[first, first + minutes(10)], seconds(8)))?;
    sleep_until(due + seconds(1));
    expect_firings(&clock, 1, &[due], millis(100))?;
    ensure!(awake_until(now() + minutes(4)) > seconds(239), "it slept while the clock rang");
    Ok(())
}

fn a_crash_in_light_idle_leaves_nothing_restricted() -> Result<()> {
    let agent = start(IN_A_POCKET)?;
    let (internet, app) = (internet(|_| ())?, App::start(1500)?);
    let due = app.arm(1, once(AlarmKind::Timerfd, Clock::Boottime, minutes(3)))?;
    put_down()?;
    wake_at(now() + minutes(2));
    agent.crash()?;
    sleep_until(due + seconds(1));
    expect_firings(&app, 1, &[due], millis(100))?;
    connect(&app, &internet, HASTY).map(drop)
}

fn the_device_sleeps_when_the_work_is_done() -> Result<()> {
    let _agent = start("")?;
    enter_deep_idle()?;
    wake_at(now() + minutes(2));
    let idle = awake_until(now() + minutes(2));
    ensure!(idle < millis(1500), "awake for {idle:?} after an alarm that started nothing");

    // The 5 s of the other profiles cover a process that waits a little, and then works.
    let asleep = time_asleep();
    shell("sleep 2; sleep 2")?;
    ensure!(time_asleep() < asleep + seconds(1), "it slept while a process waited");

    // This one waits for a device, with no timer.
    let (mut reader, _writer) = std::io::pipe()?;
    wake_at(now() + minutes(2));
    thread::spawn(move || reader.read(&mut [0]));
    ensure!(awake_until(now() + minutes(2)) > millis(4500), "it slept while a thread waited for input");

    let (asleep, end) = (time_asleep(), time_awake() + seconds(6));
    while time_awake() < end {
        // A guest's second is a billion instructions, so this works for a fifth of the time.
        let pause = time_awake() + millis(10);
        while time_awake() < pause {}
        thread::sleep(millis(40));
    }
    ensure!(time_asleep() < asleep + seconds(1), "it slept while a process computed");
    ensure!(awake_until(now() + minutes(2)) < millis(1500), "it stayed up after the work");

    // Nothing says what this one is for. It could be a call.
    wake_without_an_alarm(now() + minutes(1))?;
    ensure!(awake_until(now() + minutes(1)) > millis(4500), "an unexplained resume had no grace");
    Ok(())
}

/// Sends `size` bytes each second of time awake, `count` times or until the client has gone.
fn serve(mut server: TcpStream, size: usize, count: usize) {
    thread::spawn(move || {
        (0..count).try_for_each(|_| {
            thread::sleep(seconds(1));
            server.write_all(&vec![b'.'; size])
        })
    });
}

/// Root's end and the server's.
fn connect_as_root(internet: &Internet) -> Result<(TcpStream, TcpStream)> {
    let listener = internet.peer.inside(|| Ok(TcpListener::bind((PEER[0], PATIENT))?))?;
    Ok((TcpStream::connect((PEER[0], PATIENT))?, listener.accept()?.0))
}

fn a_download_finishes_and_a_trickle_does_not_keep_the_device_up() -> Result<()> {
    let (_agent, internet) = (start("timing.idle_to = '6h'")?, internet(|_| ())?);
    enter_deep_idle()?;
    wake_at(now() + minutes(2));
    let ((mut client, server), began) = (connect_as_root(&internet)?, now());
    serve(server, 10_000, 180);
    ensure!(client.read_to_end(&mut Vec::new())? == 1_800_000);
    ensure!(now() - began < seconds(190), "the download took {:?}", now() - began);
    ensure!(awake_until(now() + minutes(2)) < seconds(12), "it stayed up after the download");

    for (size, most) in [(20, seconds(6)), (300, minutes(10) + seconds(15))] {
        let (mut client, server) = connect_as_root(&internet)?;
        serve(server, size, usize::MAX);
        let reader = client.try_clone()?;
        thread::spawn(move || std::io::copy(&mut client, &mut std::io::sink()));
        let first = awake_until(now() + minutes(20));
        let later: Duration = (0..3).map(|_| awake_until(now() + minutes(10))).sum();
        ensure!(first < most && later < seconds(20), "{size} B/s kept it up for {first:?}, then {later:?}");
        reader.shutdown(std::net::Shutdown::Both)?;
    }
    Ok(())
}

fn a_managed_app_may_finish_what_was_under_way() -> Result<()> {
    let agent = start("")?;
    let (internet, brief, endless) = (internet(|_| ())?, App::start(1500)?, App::start(1501)?);
    serve(connect(&brief, &internet, PATIENT)?, 300, 120);
    serve(connect(&endless, &internet, PATIENT)?, 300, usize::MAX);
    put_down()?;
    let began = now();
    sleep_until(began + minutes(2) + seconds(2));
    ensure!(brief.tell(&Command::Receive { port: PATIENT })?.len() == 36_000, "the transfer was cut off");
    sleep_until(began + minutes(3));
    let first_part = endless.tell(&Command::Receive { port: PATIENT })?.len();
    ensure!(ctl("why uid:1500")?.contains("is offline, frozen"), "it stays free after its transfer");
    wake_at(began + minutes(10));
    agent.stop()?;
    let seconds_served = (first_part + endless.tell(&Command::Receive { port: PATIENT })?.len()) / 300;
    ensure!((320..345).contains(&seconds_served), "the endless one got {seconds_served} s");
    Ok(())
}

/// Has a datagram for `app` end the sleep that is about to begin. Gives the time awake after it.
fn page(app: &App, internet: &Internet) -> Result<Duration> {
    let (at, port) = (now() + minutes(1), app.uid as u16);
    let send = move || Ok(UdpSocket::bind((PEER[0], 0))?.send_to(b"ring", (DEVICE[0], port)).map(drop)?);
    internet.send_at(at, port, send)?;
    // No guest has a card that wakes it, so the RTC stands in.
    wake_without_an_alarm(at + seconds(1))?;
    Ok(awake_until(now() + minutes(1)))
}

fn a_packet_gives_a_turn_or_a_short_wake() -> Result<()> {
    let _agent = start("app = [{ match = 'uid:1501', reach = '1h' }]")?;
    let (internet, plain, reached) = (internet(|_| ())?, App::start(1500)?, App::start(1501)?);
    for app in [&plain, &reached] {
        let peer = SocketAddr::new(PEER[0], app.uid as u16);
        app.tell(&Command::Open { transport: Transport::Udp, peer })?;
        app.start_ticking(millis(100))?;
    }
    enter_deep_idle()?;
    let began = now() + seconds(1);
    let short = page(&plain, &internet)?;
    ensure!(
        short < seconds(2) && !plain.ran_since(began) && !reached.ran_since(began),
        "awake for {short:?}"
    );
    page(&reached, &internet)?;
    ensure!(reached.ran_since(began) && !plain.ran_since(began), "only the app of the packet has a turn");
    let causes = report()?["causes"].to_string();
    ensure!(causes.contains(r#""app":"uid:1500","cause":"packet""#), "{causes}");
    ctl("screen on")?;
    ensure!(reached.tell(&Command::Receive { port: 1501 })? == "ring", "the packet was lost");
    Ok(())
}
