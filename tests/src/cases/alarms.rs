use std::time::Duration;

use anyhow::{Result, ensure};

use crate::app::alarms::INHERITED;
use crate::app::protocol::{Alarm, AlarmKind, Clock, Command};
use crate::rig::agent::{count, enter_deep_idle, next_deep_step};
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, ctl, millis, minutes, now, seconds, shell, sleep, sleep_until};

super::cases! {
    a_timerfd_waits_for_the_window,
    a_periodic_timerfd_fires_once_and_keeps_its_phase[SkippedTime],
    the_app_s_later_changes_to_a_held_timerfd_stand[SkippedTime],
    setting_the_wall_clock_moves_no_deadline[SkippedTime],
    an_alarm_clock_ends_deep_idle_and_rings_on_time[SkippedTime],
}

pub fn once(kind: AlarmKind, clock: Clock, first: Duration) -> Alarm {
    Alarm { kind, clock, first, period: Duration::ZERO, report_to: None }
}

pub fn timerfd(first: Duration) -> Alarm {
    once(AlarmKind::Timerfd, Clock::Boottime, first)
}

/// Requires an alarm to have fired at these times and no others, each within `slack`, as one expiry.
pub fn expect_firings(app: &App, id: u32, times: &[Duration], slack: Duration) -> Result<()> {
    let firings = app.firings(id);
    let on_time = firings.iter().zip(times).all(|(firing, &time)| {
        firing.count == 1 && firing.at + millis(50) >= time && firing.at <= time + slack
    });
    ensure!(
        firings.len() == times.len() && on_time,
        "uid {}, alarm {id}: wanted {times:?}, got {firings:?}",
        app.uid
    );
    Ok(())
}

fn a_timerfd_waits_for_the_window() -> Result<()> {
    let (app, allowed, system) = (App::start(1500)?, App::start(1501)?, App::start(500)?);
    let _agent = Agent::start("timing.idle_to = \"15s\"\n[[app]]\nmatch = \"uid:1501\"\nallowlist = true\n")?;
    let slack = seconds(2);

    ctl("force-idle light")?;
    let in_light_idle = app.arm(1, timerfd(seconds(1)))?;
    sleep(seconds(2));
    expect_firings(&app, 1, &[in_light_idle], slack)?;

    app.arm(2, timerfd(seconds(6)))?;
    ctl("force-idle")?;
    let window = next_deep_step()?;
    app.arm(3, once(AlarmKind::Timerfd, Clock::Realtime, seconds(3)))?;
    allowed.arm(1, timerfd(seconds(3)))?;
    let of_system = system.arm(1, timerfd(seconds(3)))?;
    let after_window = app.arm(4, timerfd(window + seconds(2) - now()))?;
    sleep(seconds(1));
    ensure!(count(1500, "held_alarms")? == 2 && count(1501, "held_alarms")? == 1);

    sleep_until(window + seconds(6));
    expect_firings(&system, 1, &[of_system], slack)?;
    expect_firings(&allowed, 1, &[window], slack)?;
    expect_firings(&app, 2, &[window], slack)?;
    expect_firings(&app, 3, &[window], slack)?;
    expect_firings(&app, 4, &[after_window], slack)?;

    // When idle ends, what is overdue fires at once, and the rest when it is due.
    ensure!(ctl("step")? == "Stepped to deep: IDLE");
    app.arm(5, timerfd(seconds(2)))?;
    let not_yet_due = app.arm(6, timerfd(seconds(7)))?;
    sleep(seconds(4));
    let ended = now();
    ctl("unforce")?;
    sleep_until(not_yet_due + seconds(2));
    expect_firings(&app, 5, &[ended], slack)?;
    expect_firings(&app, 6, &[not_yet_due], slack)
}

fn a_periodic_timerfd_fires_once_and_keeps_its_phase() -> Result<()> {
    let app = App::start(1500)?;
    let period = minutes(7);
    // Armed before the agent started.
    let firsts = [(1, Clock::Boottime), (2, Clock::Realtime)]
        .map(|(id, clock)| app.arm(id, Alarm { period, ..once(AlarmKind::Timerfd, clock, period) }));
    let _agent = Agent::start("")?;
    enter_deep_idle()?;
    let first_window = next_deep_step()?;
    sleep_until(first_window + minutes(1));
    let second_window = next_deep_step()?;
    sleep_until(second_window + minutes(20));
    let ended = now();
    ctl("screen on")?;
    sleep(2 * period);

    for (id, first) in (1..).zip(firsts) {
        let first = first?;
        let in_phase = (0..).map(|index| first + period * index).filter(|&due| due > ended).take(2);
        let times: Vec<Duration> = [first_window, second_window, ended].into_iter().chain(in_phase).collect();
        expect_firings(&app, id, &times, millis(200))?;
    }
    Ok(())
}

fn the_app_s_later_changes_to_a_held_timerfd_stand() -> Result<()> {
    let _agent = Agent::start("")?;
    let (app, mut parent) = (App::start(1500)?, App::start(1501)?);
    // The kernel goes on showing the time of a timer that was disarmed.
    app.arm(6, timerfd(minutes(5)))?;
    app.tell(&Command::Rearm { id: 6, first: Duration::ZERO })?;
    enter_deep_idle()?;
    let window = next_deep_step()?;
    (1..=4).try_for_each(|id| app.arm(id, timerfd(minutes(5))).map(drop))?;
    parent.arm(1, timerfd(minutes(5)))?;
    sleep(minutes(10));

    app.tell(&Command::Rearm { id: 1, first: minutes(1) })?;
    app.tell(&Command::Rearm { id: 2, first: Duration::ZERO })?;
    let postponed = window + seconds(10);
    app.tell(&Command::Rearm { id: 3, first: postponed - now() })?;
    // The next timer takes the closed one's descriptor number.
    app.tell(&Command::Close { id: 4 })?;
    let successor = app.arm(5, timerfd(window + seconds(20) - now()))?;
    parent.tell(&Command::Bequeath { id: 1 })?;
    parent.end();
    sleep_until(window + seconds(25));

    let slack = millis(200);
    expect_firings(&app, 1, &[window], slack)?;
    expect_firings(&app, 2, &[], slack)?;
    expect_firings(&app, 3, &[postponed], slack)?;
    expect_firings(&app, 4, &[], slack)?;
    expect_firings(&app, 6, &[], slack)?;
    expect_firings(&app, 5, &[successor], slack)?;
    expect_firings(&parent, INHERITED, &[window], slack)
}

fn setting_the_wall_clock_moves_no_deadline() -> Result<()> {
    let _agent = Agent::start("")?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    app.arm(1, timerfd(minutes(5)))?;
    enter_deep_idle()?;
    let window = next_deep_step()?;
    for jump in ["+ 86400", "- 172800", "+ 86400"] {
        shell(&format!("date -s @$(($(date +%s) {jump}))"))?;
        sleep(minutes(10));
        ensure!(!is_online(&app, &peer)?, "a jump of {jump} s ended idle");
    }
    sleep_until(window + seconds(1));
    ensure!(is_online(&app, &peer)?, "the window did not open");
    expect_firings(&app, 1, &[window], millis(200))
}

fn an_alarm_clock_ends_deep_idle_and_rings_on_time() -> Result<()> {
    let clock = App::start(1506)?;
    let due = clock.arm(1, once(AlarmKind::Timerfd, Clock::Realtime, minutes(150)))?;
    let _agent = Agent::start("profile = 'eager'\n[[app]]\nmatch = 'uid:1506'\nalarms = 'clock'\n")?;
    let peer = Peer::connect()?;
    enter_deep_idle()?;
    sleep_until(due - seconds(10));
    ensure!(ctl("get deep")? == "IDLE" && !is_online(&clock, &peer)?);
    sleep_until(due - seconds(3));
    ensure!(ctl("get deep")? == "INACTIVE" && is_online(&clock, &peer)?);
    // Idle is back by now, and the clock still has the network.
    sleep_until(due + minutes(4));
    ensure!(ctl("get deep")? == "IDLE" && is_online(&clock, &peer)?);
    expect_firings(&clock, 1, &[due], millis(100))?;
    sleep_until(due + minutes(6));
    ensure!(!is_online(&clock, &peer)?);

    // One that is set during idle, and is too close for idle to begin again.
    clock.arm(2, timerfd(minutes(5)))?;
    ctl("motion")?;
    let refused = crate::rig::agent::ctl_as(0, 0, "force-idle")?;
    ensure!(refused.stdout == b"Unable to go deep idle; stopped at INACTIVE\n" && !refused.status.success());
    Ok(())
}
