//! Which timers run, which wake the device, and how late they may be.

use std::time::Duration;

use dozed_policy::{CLOCK_LEAD, DeepState, Event, LightState, Machine, MotionSource, Phase, Profile, Timing};

use crate::rig::*;

/// Flex shows only in whether a timer waits to share the wake-up of an app's later alarm.
#[track_caller]
fn assert_flex(rig: &Rig, machine: Machine, flex: Duration) {
    let left = rig.timer(machine).expect("no timer is set");
    let wake_with_another_timer = |later_by: Duration| {
        let mut rig = rig.clone();
        if rig.phase() == Phase::DeepIdle {
            rig.set_rule(APP, WHILE_IDLE);
            rig.set_alarm(APP, left + later_by);
        } else {
            rig.set_alarm_clock(left + later_by + CLOCK_LEAD);
        }
        rig.policy.deadlines().wake
    };
    assert_eq!(rig.policy.deadlines().wake, Some(rig.now + left), "alone, a timer is on time");
    assert_eq!(wake_with_another_timer(flex), Some(rig.now + left + flex), "within the flex");
    assert_eq!(wake_with_another_timer(flex + TICK), Some(rig.now + left), "beyond the flex");
}

fn assert_light_idle_flexes(timing: Timing, flexes: &[u64]) {
    let mut rig = Rig::in_light_with(timing, LightState::Idle);
    for &flex in flexes {
        assert_flex(&rig, Machine::Light, minutes(flex));
        rig.lengths_of::<1>(Phase::LightWindow);
    }
}

/// Keeps the light machine's timer from being the first.
fn deep_only() -> Timing {
    Timing { light_after_inactive_to: hours(100), ..android_14() }
}

#[test]
fn the_deep_waits_may_be_late_by_flex_time_short() {
    for state in [DeepState::Inactive, DeepState::IdlePending, DeepState::Sensing, DeepState::QuickDozeDelay]
    {
        assert_flex(&Rig::in_deep_with(deep_only(), state), Machine::Deep, minutes(1));
    }
}

#[test]
fn a_deep_window_may_end_late_by_flex_time_short() {
    // The end of an overlong hold is the later timer here, as an alarm clock would make this one exact.
    for (hold, wake) in [(minutes(6), minutes(6)), (minutes(6) + TICK, minutes(5))] {
        let timing = Timing { min_deep_maintenance_time: hold, ..android_14() };
        let rig = Rig::in_deep_with(timing, DeepState::IdleMaintenance);
        assert_eq!(rig.policy.deadlines().wake, Some(rig.now + wake));
    }
}

#[test]
fn locating_and_deep_idle_end_on_time() {
    for state in [DeepState::Locating, DeepState::Idle] {
        assert_flex(&Rig::in_deep_with(deep_only(), state), Machine::Deep, Duration::ZERO);
    }
}

#[test]
fn light_flex_doubles_up_to_fifteen_minutes() {
    assert_light_idle_flexes(android_14(), &[1, 2, 4, 8, 15, 15]);
}

#[test]
fn light_flex_can_grow_linearly() {
    let timing = Timing { light_idle_increase_linearly: true, ..android_14() };
    assert_light_idle_flexes(timing, &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 15]);
}

#[test]
fn waiting_for_network_has_half_the_grown_flex() {
    let timing = Timing { light_idle_to_initial_flex: minutes(3), light_idle_factor: 4.0, ..android_14() };
    assert_flex(&Rig::in_light_with(timing, LightState::WaitingForNetwork), Machine::Light, minutes(6));
}

#[test]
fn timers_are_exact_on_android_7_and_without_window_alarms() {
    for timing in [Profile::Android7.timing(), Timing { use_window_alarms: false, ..android_14() }] {
        for state in [LightState::Inactive, LightState::Idle, LightState::WaitingForNetwork] {
            assert_flex(&Rig::in_light_with(timing.clone(), state), Machine::Light, Duration::ZERO);
        }
    }
}

#[test]
fn a_timer_that_may_be_late_is_on_time_if_the_device_is_awake() {
    let timing = Timing { inactive_to: minutes(4) + seconds(30), ..android_14() };
    let rig = Rig::resting(timing, MotionSource::Sensor);
    let deadlines = rig.policy.deadlines();
    assert_eq!(deadlines.next, Some(rig.now + minutes(4)));
    assert_eq!(deadlines.wake, Some(rig.now + minutes(4) + seconds(30)));
}

#[test]
fn a_timer_does_not_fire_early() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.run_for(hours(1) - TICK);
    assert_eq!(rig.deep_and_timer(), (DeepState::Idle, Some(TICK)));
}

#[test]
fn an_overslept_window_still_opens_in_full() {
    for (idle, window, hold) in [
        (Phase::LightIdle, Phase::LightWindow, seconds(5)),
        (Phase::DeepIdle, Phase::DeepWindow, seconds(30)),
    ] {
        let mut rig = Rig::in_phase(idle);
        rig.jump_to(rig.now + hours(100));
        assert_eq!(rig.phase(), window);
        assert_eq!(rig.lengths_of(window), [hold]);
    }
}

#[test]
fn without_a_sensor_only_light_idle_starts() {
    let mut rig = Rig::resting(android_14(), MotionSource::Missing);
    rig.run_for(hours(12));
    assert_eq!(rig.deep_and_timer(), (DeepState::Inactive, None));
    assert_eq!(rig.phase(), Phase::LightIdle);
}

#[test]
fn without_a_sensor_quick_doze_idle_and_windows_still_have_timers() {
    let mut rig = Rig::resting(android_14(), MotionSource::Missing);
    rig.send(Event::PowerSaver(true));
    rig.run_job(true);
    assert_eq!(rig.lengths_of(Phase::DeepWindow), [5, 10].map(minutes));
}

#[test]
fn a_stationary_device_reaches_deep_idle_with_no_sensing() {
    let mut rig = Rig::resting(android_14(), MotionSource::Stationary);
    let took = rig.run_until(|rig| matches!(rig.deep(), DeepState::Sensing | DeepState::Idle));
    assert_eq!((rig.deep(), took), (DeepState::Idle, hours(1) + seconds(30)));
}

#[test]
fn a_sensor_that_appears_starts_the_wait_afresh() {
    let mut rig = Rig::resting(android_14(), MotionSource::Missing);
    rig.run_for(hours(2));
    rig.send(Event::MotionSource(MotionSource::Sensor));
    assert_eq!(rig.deep_and_timer(), (DeepState::Inactive, Some(minutes(30))));
}

#[test]
fn losing_the_sensor_ends_deep_idle() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.send(Event::MotionSource(MotionSource::Missing));
    assert_eq!(rig.states(), BOTH_INACTIVE);
}

#[test]
fn a_device_declared_stationary_stops_waiting_for_its_sensor() {
    let mut rig = Rig::in_deep(DeepState::Sensing);
    rig.send(Event::MotionSource(MotionSource::Stationary));
    assert_eq!(rig.deep_and_timer(), (DeepState::Inactive, Some(minutes(30))));
}
