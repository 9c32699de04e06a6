//! The deep machine's transitions and back-offs.

use dozed_policy::DeepState::*;
use dozed_policy::Machine::Deep;
use dozed_policy::{Event, LocationSource, MotionSource, Phase, Timing};

use crate::rig::*;

const STILL: Event = Event::Stillness { still: true };
const MOVED: Event = Event::Stillness { still: false };

fn fix(accuracy_metres: f64) -> Event {
    Event::LocationFix { accuracy_metres }
}

fn found_still() -> Rig {
    let mut rig = Rig::in_deep(Sensing);
    rig.send(STILL);
    rig
}

#[test]
fn states_have_androids_names() {
    assert_eq!(Active.name(), "ACTIVE");
    assert_eq!(
        RESTING_DEEP_STATES.map(|state| state.name()),
        ["INACTIVE", "IDLE_PENDING", "SENSING", "LOCATING", "IDLE", "IDLE_MAINTENANCE", "QUICK_DOZE_DELAY"]
    );
}

#[test]
fn active_rests_only_if_enabled() {
    for (enabled, expected) in [(true, (Inactive, Some(minutes(30)))), (false, (Active, None))] {
        let mut rig = Rig::in_deep(Active);
        rig.set_enabled(Deep, enabled);
        rig.send(Event::Screen(false));
        assert_eq!(rig.deep_and_timer(), expected);
    }
}

#[test]
fn active_ignores_a_step() {
    let mut rig = Rig::in_deep(Active);
    rig.step(Deep);
    assert_eq!(rig.deep_and_timer(), (Active, None));
}

#[test]
fn an_emergency_call_comes_before_the_alarm_clock_in_a_step() {
    let mut rig = Rig::in_deep(Active);
    rig.send(Event::EmergencyCall(true));
    rig.set_alarm_clock(minutes(1));
    rig.force_inactive();
    assert_eq!(rig.states(), BOTH_INACTIVE);
    rig.step(Deep);
    assert_eq!(rig.states(), BOTH_ACTIVE);
}

#[test]
fn inactive_steps_to_idle_pending() {
    let timing = Timing { idle_after_inactive_to: minutes(17), ..android_14() };
    let mut rig = Rig::in_deep_with(timing, Inactive);
    assert_eq!(rig.run_until(|rig| rig.deep() != Inactive), minutes(30));
    assert_eq!(rig.deep_and_timer(), (IdlePending, Some(minutes(17))));
}

#[test]
fn idle_pending_steps_to_sensing_with_a_sensor() {
    let mut rig = Rig::in_deep(IdlePending);
    assert_eq!(rig.run_until(|rig| rig.deep() != IdlePending), minutes(30));
    assert_eq!(rig.deep_and_timer(), (Sensing, Some(minutes(4))));
}

#[test]
fn idle_pending_counts_as_still_on_a_stationary_device() {
    let mut rig = Rig::resting(android_14(), MotionSource::Stationary);
    rig.run_for(hours(1));
    assert_eq!(rig.deep_and_timer(), (Locating, Some(seconds(30))));
    rig.send(fix(5.0));
    assert_eq!(rig.deep(), Idle);
}

#[test]
fn sensing_goes_to_locating_when_still_or_stepped() {
    let mut stepped = Rig::in_deep(Sensing);
    stepped.step(Deep);
    for rig in [found_still(), stepped] {
        assert_eq!(rig.deep_and_timer(), (Locating, Some(seconds(30))));
    }
}

#[test]
fn sensing_goes_straight_to_idle_with_no_location_provider() {
    let mut rig = Rig::in_deep(Sensing);
    rig.send(Event::LocationSource(LocationSource::Off));
    rig.send(STILL);
    assert_eq!(rig.deep_and_timer(), (Idle, Some(hours(1))));
}

#[test]
fn sensing_that_finds_movement_waits_the_full_inactive_time() {
    let mut rig = Rig::in_deep(Sensing);
    rig.send(MOVED);
    assert_eq!(rig.deep_and_timer(), (Inactive, Some(minutes(30))));
}

#[test]
fn sensing_outlasts_its_timer_and_takes_a_late_result() {
    let mut rig = Rig::in_deep(Sensing);
    rig.run_for(minutes(4));
    assert_eq!(rig.deep_and_timer(), (Sensing, None));
    rig.send(STILL);
    assert_eq!(rig.deep(), Locating);
}

#[test]
fn sensor_results_mean_nothing_before_they_are_asked_for() {
    let mut rig = Rig::in_deep(IdlePending);
    rig.send(STILL);
    rig.send(fix(5.0));
    assert_eq!(rig.deep(), IdlePending);
    rig.step(Deep);
    rig.step(Deep);
    rig.send(STILL);
    assert_eq!(rig.deep(), Locating);
}

#[test]
fn locating_steps_to_idle_without_a_fix() {
    let mut rig = found_still();
    assert_eq!(rig.run_until(|rig| rig.deep() != Locating), seconds(30));
    assert_eq!(rig.deep_and_timer(), (Idle, Some(hours(1))));
}

#[test]
fn locating_ends_with_a_fix_within_the_accuracy() {
    let mut rig = found_still();
    rig.send(fix(20.1));
    assert_eq!(rig.deep(), Locating);
    rig.send(fix(20.0));
    assert_eq!(rig.deep_and_timer(), (Idle, Some(hours(1))));
}

#[test]
fn locating_takes_any_fix_without_a_satellite_receiver() {
    let mut rig = found_still();
    rig.send(Event::LocationSource(LocationSource::Coarse));
    rig.send(fix(3000.0));
    assert_eq!(rig.deep(), Idle);
}

#[test]
fn locating_needs_stillness_as_well_as_a_fix() {
    let mut rig = Rig::in_deep(Locating);
    rig.send(fix(5.0));
    assert_eq!(rig.deep(), Locating);
    rig.send(STILL);
    assert_eq!(rig.deep(), Idle);
}

#[test]
fn quick_doze_cuts_short_every_state_before_idle() {
    for state in [Inactive, IdlePending, Sensing, Locating] {
        let mut rig = Rig::in_deep(state);
        rig.send(Event::PowerSaver(true));
        assert_eq!(rig.deep_and_timer(), (QuickDozeDelay, Some(minutes(1))), "from {state:?}");
    }
}

#[test]
fn quick_doze_delay_steps_to_idle_even_once_quick_doze_is_off() {
    for still_on in [true, false] {
        let mut rig = Rig::in_deep(QuickDozeDelay);
        rig.send(Event::PowerSaver(still_on));
        assert_eq!(rig.run_until(|rig| rig.deep() != QuickDozeDelay), minutes(1));
        assert_eq!(rig.deep_and_timer(), (Idle, Some(hours(1))));
        rig.step(Deep);
        assert_eq!(rig.deep_and_timer(), (IdleMaintenance, Some(minutes(5))));
    }
}

#[test]
fn idle_steps_to_a_window() {
    let mut rig = Rig::in_deep(Idle);
    assert_eq!(rig.run_until(|rig| rig.deep() != Idle), hours(1));
    assert_eq!(rig.deep_and_timer(), (IdleMaintenance, Some(minutes(5))));
}

#[test]
fn a_window_steps_back_to_idle() {
    let mut rig = Rig::in_deep(IdleMaintenance);
    rig.step(Deep);
    assert_eq!(rig.deep_and_timer(), (Idle, Some(hours(2))));
}

#[test]
fn motion_returns_to_inactive_with_the_shorter_wait() {
    for state in RESTING_DEEP_STATES {
        let mut rig = Rig::in_deep(state);
        rig.send(Event::PowerSaver(false));
        rig.send(Event::Motion);
        assert_eq!(rig.deep_and_timer(), (Inactive, Some(minutes(10))), "from {state:?}");
    }
}

#[test]
fn motion_resets_the_back_offs() {
    let mut rig = Rig::resting(android_14(), MotionSource::Stationary);
    rig.run_job(true);
    for _ in 0..2 {
        assert_eq!(rig.lengths_of(Phase::DeepIdle), [hours(1)]);
        assert_eq!(rig.lengths_of(Phase::DeepWindow), [minutes(5)]);
        rig.send(Event::Motion);
    }
}

#[test]
fn motion_changes_nothing_in_quick_doze() {
    let mut rig = Rig::in_deep(QuickDozeDelay);
    for state in [QuickDozeDelay, Idle, IdleMaintenance] {
        rig.run_until(|rig| rig.deep() == state);
        rig.run_for(seconds(1));
        let before = rig.deep_and_timer();
        rig.send(Event::Motion);
        assert_eq!(rig.deep_and_timer(), before);
    }
}

#[test]
fn motion_counts_once_if_quick_doze_came_on_while_idling() {
    for state in [Idle, IdleMaintenance] {
        let mut rig = Rig::in_deep(state);
        rig.send(Event::PowerSaver(true));
        assert_eq!(rig.deep(), state);
        rig.send(Event::Motion);
        assert_eq!(rig.deep_and_timer(), (QuickDozeDelay, Some(minutes(1))));
        rig.step(Deep);
        rig.send(Event::Motion);
        assert_eq!(rig.deep(), Idle);
    }
}

#[test]
fn a_wake_after_motion_restores_the_full_wait() {
    let mut rig = Rig::in_deep(Idle);
    rig.send(Event::Motion);
    rig.send(Event::Screen(true));
    rig.send(Event::Screen(false));
    assert_eq!(rig.deep_and_timer(), (Inactive, Some(minutes(30))));
}

#[test]
fn idle_length_doubles_up_to_six_hours() {
    assert_eq!(Rig::in_deep(Idle).lengths_of(Phase::DeepIdle), [1, 2, 4, 6, 6].map(hours));
}

#[test]
fn window_length_doubles_up_to_ten_minutes() {
    let mut rig = Rig::in_deep(Idle);
    rig.run_job(true);
    assert_eq!(rig.lengths_of(Phase::DeepWindow), [5, 10, 10].map(minutes));
}

#[test]
fn lengths_never_fall_below_their_base() {
    let shrinking = Timing { idle_factor: 0.5, idle_pending_factor: 0.5, ..android_14() };
    let low_caps = Timing { max_idle_to: minutes(1), max_idle_pending_to: minutes(1), ..android_14() };
    for timing in [shrinking, low_caps] {
        let mut rig = Rig::in_deep_with(timing, Idle);
        rig.run_job(true);
        assert_eq!(rig.lengths_of(Phase::DeepIdle), [hours(1); 2]);
        assert_eq!(rig.lengths_of(Phase::DeepWindow), [minutes(5); 2]);
    }
}
