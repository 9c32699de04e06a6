//! Alarms that are easily taken for another, or lost track of.

use std::process;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::time::{ClockId, clock_settime};

use super::alarms::{expect_firings, once};
use crate::app::protocol::{AlarmKind, Clock, Command};
use crate::bench::cgroup::Cgroup;
use crate::rig::agent::{count, enter_deep_idle};
use crate::rig::system::suspend_for;
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, ctl, millis, minutes, now, seconds, shell, sleep, sleep_until};
use crate::soak::tenant::{AppSpec, SoakApp, Word};

super::cases! {
    a_cancelled_timerfd_stays_silent_beside_one_for_the_same_second[SkippedTime],
    a_cancelled_timerfd_stays_silent_beside_an_alarm_of_another_kind[SkippedTime],
    a_clock_s_alarm_from_before_it_was_known_as_the_clock_counts[SkippedTime],
    an_alarm_that_came_due_fires_though_the_clock_is_set_back[SkippedTime],
    a_held_alarm_does_not_fire_early_when_the_clock_is_set_back_before_a_sleep[SkippedTime],
    a_clock_s_old_alarm_follows_the_wall_clock[SkippedTime],
}

const DAY: Duration = minutes(24 * 60);
const ON_TIME: Duration = seconds(1);

fn wall_clock() -> Result<Duration> {
    Ok(ClockId::CLOCK_REALTIME.now()?.into())
}

fn set_wall_clock(time: Duration) -> Result<()> {
    Ok(clock_settime(ClockId::CLOCK_REALTIME, time.into())?)
}

fn a_cancelled_timerfd_stays_silent_beside_one_for_the_same_second() -> Result<()> {
    for (other_uid, is_older) in [(1501, false), (1501, true), (1500, false), (500, false), (500, true)] {
        let start = || Agent::start("freeze.enabled = true");
        let early_agent = (!is_older).then(start).transpose()?;
        let (app, other) = (App::start(1500)?, App::start(other_uid)?);
        let due = seconds(now().as_secs() + 300);
        for app in [&app, &other] {
            app.arm(1, once(AlarmKind::Timerfd, Clock::Boottime, minutes(9)))?;
            app.tell(&Command::RearmAt { id: 1, due })?;
        }
        app.tell(&Command::Rearm { id: 1, first: Duration::ZERO })?;
        let _agent = early_agent.map_or_else(start, Ok)?;
        enter_deep_idle()?;
        let is_held = other_uid != 500;
        ensure!(count(other_uid, "held_alarms")? == u64::from(is_held), "uid {other_uid}, older: {is_older}");
        sleep_until(due + minutes(1));
        let ended = now();
        ctl("screen on")?;
        sleep(seconds(5));
        expect_firings(&app, 1, &[], ON_TIME)?;
        expect_firings(&other, 1, &[if is_held { ended } else { due }], ON_TIME)?;
    }
    Ok(())
}

/// Every three minutes it has an alarm, and a cancelled timerfd for the same instant.
fn app_that_cancels(kind: AlarmKind) -> Result<SoakApp> {
    SoakApp::start(AppSpec {
        number: 1,
        uid: 1500,
        name: None,
        kind,
        clock: Clock::Boottime,
        period: minutes(3),
        repeats: false,
        leaks_a_wakelock: false,
        daemonizes: false,
        cancels: true,
        service: None,
    })
}

fn a_cancelled_timerfd_stays_silent_beside_an_alarm_of_another_kind() -> Result<()> {
    // Freezing would cancel the sleep.
    for (kind, freezes) in [(AlarmKind::PosixTimer, true), (AlarmKind::Nanosleep, false)] {
        for is_older in [false, true] {
            let start = || Agent::start(&format!("freeze.enabled = {freezes}"));
            let early_agent = (!is_older).then(start).transpose()?;
            let mut app = app_that_cancels(kind)?;
            sleep(seconds(1));
            let _agent = early_agent.map_or_else(start, Ok)?;
            enter_deep_idle()?;
            let pid = app.pid()?.context("the app has ended")?;
            let moved = shell(&format!("awk -F '[(,]' '/^it_value/ && $2 > 180' /proc/{pid}/fdinfo/*"))?;
            ensure!(moved.is_empty(), "{kind:?}, older: {is_older}: it is armed for the window: {moved}");
            sleep(minutes(4));
            ctl("screen on")?;
            sleep(minutes(3));
            let words: Vec<Word> = app.words.try_iter().collect();
            let has_fired = words.iter().any(|word| matches!(word, Word::Came { .. }));
            let is_silent = !words.iter().any(|word| matches!(word, Word::CancelledCame));
            ensure!(has_fired && is_silent, "{kind:?}, older: {is_older}: {words:?}");
        }
    }
    Ok(())
}

fn rings_online(clock: &App, due: Duration, peer: &Peer) -> Result<()> {
    sleep_until(due + seconds(10));
    expect_firings(clock, 1, &[due], ON_TIME)?;
    ensure!(is_online(clock, peer)?, "it rings offline");
    Ok(())
}

/// The alarm is set before the kernel side can tell whose it is: in a unit that is new, or as root.
fn a_clock_s_alarm_from_before_it_was_known_as_the_clock_counts() -> Result<()> {
    let peer = Peer::connect()?;
    for name in ["unit:alarm.service", "uid:1506"] {
        let _agent = Agent::start(&format!("[[app]]\nmatch = '{name}'\nalarms = 'clock'\nmanaged = true"))?;
        ctl("force-idle")?;
        let clock = App::spawn(0, process::Command::new("dozed-lab").args(["app", "0"]))?;
        let due = clock.arm(1, once(AlarmKind::PosixTimer, Clock::Boottime, minutes(3)))?;
        match name {
            "uid:1506" => drop(clock.tell(&Command::Become { uid: 1506 })?),
            _ => drop(Cgroup::create("alarm.service", [clock.pid()])?),
        }
        sleep(seconds(1));
        ensure!(!is_online(&clock, &peer)?, "{name} is online long before its alarm");
        rings_online(&clock, due, &peer)?;
    }
    Ok(())
}

fn an_alarm_that_came_due_fires_though_the_clock_is_set_back() -> Result<()> {
    for (kind, freezes, crashes) in [
        (AlarmKind::Timerfd, true, false),
        (AlarmKind::Timerfd, false, false),
        (AlarmKind::Timerfd, true, true),
        (AlarmKind::PosixTimer, true, false),
    ] {
        let (agent, app) = (Agent::start(&format!("freeze.enabled = {freezes}"))?, App::start(1500)?);
        app.arm(1, once(kind, Clock::Realtime, minutes(2)))?;
        let later = app.arm(2, once(kind, Clock::Realtime, minutes(10)))?;
        enter_deep_idle()?;
        sleep(minutes(5));
        set_wall_clock(wall_clock()? - DAY)?;
        sleep(minutes(10));
        let ended = now();
        if crashes {
            agent.crash()?
        } else {
            ctl("screen on").map(drop)?
        }
        sleep(seconds(5));
        expect_firings(&app, 1, &[ended], ON_TIME)?;
        expect_firings(&app, 2, &[], ON_TIME)?;
        // The other was not due, so it waits for its time as it would with no agent.
        let stepped = now();
        set_wall_clock(wall_clock()? + DAY)?;
        sleep(millis(100));
        expect_firings(&app, 2, &[later.max(stepped)], ON_TIME)?;
    }
    Ok(())
}

fn a_held_alarm_does_not_fire_early_when_the_clock_is_set_back_before_a_sleep() -> Result<()> {
    let (_agent, app) = (Agent::start("freeze.enabled = true")?, App::start(1500)?);
    let due = app.arm(1, once(AlarmKind::Timerfd, Clock::Realtime, minutes(10)))?;
    enter_deep_idle()?;
    set_wall_clock(wall_clock()? - minutes(20))?;
    sleep(seconds(1));
    suspend_for(minutes(15))?;
    ctl("screen on")?;
    sleep_until(due + minutes(21));
    expect_firings(&app, 1, &[due + minutes(20)], ON_TIME)
}

fn a_clock_s_old_alarm_follows_the_wall_clock() -> Result<()> {
    let peer = Peer::connect()?;
    for kind in [AlarmKind::Timerfd, AlarmKind::Nanosleep, AlarmKind::PosixTimer] {
        for goes_forward in [true, false] {
            let (clock, step) = (App::start(1506)?, minutes(10));
            let due = clock.arm(1, once(kind, Clock::Realtime, minutes(15)))?;
            let _agent = Agent::start(
                "timing.min_time_to_alarm = '1m'\n[[app]]\nmatch = 'uid:1506'\nalarms = 'clock'",
            )?;
            ctl("force-idle")?;
            set_wall_clock(if goes_forward { wall_clock()? + step } else { wall_clock()? - step })?;
            rings_online(&clock, if goes_forward { due - step } else { due + step }, &peer)?;
        }
    }
    Ok(())
}
