//! A desktop whose session has a helper: who suspends, dark wakes, inhibitors and followed clocks.

use std::time::Duration;

use dozed_policy::{
    AlarmProblem, AppId, Awake, Block, BootTime, CLOCK_LEAD, Claim, Client, Desktop, DesktopPlan, Event,
    FollowedClock, Phase, Route, SleepConditions, SleepEvent, TIME_TO_START_CLOCK,
};

use crate::rig::*;

const HELPER: Client = Client { serial: 9, ..SHELL };
const WALL_CLOCK_AT_BOOT: Duration = hours(500_000);

fn gnome() -> Desktop {
    Desktop { power_manager: Some("gsd-power".into()), ..Desktop::default() }
}

/// Set up, locked and in light idle.
fn phone() -> Rig {
    let mut rig = Rig::in_phase(Phase::LightIdle);
    rig.policy.set_sleep_conditions(SleepConditions {
        timer_wakes: true,
        has_display: true,
        has_logind: true,
        has_systemd: true,
        key_lights_screen: true,
        rival: Some("gsd-power".into()),
        ..SleepConditions::default()
    });
    rig.configure(|settings| settings.takes_over = true);
    rig.set_rule(CLOCK_APP, CLOCK);
    [Event::Locked(true), Event::WallClock(WALL_CLOCK_AT_BOOT)].into_iter().for_each(|event| rig.send(event));
    report(&mut rig, gnome());
    rig
}

fn report(rig: &mut Rig, desktop: Desktop) {
    rig.change(|policy, now| policy.claim(HELPER, Claim::Desktop(desktop), now));
    look_at_alarms(rig);
}

fn look_at_alarms(rig: &mut Rig) {
    rig.change(|policy, now| policy.observe_alarms([(CLOCK_APP, None)], now));
}

fn orders(rig: &Rig) -> DesktopPlan {
    rig.policy.desktop_plan(HELPER, rig.now).unwrap()
}

fn route_after(change: impl FnOnce(&mut Rig)) -> Result<Route, Awake> {
    let mut rig = phone();
    change(&mut rig);
    rig.plan().sleep.suspend
}

#[test]
fn the_agent_takes_over_only_from_a_power_manager_that_is_held_off() {
    let left = Err(Awake::Rival("gsd-power".into()));
    assert_eq!(route_after(|_| ()), Ok(Route::Systemd));
    assert_eq!(route_after(|rig| rig.configure(|settings| settings.takes_over = false)), left);
    assert_eq!(route_after(|rig| rig.change(|policy, now| policy.hang_up(HELPER.serial, now))), left);
    let another = route_after(|rig| rig.set_conditions(|found| found.rival = Some("autosuspend".into())));
    assert_eq!(another, Err(Awake::Rival("autosuspend".into())));
}

#[test]
fn a_modem_and_an_unlocked_session_get_logind_s_notice() {
    assert_eq!(route_after(|rig| rig.send(Event::ModemSeen(true))), Ok(Route::Logind));
    assert_eq!(
        route_after(|rig| rig.set_conditions(|found| found.has_modem_device = true)),
        Ok(Route::Logind)
    );
    assert_eq!(
        route_after(|rig| rig.set_conditions(|found| found.key_lights_screen = false)),
        Ok(Route::Logind)
    );
    assert_eq!(route_after(|rig| rig.send(Event::Locked(false))), Ok(Route::Logind));
}

#[test]
fn the_desktop_is_held_off_until_the_user_or_the_charger_comes() {
    let is_held_after = |events: &[Event]| {
        let mut rig = phone();
        events.iter().for_each(|&event| rig.send(event));
        orders(&rig).holds_off_suspend
    };
    assert!(is_held_after(&[]) && is_held_after(&[Event::Screen(true)]));
    assert!(!is_held_after(&[Event::Sleep(SleepEvent::Touched), Event::Screen(true)]));
    assert!(!is_held_after(&[Event::Charging(true)]));
    assert!(is_held_after(&[Event::Charging(true), Event::Call(true)]));
    let mut rig = phone();
    rig.configure(|settings| settings.observes = true);
    assert!(!orders(&rig).holds_off_suspend);
    let mut rig = phone();
    rig.set_conditions(|found| found.remote_login = true);
    assert!(!orders(&rig).holds_off_suspend, "nobody would suspend");
}

#[test]
fn music_has_logind_refuse_only_in_the_dark_and_without_a_helper() {
    let mut rig = phone();
    rig.change(|policy, now| policy.claim(CLIENT, Claim::Playing([APP].into()), now));
    assert_eq!((rig.plan().sleep.block, rig.plan().sleep.stay_awake), (None, true));
    let mut beside_another = rig.clone();
    beside_another.set_conditions(|found| found.rival = Some("swayidle".into()));
    assert_eq!(beside_another.plan().sleep.block, Some(Block::Foreground));
    rig.change(|policy, now| policy.hang_up(HELPER.serial, now));
    assert_eq!(rig.plan().sleep.block, Some(Block::Foreground));
    rig.send(Event::Screen(true));
    assert_eq!(rig.plan().sleep.block, None);
}

/// logind has ended a sleep of the agent's this long before its timer, and the desktop lights the screen.
fn lit_after_a_sleep(early: Duration) -> Rig {
    let mut rig = phone();
    rig.grant(APP, seconds(1));
    rig.time_until_sleep();
    [SleepEvent::Attempting, SleepEvent::Announced]
        .into_iter()
        .for_each(|event| rig.send(Event::Sleep(event)));
    rig.now = rig.plan().sleep.wake.unwrap() - early;
    [Event::Screen(true), Event::Sleep(SleepEvent::Ended)].into_iter().for_each(|event| rig.send(event));
    rig
}

#[test]
fn a_screen_that_only_a_resume_has_lit_is_no_use_of_the_device() {
    let rig = lit_after_a_sleep(Duration::ZERO);
    assert!(orders(&rig).darkens && rig.phase() != Phase::Normal && rig.plan().sleep.suspend.is_err());
    for event in [Event::Sleep(SleepEvent::Touched), Event::Call(true)] {
        let mut rig = rig.clone();
        [event, Event::Screen(true)].into_iter().for_each(|event| rig.send(event));
        assert!(!orders(&rig).darkens && rig.phase() == Phase::Normal, "{event:?}");
    }
    let mut darkened = rig.clone();
    darkened.send(Event::Screen(false));
    assert!(!orders(&darkened).lights);
    for (wait, event) in [(seconds(5), Event::Call(true)), (minutes(2), Event::Sleep(SleepEvent::Touched))] {
        let mut darkened = darkened.clone();
        darkened.run_for(wait);
        darkened.send(event);
        assert!(orders(&darkened).lights, "{event:?}");
    }
    let mut stays_lit = rig;
    stays_lit.run_for(seconds(50));
    stays_lit.send(Event::Screen(true));
    assert_eq!(stays_lit.phase(), Phase::Normal);
    let mut woken_earlier = lit_after_a_sleep(minutes(1));
    for wait in [Duration::ZERO, minutes(1)] {
        woken_earlier.run_for(wait);
        woken_earlier.send(Event::Screen(true));
        assert!(!orders(&woken_earlier).darkens, "the power key may have woken it");
    }
}

#[test]
fn a_sleep_that_is_to_become_hibernation_is_not_ended_for_a_window() {
    let mut rig = phone();
    rig.configure(|settings| settings.takes_over = false);
    rig.send(Event::Sleep(SleepEvent::Announced));
    assert!(rig.plan().sleep.wake.is_some());
    rig.send(Event::Sleep(SleepEvent::WillHibernate));
    assert_eq!(rig.plan().sleep.wake, None);
}

fn inhibited_by(app: AppId) -> Desktop {
    Desktop { inhibitors: [(app, "its name".into())].into(), ..gnome() }
}

#[test]
fn an_app_s_inhibitor_is_a_hold_and_the_desktop_s_own_has_no_limit() {
    let mut rig = phone();
    rig.send(Event::Screen(true));
    report(&mut rig, inhibited_by(APP));
    rig.send(Event::Screen(false));
    rig.run_for(hours(2) - seconds(1));
    assert!(rig.verdict(APP).is_free());
    assert!(rig.plan().sleep.objections.iter().any(|it| it.reason == Awake::Foreground(APP)));
    rig.run_for(seconds(1));
    // To say it again is not to begin again.
    report(&mut rig, inhibited_by(APP));
    rig.run_until(|rig| rig.phase().is_idle());
    assert!(!rig.verdict(APP).is_free() && rig.objection().is_none_or(|reason| reason.app() != Some(APP)));

    report(&mut rig, inhibited_by(AppId::ROOT));
    rig.run_for(hours(5));
    assert!(rig.plan().sleep.objections.iter().any(|it| it.reason == Awake::Inhibited("its name".into())));
}

fn wall(time: BootTime) -> Duration {
    WALL_CLOCK_AT_BOOT + time.since_boot()
}

fn clock(alarms: &[BootTime], is_running: bool, last_rang: Option<BootTime>) -> Desktop {
    let alarms = alarms.iter().map(|&due| (wall(due), minutes(20))).collect();
    let clock = FollowedClock { alarms, is_running, counts_down: false, last_rang: last_rang.map(wall) };
    Desktop { clocks: [(CLOCK_APP, clock)].into(), ..gnome() }
}

#[test]
fn a_clock_that_is_not_running_is_started_in_time_even_out_of_the_user_s_sleep() {
    let mut rig = phone();
    let due = rig.now + hours(8);
    rig.send(Event::Sleep(SleepEvent::Announced));
    report(&mut rig, clock(&[due], true, None));
    assert_eq!(rig.plan().sleep.wake, Some(due - CLOCK_LEAD));
    report(&mut rig, clock(&[due], false, None));
    assert_eq!((rig.plan().sleep.wake, orders(&rig).starts_clock), (Some(due - TIME_TO_START_CLOCK), None));

    rig.jump_to(due - TIME_TO_START_CLOCK);
    assert_eq!(orders(&rig).starts_clock, Some(CLOCK_APP));
    rig.run_to(due + seconds(30));
    report(&mut rig, clock(&[due], false, Some(due)));
    assert_eq!(orders(&rig).starts_clock, None, "the user has quit it");
}

#[test]
fn the_screen_stays_dark_from_the_clock_s_start_until_its_alarm() {
    let mut rig = phone();
    let due = rig.now + hours(8);
    report(&mut rig, clock(&[due], false, None));
    rig.send(Event::Sleep(SleepEvent::Announced));
    rig.jump_to(due - TIME_TO_START_CLOCK);
    rig.send(Event::Sleep(SleepEvent::Ended));
    rig.run_to(due - seconds(30));
    rig.send(Event::Screen(true));
    assert!(orders(&rig).darkens);
    rig.run_to(due);
    rig.send(Event::Screen(true));
    assert!(!orders(&rig).darkens);
}

#[test]
fn a_ring_lasts_as_long_as_the_clock_says_and_ends_with_a_snooze() {
    let mut rig = phone();
    let due = rig.now + hours(1);
    report(&mut rig, clock(&[due], true, None));
    rig.run_to(due);
    report(&mut rig, clock(&[due], true, Some(due)));
    rig.run_to(due + minutes(9));
    look_at_alarms(&mut rig);
    assert_eq!(rig.policy.ringing(), Some(CLOCK_APP));
    report(&mut rig, clock(&[due + minutes(10)], true, Some(due)));
    assert_eq!(rig.policy.ringing(), None);
    assert_eq!(rig.policy.alarm_clock_wake(rig.now), Some(due + minutes(10) - CLOCK_LEAD));
    assert_eq!(rig.policy.missed_alarms(), (0, None));
}

#[test]
fn an_alarm_follows_the_wall_clock() {
    let mut rig = phone();
    let due = rig.now + hours(8);
    report(&mut rig, clock(&[due], true, None));
    rig.send(Event::WallClock(WALL_CLOCK_AT_BOOT + hours(1)));
    look_at_alarms(&mut rig);
    assert_eq!(rig.policy.alarm_clock_wake(rig.now), Some(due - hours(1) - CLOCK_LEAD));
}

#[test]
fn an_alarm_that_nothing_wakes_for_is_told_of_and_then_counts_as_missed() {
    let mut rig = phone();
    let due = rig.now + hours(8);
    report(&mut rig, clock(&[due], true, None));
    assert_eq!(orders(&rig).alarm_problem, None);
    rig.set_conditions(|found| found.timer_wakes = false);
    assert_eq!(orders(&rig).alarm_problem, Some(AlarmProblem::NoWakeTimer));
    rig.configure(|settings| settings.observes = true);
    assert_eq!(orders(&rig).alarm_problem, Some(AlarmProblem::Observing));
    rig.jump_to(due + hours(1));
    rig.run_for(hours(1));
    assert_eq!(rig.policy.missed_alarms(), (1, Some(CLOCK_APP)));
}
