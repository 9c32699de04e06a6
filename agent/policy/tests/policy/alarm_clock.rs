//! Deep idle keeps clear of an alarm clock.

use dozed_policy::DeepState::*;
use dozed_policy::Machine::{Deep, Light};
use dozed_policy::{CLOCK_LEAD, Event, LightState, MotionSource, Phase};

use crate::rig::*;

#[test]
fn an_alarm_clock_is_near_from_exactly_min_time_to_alarm() {
    for (away, state) in [(hours(1), Inactive), (hours(1) + TICK, Idle)] {
        let mut rig = Rig::in_deep(Locating);
        rig.set_alarm_clock(away);
        rig.step(Deep);
        assert_eq!(rig.deep(), state);
    }
}

#[test]
fn other_alarms_are_never_near() {
    let mut rig = Rig::in_deep(Locating);
    rig.set_rule(APP, WHILE_IDLE);
    rig.set_alarm(APP, minutes(1));
    rig.step(Deep);
    assert_eq!(rig.deep_and_timer(), (Idle, Some(hours(1))));
}

#[test]
fn a_deep_step_near_an_alarm_clock_restarts_both_machines() {
    for state in RESTING_DEEP_STATES {
        let mut rig = Rig::in_deep(state);
        rig.send(Event::PowerSaver(false));
        rig.step(Light);
        rig.set_alarm_clock(minutes(20));
        rig.step(Deep);
        assert_eq!(rig.states(), BOTH_INACTIVE, "from {state:?}");
        assert_eq!(rig.timer(Deep), Some(minutes(20 + 30)), "from {state:?}");
    }
}

#[test]
fn in_quick_doze_the_restart_ends_in_quick_doze_delay() {
    let mut rig = Rig::in_deep(QuickDozeDelay);
    rig.step(Deep);
    rig.set_alarm_clock(minutes(20));
    rig.step(Deep);
    assert_eq!(rig.deep_and_timer(), (QuickDozeDelay, Some(minutes(20 + 1))));
    assert_eq!(rig.light(), LightState::Inactive);
}

#[test]
fn a_step_in_active_ignores_an_alarm_clock() {
    let mut rig = Rig::in_light(LightState::Idle);
    rig.force_active();
    rig.set_alarm_clock(minutes(20));
    rig.step(Deep);
    assert_eq!(rig.states(), BOTH_ACTIVE);
}

#[test]
fn light_steps_ignore_an_alarm_clock() {
    let mut rig = Rig::in_light(LightState::Inactive);
    rig.set_alarm_clock(minutes(30));
    assert_eq!(rig.lengths_of(Phase::LightIdle), [5, 10].map(minutes));
}

#[test]
fn leaving_active_waits_out_a_near_alarm_clock_first() {
    for (away, wait) in [(minutes(20), minutes(20 + 30)), (minutes(61), minutes(30))] {
        let mut rig = Rig::in_deep(Active);
        rig.set_alarm_clock(away);
        rig.send(Event::Screen(false));
        assert_eq!(rig.deep_and_timer(), (Inactive, Some(wait)));
    }
}

/// Android ends it a random 2 to 15 minutes before.
#[test]
fn deep_idle_ends_just_before_an_alarm_clock() {
    let mut rig = Rig::in_deep(Idle);
    let alarm = rig.set_alarm_clock(minutes(40));
    assert_eq!(rig.policy.deadlines().wake, Some(alarm - CLOCK_LEAD));
    assert_eq!(rig.lengths_of(Phase::DeepIdle), [minutes(40) - CLOCK_LEAD]);
    assert_eq!(rig.states(), BOTH_INACTIVE);
}

#[test]
fn deep_idle_ends_at_once_for_an_imminent_alarm_clock() {
    let mut rig = Rig::in_deep(Idle);
    rig.set_alarm_clock(seconds(1));
    assert_eq!(rig.states(), BOTH_INACTIVE);
}

#[test]
fn the_earliest_of_several_alarm_clocks_counts() {
    let mut rig = Rig::in_deep(Idle);
    rig.set_rule(APP, CLOCK);
    rig.set_alarm(APP, minutes(10));
    rig.set_alarm_clock(minutes(40));
    assert_eq!(rig.timer(Deep), Some(minutes(10) - CLOCK_LEAD));
}

#[test]
fn a_cancelled_alarm_clock_gives_deep_idle_its_length_back() {
    let mut rig = Rig::in_deep(Idle);
    rig.set_alarm_clock(minutes(40));
    rig.change(|policy, now| policy.observe_alarms([(CLOCK_APP, None)], now));
    assert_eq!(rig.lengths_of(Phase::DeepIdle), [hours(1)]);
}

#[test]
fn an_app_that_stops_being_a_clock_no_longer_ends_deep_idle() {
    let mut rig = Rig::in_deep(Idle);
    rig.set_alarm_clock(minutes(40));
    rig.set_rule(CLOCK_APP, WHILE_IDLE);
    assert_eq!(rig.lengths_of(Phase::DeepIdle), [hours(1)]);
}

#[test]
fn deep_idle_returns_after_the_alarm_clock_has_rung() {
    let mut rig = Rig::resting(android_14(), MotionSource::Stationary);
    let alarm = rig.set_alarm_clock(minutes(50));
    rig.run_until(|rig| rig.deep() == Idle);
    assert_eq!(rig.now, alarm + hours(1) + seconds(30));
}
