//! What the `adaptive` profile does otherwise than Android.

use std::time::Duration;

use dozed_policy::{AppId, AppRule, Awake, Event, GRACE, MotionSource, Phase, Profile};

use crate::rig::*;
use crate::turns::{has_turn, reach};

const SYSTEM: AppId = AppId { number: 0 };
const BRIEF: Duration = Duration::from_millis(500);

fn idle() -> Rig {
    let mut rig = Rig::idle_under(Profile::Adaptive);
    rig.set_conditions(|conditions| conditions.network_wakes = true);
    rig
}

/// Resumes from a sleep that something other than the agent's timer ends.
fn resumed(mut rig: Rig) -> Rig {
    rig.now = rig.now + seconds(20);
    rig.change(|policy, now| policy.handle(Event::Resumed, now));
    rig
}

fn after_an_alarm(rig: Rig) -> Rig {
    let mut rig = resumed(rig);
    rig.change(|policy, now| policy.handle(Event::AlarmFired, now));
    rig
}

/// How many whole seconds the device stays up while `app` moves `bytes` in each.
fn stays_up(rig: &mut Rig, app: AppId, bytes: u64) -> usize {
    let second = |_: &u64| {
        rig.transfer(app, bytes);
        rig.run_for(seconds(1));
        rig.objection().is_some()
    };
    (0..3000).take_while(second).count()
}

#[test]
fn light_idle_defers_and_freezes() {
    let rig = idle();
    let verdict = rig.verdict(APP);
    assert!(rig.phase() == Phase::LightIdle && verdict.frozen && verdict.wakelocks_ignored);
    assert!(rig.holds_alarm(APP, rig.now + minutes(5)) && !rig.holds_alarm(APP, rig.now + minutes(6)));
}

#[test]
fn a_wake_ends_when_the_work_is_done() {
    assert_eq!(after_an_alarm(idle()).time_until_sleep(), BRIEF);

    let mut rig = after_an_alarm(idle());
    rig.activity.computing = [SYSTEM].into();
    rig.run_for(seconds(12));
    rig.activity.computing.clear();
    assert_eq!(rig.time_until_sleep(), BRIEF);
}

#[test]
fn a_process_that_waits_for_a_timer_or_an_answer_has_the_whole_grace() {
    let mut rig = after_an_alarm(idle());
    rig.activity.next_timer = Some(rig.now + seconds(4));
    assert!(rig.time_until_sleep() >= GRACE);

    let mut rig = after_an_alarm(idle());
    rig.activity.awaiting = [SYSTEM].into();
    assert!(rig.time_until_sleep() >= GRACE);

    let mut rig = after_an_alarm(idle());
    rig.transfer(SYSTEM, 60);
    assert_eq!(rig.time_until_sleep(), seconds(3));

    let mut rig = after_an_alarm(idle());
    rig.activity.next_timer = Some(rig.now + seconds(6));
    assert_eq!(rig.time_until_sleep(), BRIEF);
}

#[test]
fn a_resume_that_could_be_a_call_has_the_whole_grace() {
    assert_eq!(resumed(idle()).time_until_sleep(), GRACE);
    let mut phone = idle();
    phone.set_conditions(|conditions| conditions.has_modem = true);
    assert_eq!(after_an_alarm(phone).time_until_sleep(), GRACE);
    assert_eq!(after_an_alarm(Rig::idle_under(Profile::Eager)).time_until_sleep(), GRACE);
}

#[test]
fn a_process_that_never_rests_costs_one_long_wake() {
    let mut rig = idle();
    rig.activity.computing = [SYSTEM, APP].into();
    let mut rig = after_an_alarm(rig);
    assert_eq!(rig.time_until_sleep(), seconds(30));
    let mut rig = after_an_alarm(rig);
    assert!(
        (GRACE..GRACE + seconds(1)).contains(&rig.time_until_sleep()),
        "another of root's may have the alarm"
    );
    rig.activity.computing = [SYSTEM].into();
    rig.sleep();
    assert_eq!(rig.time_until_sleep(), seconds(2), "a window does not wait for it");
}

#[test]
fn a_packet_for_the_system_has_a_moment_and_a_conversation_the_whole_grace() {
    for (goes_on, expected) in [(false, BRIEF..seconds(2)), (true, seconds(3)..GRACE)] {
        let mut rig = resumed(idle());
        let began = rig.now;
        rig.transfer(SYSTEM, 100);
        rig.change(|policy, now| policy.handle(Event::Paged(SYSTEM), now));
        rig.run_for(BRIEF);
        if goes_on {
            rig.transfer(SYSTEM, 100);
        }
        rig.time_until_sleep();
        assert!(expected.contains(&rig.now.since(began)), "{:?}", rig.now.since(began));
    }
}

#[test]
fn a_light_window_comes_without_a_network_too() {
    let mut rig = idle();
    rig.sleep_with_link(false);
    assert_eq!(rig.run_until(|rig| rig.phase() == Phase::LightWindow), minutes(1));
}

#[test]
fn a_transfer_of_an_app_with_a_reach_outlasts_the_window() {
    let mut rig = idle();
    rig.set_rule(APP, reach(minutes(10)));
    rig.sleep();
    for _ in 0..180 {
        rig.send(Event::Traffic(rig.now));
        rig.transfer(APP, 5000);
        rig.run_for(seconds(1));
        assert!(rig.verdict(APP).is_free());
    }
}

#[test]
fn a_log_in_in_a_window_is_no_reason_to_stay_up_after_it() {
    let mut rig = idle();
    rig.set_rule(APP, reach(minutes(10)));
    rig.sleep();
    for _ in 0..4 {
        rig.run_for(seconds(1));
        rig.send(Event::Traffic(rig.now));
        rig.transfer(APP, 2000);
    }
    assert_eq!(rig.time_until_sleep(), seconds(3));
}

#[test]
fn transfers_that_relieve_each_other_have_a_limit_together() {
    let mut rig = after_an_alarm(idle());
    let second = |second: &u32| {
        for (number, phase) in [(0, 0), (1, 18)] {
            if (second + phase) % 36 < 20 {
                rig.transfer(AppId { number }, 5000);
            }
        }
        rig.run_for(seconds(1));
        rig.objection().is_some()
    };
    assert!((1190..1230).contains(&(0..3000).take_while(second).count()));
}

#[test]
fn a_packet_gives_a_turn_only_to_an_app_that_is_allowlisted_or_has_a_reach() {
    let allowlisted = AppRule { allowlisted: true, ..AppRule::PLAIN };
    for (rule, gets_turn) in [(AppRule::PLAIN, false), (allowlisted, true), (reach(hours(1)), true)] {
        let mut rig = idle();
        rig.set_rule(APP, rule);
        let mut rig = resumed(rig);
        rig.change(|policy, now| policy.handle(Event::Paged(APP), now));
        assert_eq!(has_turn(&rig, APP), gets_turn);
        assert_eq!(rig.time_until_sleep(), if gets_turn { seconds(2) } else { BRIEF });
    }
}

#[test]
fn a_turn_lasts_while_its_app_works_on_what_it_has_got_and_not_for_ever() {
    let mut rig = idle();
    rig.set_rule(APP, reach(minutes(2)));
    rig.sleep();
    rig.run_for(seconds(1));
    rig.activity.computing = [APP].into();
    rig.run_for(seconds(10));
    assert!(has_turn(&rig, APP));
    let busy = |second: &u64| {
        rig.activity.computing = [APP].into_iter().filter(|_| second.is_multiple_of(3)).collect();
        rig.transfer(APP, 0);
        rig.run_for(seconds(1));
        has_turn(&rig, APP)
    };
    assert!((0..100).take_while(busy).count() < 30);
}

#[test]
fn a_transfer_keeps_the_device_awake_while_it_makes_progress() {
    let mut rig = after_an_alarm(idle());
    for _ in 0..20 {
        rig.transfer(SYSTEM, 50_000);
        rig.run_for(seconds(2));
    }
    rig.run_for(seconds(7));
    assert_eq!(rig.objection(), Some(Awake::Transfer(SYSTEM)), "it may stall for a while");
    assert_eq!(rig.time_until_sleep(), seconds(1));
}

#[test]
fn a_trickle_does_not_and_an_endless_stream_does_once() {
    let deep = || {
        let mut rig = idle();
        rig.send(Event::MotionSource(MotionSource::Stationary));
        rig.run_until(|rig| rig.phase() == Phase::DeepIdle);
        after_an_alarm(rig)
    };
    assert!(stays_up(&mut deep(), SYSTEM, 120) <= 5);
    let mut rig = deep();
    assert!((595..=600).contains(&stays_up(&mut rig, SYSTEM, 1000)));
    let mut rig = after_an_alarm(rig);
    assert!(stays_up(&mut rig, SYSTEM, 1000) <= 5);
    rig.run_for(seconds(31));
    assert!(stays_up(&mut after_an_alarm(rig), SYSTEM, 1000) > 500, "a rest earns it new time");
    assert!(stays_up(&mut after_an_alarm(Rig::idle_under(Profile::Eager)), SYSTEM, 1000) <= 5);
}

#[test]
fn a_managed_app_may_finish_a_transfer_and_not_begin_one() {
    let mut rig = Rig::resting(android_14(), MotionSource::Missing);
    rig.set_profile(Profile::Adaptive);
    rig.set_timing(dozed_policy::Timing { light_idle_to: minutes(15), ..Profile::Adaptive.timing() });
    let online = |_: &u64| {
        rig.transfer(APP, 5000);
        rig.run_for(seconds(1));
        !rig.verdict(APP).network_blocked
    };
    assert_eq!((1..1000).take_while(online).last(), Some(329));

    let mut rig = idle();
    (0..3).for_each(|_| rig.transfer(APP, 5000));
    assert!(rig.verdict(APP).network_blocked && rig.objection().is_none());
}

#[test]
fn a_transfer_counts_as_cut_off_only_if_it_was_long_and_had_not_ended() {
    for (length, is_observing, count) in [(200, false, None), (1000, false, Some(1)), (1000, true, None)] {
        let mut rig = Rig::resting(android_14(), MotionSource::Missing);
        rig.set_profile(Profile::Adaptive);
        rig.set_timing(dozed_policy::Timing { light_idle_to: minutes(15), ..Profile::Adaptive.timing() });
        rig.configure(|settings| settings.observes = is_observing);
        for _ in 0..length {
            if !rig.verdict(APP).network_blocked {
                rig.transfer(APP, 5000);
            }
            rig.run_for(seconds(1));
        }
        rig.run_for(minutes(60));
        assert_eq!(rig.policy.transfers_cut_off().get(&APP).copied(), count, "{length} s");
    }
}

#[test]
fn so_does_one_that_a_window_ends_and_not_one_that_ends_the_window() {
    for (length, count) in [(30, None), (3000, Some(1))] {
        let mut rig = idle();
        rig.run_until(|rig| rig.phase().is_window());
        for _ in 0..length {
            if rig.phase().is_window() {
                rig.send(Event::Traffic(rig.now));
                rig.transfer(APP, 5000);
                rig.run_for(seconds(1));
            }
        }
        rig.run_until(|rig| rig.phase().is_idle());
        assert_eq!(rig.policy.transfers_cut_off().get(&APP).copied(), count, "{length} s");
    }
}
