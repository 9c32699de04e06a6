//! What a headless product needs: exact alarms, a watchdog, cron and sleep hooks.

use std::time::Duration;

use dozed_policy::{
    AlarmClass, AppRule, Awake, BootTime, Claim, Cron, Event, MotionSource, Phase, Profile, SleepEvent,
    SuspendMethod, Timing,
};

use crate::rig::*;
use crate::turns::has_turn;

const EXACT: AppRule = AppRule { alarms: AlarmClass::Exact, ..AppRule::PLAIN };

/// In deep idle, with no window for six hours. Its link has been seen to last through a sleep.
fn product() -> Rig {
    let mut rig = before_any_sleep();
    rig.send(Event::Resumed);
    rig.time_until_sleep();
    rig
}

fn before_any_sleep() -> Rig {
    let mut rig =
        Rig::resting(Timing { idle_to: hours(6), ..Profile::Adaptive.timing() }, MotionSource::Stationary);
    rig.configure(|it| (it.adaptive, it.suspend) = (true, SuspendMethod::Kernel));
    rig.set_conditions(|it| it.timer_wakes = true);
    rig.run_until(|rig| rig.phase() == Phase::DeepIdle);
    rig
}

/// Gives the length of the sleep.
fn suspend(rig: &mut Rig) -> Duration {
    assert_eq!(rig.objection(), None);
    rig.policy.handle(Event::Sleep(SleepEvent::Attempting), rig.now);
    let length = rig.plan().sleep.wake.expect("nothing wakes the device").since(rig.now);
    rig.now = rig.now + length;
    rig.policy.handle(Event::Sleep(SleepEvent::Attempted(length)), rig.now);
    rig.send(Event::Resumed);
    length
}

#[test]
fn an_exact_alarm_frees_its_app_until_it_is_quiet_and_idle_goes_on() {
    let mut rig = product();
    rig.set_rule(APP, EXACT);
    let due = rig.set_alarm(APP, minutes(10));
    assert!(rig.verdict(APP).frozen && !rig.holds_alarm(APP, due));
    suspend(&mut rig);
    assert!(rig.now + seconds(1) == due && rig.verdict(APP).is_free() && rig.verdict(CLOCK_APP).frozen);
    rig.run_to(due);
    rig.transfer(APP, 60);
    assert_eq!(rig.run_until(|rig| rig.verdict(APP).frozen), seconds(3));
    assert_eq!(rig.phase(), Phase::DeepIdle);
}

#[test]
fn the_device_wakes_early_by_what_its_link_takes() {
    let mut rig = product();
    rig.set_rule(APP, EXACT);
    let leads = [(); 3].map(|()| {
        let due = rig.set_alarm(APP, minutes(10));
        rig.time_until_sleep();
        suspend(&mut rig);
        let lead = due.since(rig.now);
        rig.send(Event::Network(false));
        rig.run_for(seconds(40));
        assert!(rig.objection().is_some());
        rig.send(Event::Network(true));
        rig.run_to(due);
        assert!(has_turn(&rig, APP));
        lead.as_secs()
    });
    assert_eq!(leads, [1, 47, 47]);
}

#[test]
fn frequent_exact_alarms_leave_room_for_a_first_sleep() {
    let mut rig = before_any_sleep();
    rig.set_rule(APP, EXACT);
    let first = rig.set_alarm(APP, seconds(30));
    rig.run_to(first);
    rig.set_alarm(APP, seconds(30));
    assert!(rig.time_until_sleep() < seconds(5));
}

#[test]
fn the_while_idle_interval_and_a_ring_s_length_are_settings() {
    let mut rig = product();
    rig.configure(|it| (it.alarms.while_idle_interval, it.alarms.ring_length) = (minutes(4), seconds(30)));
    rig.set_rule(APP, WHILE_IDLE);
    let first = rig.set_alarm(APP, minutes(1));
    rig.run_to(first);
    assert!(rig.holds_alarm(APP, first + minutes(3)) && !rig.holds_alarm(APP, first + minutes(4)));
    let due = rig.set_alarm_clock(minutes(1));
    rig.run_to(due);
    assert_eq!(rig.run_until(|rig| rig.policy.ringing().is_none()), seconds(30));
}

fn with_watchdog() -> Rig {
    let mut rig = product();
    rig.configure(|it| it.max_sleep = Some(seconds(50)));
    rig.set_conditions(|it| it.watchdog_timeout = Some(seconds(60)));
    rig.pass();
    rig
}

#[test]
fn max_sleep_bounds_each_sleep() {
    let mut rig = with_watchdog();
    rig.configure(|it| it.watchdog_pauses = true);
    assert_eq!(suspend(&mut rig), seconds(50));
    assert!(rig.time_until_sleep() < seconds(1), "the wake has a known cause");
    for event in [SleepEvent::Lid(Some(true)), SleepEvent::Announced, SleepEvent::Ended] {
        rig.send(Event::Sleep(event));
    }
    assert_eq!(suspend(&mut rig), seconds(50), "also under a closed lid");
}

#[test]
fn a_sleep_and_the_feeder_s_interval_together_stay_under_the_timeout() {
    for (interval, expected) in [(2, 50), (30, 25)] {
        let mut rig = with_watchdog();
        let feed = |rig: &mut Rig| {
            rig.run_for(seconds(interval));
            assert_eq!(rig.objection(), Some(Awake::Watchdog));
            rig.send(Event::WatchdogFed(rig.now));
        };
        feed(&mut rig);
        for _ in 0..3 {
            feed(&mut rig);
            assert_eq!(suspend(&mut rig), seconds(expected));
        }
    }
}

#[test]
fn feeds_that_cannot_be_seen_are_waited_out() {
    let mut rig = with_watchdog();
    for _ in 0..2 {
        assert_eq!(rig.time_until_sleep(), seconds(60));
        assert_eq!(suspend(&mut rig), seconds(25));
    }
}

fn see_cron(rig: &mut Rig, next_job: BootTime, is_in_step: bool, last_started: Option<BootTime>) {
    rig.change(|policy, now| {
        policy.observe_cron(Some(Cron { next_job: Some(next_job), is_in_step, last_started }), now)
    });
}

#[test]
fn cron_is_woken_a_minute_early_only_after_a_gap_that_it_would_drop() {
    for (gap, lead) in [(minutes(30), 3), (minutes(60), 62)] {
        let mut rig = product();
        let due = rig.now + gap;
        see_cron(&mut rig, due, true, None);
        assert_eq!(suspend(&mut rig), gap - seconds(lead));
        assert_eq!(rig.objection(), Some(Awake::Cron));
    }
}

#[test]
fn the_device_stays_up_until_cron_is_in_step_and_its_job_is_done_within_limits() {
    let awake_for = |in_step_after: u64, runs_for: u64| {
        let mut rig = product();
        let due = rig.now + minutes(30);
        see_cron(&mut rig, due, true, None);
        (0..).find(|&second| {
            rig.run_to(due + seconds(second));
            let runs = (in_step_after..in_step_after + runs_for).contains(&second);
            see_cron(
                &mut rig,
                due + hours(1),
                second >= in_step_after,
                runs.then_some(due + seconds(in_step_after)),
            );
            rig.objection().is_none()
        })
    };
    assert_eq!([awake_for(0, 0), awake_for(20, 0), awake_for(20, 90)], [2, 20, 110].map(Some));
    assert_eq!([awake_for(999, 0), awake_for(0, 999)], [62, 600].map(Some));
}

#[test]
fn a_phone_that_was_taken_over_does_not_wake_for_cron_unless_asked() {
    let mut rig = product();
    rig.configure(|it| it.takes_over = true);
    assert!(!rig.policy.follows_cron());
    rig.configure(|it| it.wakes_for_cron = Some(true));
    assert!(rig.policy.follows_cron());
}

fn report_hooks(rig: &mut Rig, prepared: bool) {
    rig.change(|policy, now| policy.claim(SHELL, Claim::SleepHooks { prepared }, now));
}

fn preparing() -> Rig {
    let mut rig = product();
    assert!(!rig.policy.prepare_sleep(rig.now), "there are no hooks");
    report_hooks(&mut rig, false);
    assert!(rig.policy.prepare_sleep(rig.now) && rig.objection() == Some(Awake::SleepHooks));
    rig
}

#[test]
fn a_sleep_waits_for_the_hooks_before_it_and_the_next_for_those_after_it() {
    let mut rig = preparing();
    report_hooks(&mut rig, true);
    assert!(!rig.policy.prepare_sleep(rig.now));
    rig.configure(|it| it.max_sleep = Some(minutes(1)));
    suspend(&mut rig);
    assert!(rig.policy.coming_sleep().is_none() && rig.objection() == Some(Awake::SleepHooks));
    report_hooks(&mut rig, false);
    assert!(rig.time_until_sleep() < seconds(1));
    assert_eq!(preparing().time_until_sleep(), seconds(17), "a runner that hangs is not waited for");
}

#[test]
fn a_sleep_that_does_not_come_is_undone() {
    let changes: [fn(&mut Rig); 3] = [
        |rig| rig.send(Event::Call(true)),
        |rig| rig.run_for(seconds(22)),
        |rig| _ = rig.set_alarm_clock(hours(2)),
    ];
    for change in changes {
        let mut rig = preparing();
        report_hooks(&mut rig, true);
        change(&mut rig);
        assert_eq!(rig.policy.coming_sleep(), None);
    }
}

#[test]
fn a_sleep_is_called_off_only_once_its_hooks_have_reported() {
    let mut rig = preparing();
    rig.send(Event::Call(true));
    assert!(rig.policy.coming_sleep().is_some());
    report_hooks(&mut rig, true);
    assert_eq!(rig.policy.coming_sleep(), None);
}
