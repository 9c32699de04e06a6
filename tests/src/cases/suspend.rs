use std::net::{SocketAddr, UdpSocket};

use anyhow::{Result, ensure};
use nix::sys::signal::Signal;

use super::alarms::{expect_firings, once};
use crate::app::protocol::{Alarm, AlarmKind, Clock, Command};
use crate::rig::agent::{self, enter_deep_idle, next_deep_step, put_down};
use crate::rig::peer::PEER;
use crate::rig::system::{self, suspends, wake_at};
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, ctl, millis, minutes, now, seconds, shell, sleep, sleep_until};

super::cases! {
    careless_apps_do_not_wake_the_device[SkippedTime],
    no_packet_leaks_after_a_long_sleep[SkippedTime, ClockRunsOn],
    no_packet_leaks_where_the_clock_stops[SkippedTime, ClockStops],
    what_is_valid_holds_the_device_awake[SkippedTime],
    the_device_stays_up_for_a_grace_period[SkippedTime],
    a_suspend_that_aborts_is_tried_ever_more_rarely[SkippedTime],
    nothing_is_suspended_without_an_rtc_that_wakes[SkippedTime],
    auto_is_cautious[SkippedTime],
    someone_else_s_rtc_alarm_and_sleep_are_left_alone[SkippedTime],
    others_cannot_suspend_past_the_agent_s_timer_or_a_ringing_clock[SkippedTime],
    deadlines_survive_a_stopped_monotonic_clock[RealSleep],
}

const SUSPENDING: &str = "suspend.method = 'kernel'\nfreeze.enabled = true\n";

/// How often the device suspends in the next `span`.
fn suspends_within(span: std::time::Duration) -> Result<u64> {
    let before = suspends()?;
    wake_at(now() + span);
    Ok(suspends()? - before)
}

fn careless_apps_do_not_wake_the_device() -> Result<()> {
    let _agent = Agent::start(SUSPENDING)?;
    let apps = [App::start(1500)?, App::start(1501)?, App::start(1502)?];
    for (app, kind) in apps.iter().zip([AlarmKind::Timerfd, AlarmKind::Nanosleep, AlarmKind::PosixTimer]) {
        app.arm(1, Alarm { period: minutes(7), ..once(kind, Clock::Boottime, minutes(7)) })?;
    }
    apps[0].tell(&Command::BlockSuspend { id: 1 })?;
    apps[1].start_ticking(seconds(1))?;
    let before = suspends()?;
    enter_deep_idle()?;
    let first = next_deep_step()?;
    // In each idle period the POSIX timer wakes the device once, and then the window does.
    let second = first + seconds(30) + minutes(120);
    sleep_until(second + seconds(1));
    ensure!(suspends()? - before == 4, "{} resumes", suspends()? - before);
    apps.iter().try_for_each(|app| expect_firings(app, 1, &[first, second], seconds(2)))
}

/// This guest's monotonic clock runs on in sleep, so the lease and the guardian's patience would run out.
fn no_packet_leaks_after_a_long_sleep() -> Result<()> {
    no_packet_leaks()
}

fn no_packet_leaks_where_the_clock_stops() -> Result<()> {
    no_packet_leaks()
}

fn no_packet_leaks() -> Result<()> {
    let agent = Agent::start("suspend.method = 'kernel'")?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    let address = SocketAddr::new(PEER[0], 9);
    let far_end = peer.inside(|| Ok(UdpSocket::bind(address)?))?;
    far_end.set_nonblocking(true)?;
    enter_deep_idle()?;
    let alarm = Alarm {
        period: minutes(5),
        report_to: Some(address),
        ..once(AlarmKind::PosixTimer, Clock::Boottime, minutes(5))
    };
    app.arm(1, alarm)?;
    ensure!(suspends_within(minutes(52))? == 11 && app.firings(1).len() == 10);
    ensure!(far_end.recv(&mut [0; 16]).is_err(), "a packet got out");
    ensure!(!agent::log().contains("lease"), "the lease ran out");
    agent.stop()
}

fn what_is_valid_holds_the_device_awake() -> Result<()> {
    let _agent = Agent::start(&format!(
        "profile = 'eager'\n{SUSPENDING}app = [{{ match = 'uid:1501', allowlist = true }}, {{ match = 'uid:1506', alarms = 'clock' }}]"
    ))?;
    let (allowed, clock) = (App::start(1501)?, App::start(1506)?);
    let awake_while = |what: &str| {
        ensure!(suspends_within(minutes(4))? == 0, "it slept through {what}");
        Ok(())
    };
    let sleeps_after = |what: &str| {
        ensure!(suspends_within(minutes(2))? == 1, "it stayed awake after {what}");
        Ok(())
    };
    ctl("screen on")?;
    ctl("force-idle")?;
    awake_while("a lit screen")?;
    ctl("screen off")?;
    sleeps_after("a lit screen")?;

    allowed.tell(&Command::BlockSuspend { id: 1 })?;
    awake_while("an exempt app's wakelock")?;
    sleep(seconds(6));
    ensure!(agent::status()?["awake_because"] == "a wakelock is held");
    // The grace after this alarm gives the test time to set its next one.
    wake_at(now() + seconds(1));
    allowed.tell(&Command::Unblock { id: 1 })?;
    sleeps_after("a wakelock")?;

    ctl("tempwhitelist -d 290000 uid:1500")?;
    awake_while("a grant")?;
    sleeps_after("a grant")?;

    let due = clock.arm(1, once(AlarmKind::Timerfd, Clock::Realtime, minutes(20)))?;
    sleep_until(due);
    awake_while("a ringing alarm clock")?;
    expect_firings(&clock, 1, &[due], millis(100))?;
    sleeps_after("an alarm clock")?;

    ctl("config set mode observe")?;
    awake_while("observe mode")
}

fn the_device_stays_up_for_a_grace_period() -> Result<()> {
    let _agent = Agent::start(SUSPENDING)?;
    enter_deep_idle()?;
    ensure!(suspends_within(minutes(5))? == 1);
    // An alarm during the grace period starts it again.
    for _ in 0..3 {
        ensure!(suspends_within(millis(4700))? == 0, "it slept too soon");
    }
    ensure!(suspends_within(seconds(9))? == 1, "it did not sleep again");
    // An early resume is not the user.
    ensure!(ctl("get deep")? == "IDLE");
    Ok(())
}

fn a_suspend_that_aborts_is_tried_ever_more_rarely() -> Result<()> {
    let _agent = Agent::start(SUSPENDING)?;
    // Every write to this file fails.
    shell(
        "echo mem > /tmp/state; mount --bind /tmp/state /sys/power/state; mount -o remount,ro,bind /sys/power/state",
    )?;
    enter_deep_idle()?;
    sleep(minutes(20));
    let log = agent::log();
    // After 5, 10, 20, 40, 80 and 160 s, and then every 5 min.
    ensure!(
        log.matches("or ended at once (").count() + log.matches("keeps failing").count() == 9,
        "not 9 attempts"
    );
    ensure!(
        log.matches("keeps failing or ending at once (Read-only file system").count() == 1,
        "no one warning with the cause"
    );
    shell("umount /sys/power/state")?;
    ensure!(suspends_within(minutes(10))? == 1, "it gave up for good");
    Ok(())
}

fn nothing_is_suspended_without_an_rtc_that_wakes() -> Result<()> {
    let _agent = Agent::start(SUSPENDING)?;
    let set_rtc = |state| shell(&format!("echo {state} > /sys/class/rtc/rtc0/device/power/wakeup"));
    set_rtc("disabled")?;
    let before = suspends()?;
    let outcome = enter_deep_idle().and_then(|()| {
        sleep(minutes(5));
        ctl("status")
    });
    let slept = suspends()? != before;
    set_rtc("enabled")?;
    ensure!(!slept && outcome?.contains("no RTC can wake the device"));
    ensure!(suspends_within(minutes(5))? == 1);
    Ok(())
}

fn auto_is_cautious() -> Result<()> {
    let _agent = Agent::start(
        "suspend.method = 'auto'\ntiming.light_idle_to = '2h'\ntiming.light_max_idle_to = '2h'",
    )?;
    let stays_awake = |reason: &str| {
        ensure!(
            suspends_within(minutes(2))? == 0 && ctl("status")?.contains(reason),
            "it slept despite: {reason}"
        );
        Ok(())
    };
    ctl("screen on")?;
    ctl("force-idle light")?;
    ctl("screen off")?;
    stays_awake("no display")?;

    system::fake_class("backlight/panel")?;
    shell("ln -s /tmp/sys/class/rtc /sys/class/rtc; echo 4 > /sys/class/backlight/panel/bl_power")?;
    ensure!(suspends_within(minutes(2))? == 1, "auto does not suspend a plain device");

    shell(
        r"printf '#!/bin/sh\nsleep 130\nexit\n' > /tmp/repowerd; chmod +x /tmp/repowerd; /tmp/repowerd >/dev/null 2>&1 &",
    )?;
    stays_awake("left to repowerd")?;
    system::fake_class("usbmisc/cdc-wdm0")?;
    stays_awake("the modem cannot wake")?;

    let clock = App::start(1506)?;
    ctl("config set app.uid:1501.allowlist true")?;
    ctl("config set app.uid:1501.alarms while-idle")?;
    shell("rmdir /sys/class/usbmisc/cdc-wdm0")?;
    stays_awake("no network interface can wake")?;
    ctl("config set app.uid:1501.alarms deferred")?;

    clock.tell(&Command::DropRights)?;
    ctl("config set app.uid:1506.alarms clock")?;
    stays_awake("lacks CAP_WAKE_ALARM")?;
    drop(clock);
    ensure!(suspends_within(minutes(2))? == 1);
    Ok(())
}

fn someone_else_s_rtc_alarm_and_sleep_are_left_alone() -> Result<()> {
    let _agent = Agent::start(SUSPENDING)?;
    let wakealarm = "/sys/class/rtc/rtc0/wakealarm";
    // The user suspends the device before it is idle, and sets the RTC for three hours later.
    put_down()?;
    let start = now();
    shell(&format!("echo +10800 > {wakealarm}; echo mem > /sys/power/state"))?;
    ensure!(now() - start > minutes(179), "the agent ended the user's sleep after {:?}", now() - start);

    shell(&format!("echo +600 > {wakealarm}"))?;
    let start = now();
    ctl("force-idle")?;
    sleep(minutes(1));
    ensure!((minutes(9)..minutes(11)).contains(&(now() - start)), "the RTC's alarm was lost");
    Ok(())
}

fn others_cannot_suspend_past_the_agent_s_timer_or_a_ringing_clock() -> Result<()> {
    let agent = Agent::start("timing.idle_to = '10s'\n[[app]]\nmatch = 'uid:1506'\nalarms = 'clock'")?;
    let clock = App::start(1506)?;
    ctl("force-idle")?;
    // As when the timer fires while the agent is inside a suspend, and cannot set the next.
    agent.signal(Signal::SIGSTOP)?;
    ensure!(!system::suspend_is_blocked()?);
    sleep(seconds(11));
    ensure!(system::suspend_is_blocked()?, "the device could sleep with no wake timer");
    agent.signal(Signal::SIGCONT)?;
    ctl("unforce")?;
    ensure!(!system::suspend_is_blocked()?);

    let due = clock.arm(1, once(AlarmKind::Timerfd, Clock::Realtime, minutes(1)))?;
    sleep_until(due + minutes(4));
    ensure!(system::suspend_is_blocked()?, "the device could sleep while the clock rings");
    sleep_until(due + minutes(6));
    ensure!(!system::suspend_is_blocked()?);
    Ok(())
}

fn deadlines_survive_a_stopped_monotonic_clock() -> Result<()> {
    let _agent = Agent::start(&format!("{SUSPENDING}timing.idle_to = '25s'"))?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    app.arm(1, once(AlarmKind::Timerfd, Clock::Boottime, seconds(8)))?;
    app.arm(2, once(AlarmKind::Nanosleep, Clock::Realtime, seconds(8)))?;
    let (before, awake_before, start) = (suspends()?, std::time::Instant::now(), now());
    ctl("force-idle")?;
    sleep_until(start + seconds(27));
    ensure!(suspends()? - before == 1, "{} resumes", suspends()? - before);
    ensure!(now() - start > awake_before.elapsed() + seconds(15), "the monotonic clock did not stop");
    sleep(seconds(2));
    ensure!(is_online(&app, &peer)?, "the window did not open");
    (1..=2).try_for_each(|id| expect_firings(&app, id, &[start + seconds(25)], seconds(5)))
}
