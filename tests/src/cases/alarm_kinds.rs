//! Every kind of wake alarm under every exemption, with freezing and without.

use std::time::Duration;

use anyhow::{Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::alarms::{expect_firings, once};
use crate::app::protocol::{Alarm, AlarmKind, Clock};
use crate::rig::agent::{enter_deep_idle, next_deep_step};
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, ctl, millis, minutes, now, seconds, shell, sleep, sleep_until};

super::cases! {
    frozen_apps_get_each_alarm_once_in_the_window[SkippedTime],
    running_apps_get_each_alarm_once_in_the_window[SkippedTime],
    a_while_idle_app_gets_one_alarm_in_fifteen_minutes[SkippedTime],
    a_clock_rings_on_time_with_any_kind_of_alarm[SkippedTime],
    a_grant_thaws_an_app_and_leaves_its_alarms_waiting[SkippedTime],
    a_thread_whose_sleep_is_held_still_gets_its_signals[SkippedTime],
}

const KINDS: [AlarmKind; 3] = [AlarmKind::Timerfd, AlarmKind::Nanosleep, AlarmKind::PosixTimer];
const SLACK: Duration = millis(500);

/// An alarm that has been armed.
struct Armed {
    id: u32,
    alarm: Alarm,
    first: Duration,
}

impl Armed {
    /// When it would fire with no agent, from `from` up to `until`.
    fn schedule(&self, from: Duration, until: Duration) -> Vec<Duration> {
        let count = if self.alarm.period.is_zero() { 1 } else { 100 };
        (0..count)
            .map(|index| self.first + self.alarm.period * index)
            .filter(|due| (from..until).contains(due))
            .collect()
    }
}

/// Every kind on both clocks, one-shot and periodic.
fn arm_all(app: &App, first_id: u32) -> Result<Vec<Armed>> {
    let forms =
        KINDS.into_iter().flat_map(|kind| [Clock::Realtime, Clock::Boottime].map(|clock| (kind, clock)));
    let alarms = forms.flat_map(|(kind, clock)| {
        [Duration::ZERO, minutes(7)].map(|period| Alarm { period, ..once(kind, clock, minutes(7)) })
    });
    (first_id..).zip(alarms).map(|(id, alarm)| Ok(Armed { id, alarm, first: app.arm(id, alarm)? })).collect()
}

fn each_alarm_fires_once_in_the_window(freezing: bool) -> Result<()> {
    let (plain, allowed, system) = (App::start(1500)?, App::start(1501)?, App::start(1502)?);
    let apps = [&plain, &allowed, &system];
    let mut armed = apps.map(|app| arm_all(app, 1)).into_iter().collect::<Result<Vec<_>>>()?;
    let _agent = Agent::start(&format!(
        "freeze.enabled = {freezing}
         app = [{{ match = 'uid:1501', allowlist = true }}, {{ match = 'uid:1502', managed = false }}]"
    ))?;
    allowed.start_ticking(seconds(20))?;
    enter_deep_idle()?;
    let window = next_deep_step()?;
    for (app, armed) in apps.iter().zip(&mut armed).filter(|(app, _)| !freezing || app.uid != 1500) {
        armed.extend(arm_all(app, 100)?);
    }
    sleep(minutes(30));
    ensure!(allowed.runs(seconds(25)), "an allowlisted app must run while its alarms wait");

    sleep_until(window + minutes(20));
    let ended = now();
    ctl("screen on")?;
    sleep(minutes(15));

    for (app, armed) in apps.iter().zip(&armed) {
        for armed in armed {
            let is_frozen = freezing && app.uid == 1500;
            let waits = app.uid != 1502 && (is_frozen || armed.alarm.kind != AlarmKind::PosixTimer);
            let times = match waits {
                false => armed.schedule(Duration::ZERO, now()),
                true if armed.alarm.period.is_zero() => vec![window],
                true => [vec![window, ended], armed.schedule(ended, now())].concat(),
            };
            expect_firings(app, armed.id, &times, SLACK)
                .map_err(|error| error.context(format!("{:?}", armed.alarm)))?;
        }
    }
    Ok(())
}

fn frozen_apps_get_each_alarm_once_in_the_window() -> Result<()> {
    each_alarm_fires_once_in_the_window(true)
}

fn running_apps_get_each_alarm_once_in_the_window() -> Result<()> {
    each_alarm_fires_once_in_the_window(false)
}

fn a_while_idle_app_gets_one_alarm_in_fifteen_minutes() -> Result<()> {
    // The first three are frozen between their alarms. The kernel cannot hold a running app's POSIX timer.
    let kinds = KINDS.into_iter().chain(KINDS.into_iter().take(2));
    let apps: Vec<(App, AlarmKind)> =
        (1500..).zip(kinds).map(|(uid, kind)| Ok((App::start(uid)?, kind))).collect::<Result<_>>()?;
    let entry = |(app, _): &(App, _)| {
        format!("[[app]]\nmatch = 'uid:{}'\nalarms = 'while-idle'\nfreeze = {}\n", app.uid, app.uid < 1503)
    };
    let _agent =
        Agent::start(&format!("freeze.enabled = true\n{}", apps.iter().map(entry).collect::<String>()))?;
    let (peer, mut firsts) = (Peer::connect()?, Vec::new());
    for (app, kind) in &apps {
        firsts.push(app.arm(1, Alarm { period: minutes(4), ..once(*kind, Clock::Boottime, minutes(4)) })?);
        app.start_ticking(seconds(4))?;
    }
    enter_deep_idle()?;

    let sample = &apps[0].0;
    sleep_until(firsts[0] + minutes(15) + seconds(1));
    ensure!(!is_online(sample, &peer)?, "a turn gives no network");
    ensure!(sample.runs(seconds(5)), "it must run during its turn");
    sleep(seconds(6));
    ensure!(!sample.runs(minutes(1)), "it must be frozen again after 10 s");

    sleep_until(firsts[0] + minutes(50));
    for ((app, _), first) in apps.iter().zip(firsts) {
        expect_firings(app, 1, &[0, 15, 30, 45].map(|count| first + minutes(count)), SLACK)?;
    }
    Ok(())
}

fn a_clock_rings_on_time_with_any_kind_of_alarm() -> Result<()> {
    let (peer, clock, other) = (Peer::connect()?, App::start(1506)?, App::start(1500)?);
    let arm_each = |first_id: u32| {
        let arm = |(id, kind)| Ok((id, clock.arm(id, once(kind, Clock::Realtime, minutes(25) * id))?));
        (first_id..).zip(KINDS).map(arm).collect::<Result<Vec<(u32, Duration)>>>()
    };
    let mut alarms = arm_each(1)?;
    let _agent = Agent::start(
        "profile = 'eager'\nfreeze.enabled = true\n[[app]]\nmatch = 'uid:1506'\nalarms = 'clock'\n",
    )?;
    other.start_ticking(seconds(2))?;
    enter_deep_idle()?;
    alarms.extend(arm_each(4)?);

    for (id, due) in alarms {
        sleep_until(due - seconds(15));
        ensure!(
            ctl("get deep")? == "IDLE" && !is_online(&clock, &peer)? && !other.runs(seconds(3)),
            "before alarm {id}"
        );
        sleep_until(due - seconds(3));
        ensure!(is_online(&clock, &peer)?, "the clock is offline before alarm {id}");
        sleep_until(due + minutes(3));
        expect_firings(&clock, id, &[due], millis(100))?;
        ensure!(
            ctl("get deep")? == "IDLE" && other.runs(seconds(3)),
            "every app must run while alarm {id} rings"
        );
    }
    Ok(())
}

fn a_grant_thaws_an_app_and_leaves_its_alarms_waiting() -> Result<()> {
    let _agent = Agent::start("freeze.enabled = true")?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    app.arm(1, once(AlarmKind::Timerfd, Clock::Boottime, minutes(5)))?;
    app.arm(2, once(AlarmKind::Nanosleep, Clock::Boottime, minutes(5)))?;
    app.start_ticking(seconds(1))?;
    enter_deep_idle()?;
    let window = next_deep_step()?;
    for _ in 0..2 {
        sleep(minutes(10));
        ensure!(!app.runs(seconds(3)));
        ctl("tempwhitelist uid:1500")?;
        ensure!(app.runs(seconds(3)) && is_online(&app, &peer)?);
    }
    sleep_until(window + seconds(5));
    (1..=2).try_for_each(|id| expect_firings(&app, id, &[window], SLACK))
}

fn a_thread_whose_sleep_is_held_still_gets_its_signals() -> Result<()> {
    let _agent = Agent::start("")?;
    let app = App::start(1500)?;
    app.arm(1, once(AlarmKind::Nanosleep, Clock::Boottime, minutes(5)))?;
    enter_deep_idle()?;
    let parked: i32 = shell("cat /sys/fs/cgroup/dozed-1500/asleep/cgroup.threads")?.trim().parse()?;
    // Rust programs have a handler for this one. Sent to a thread's id, it goes to that thread if it can.
    kill(Pid::from_raw(parked), Signal::SIGBUS)?;
    sleep(seconds(31));
    let status = shell(&format!("cat /proc/{}/status", app.pid()))?;
    ensure!(status.contains("ShdPnd:\t0000000000000000"), "the signal is still waiting");
    Ok(())
}
