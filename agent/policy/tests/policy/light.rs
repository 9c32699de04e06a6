//! The light machine's transitions, back-off and budget, and how it yields to the deep one.

use std::time::Duration;

use dozed_policy::LightState::*;
use dozed_policy::Machine::{Deep, Light};
use dozed_policy::{DeepState, Event, MotionSource, Phase, Profile, Timing};

use crate::rig::*;

fn in_pre_idle() -> Rig {
    let mut rig = Rig::resting(Profile::Android7.timing(), MotionSource::Missing);
    rig.run_job(true);
    rig.run_for(minutes(5));
    rig
}

/// Keeps the next window busy for `used`, and returns the budget that it opened with.
fn spend_window(rig: &mut Rig, used: Duration) -> Duration {
    rig.run_until(|rig| rig.light() == IdleMaintenance);
    let budget = rig.timer(Light).unwrap();
    rig.run_job(true);
    rig.jump_to(rig.now + used);
    rig.run_job(false);
    assert_eq!(rig.light(), Idle);
    budget
}

#[test]
fn states_have_androids_names() {
    assert_eq!([Active, PreIdle, Override].map(|state| state.name()), ["ACTIVE", "PRE_IDLE", "OVERRIDE"]);
    assert_eq!(
        RESTING_LIGHT_STATES.map(|state| state.name()),
        ["INACTIVE", "IDLE", "WAITING_FOR_NETWORK", "IDLE_MAINTENANCE"]
    );
}

#[test]
fn active_rests_only_if_enabled() {
    for (enabled, expected) in [(true, (Inactive, Some(minutes(4)))), (false, (Active, None))] {
        let mut rig = Rig::in_use(android_14());
        rig.set_enabled(Light, enabled);
        rig.send(Event::Screen(false));
        assert_eq!(rig.light_and_timer(), expected);
    }
}

#[test]
fn inactive_steps_to_idle_even_while_work_runs() {
    for working in [false, true] {
        let mut rig = Rig::in_light(Inactive);
        rig.run_job(working);
        assert_eq!(rig.run_until(|rig| rig.light() != Inactive), minutes(4));
        assert_eq!(rig.light_and_timer(), (Idle, Some(minutes(5))));
    }
}

#[test]
fn on_android_7_pre_idle_waits_for_work_to_end() {
    let mut rig = in_pre_idle();
    assert_eq!((rig.light(), rig.phase()), (PreIdle, Phase::Normal));
    rig.run_job(false);
    assert_eq!(rig.light_and_timer(), (Idle, Some(minutes(5))));
}

#[test]
fn on_android_7_pre_idle_gives_up_after_ten_minutes() {
    let mut rig = in_pre_idle();
    assert_eq!(rig.run_until(|rig| rig.light() != PreIdle), minutes(10));
    assert_eq!(rig.light_and_timer(), (Idle, Some(minutes(5))));
}

#[test]
fn on_android_7_pre_idle_is_skipped_with_no_work() {
    let mut rig = Rig::in_light_with(Profile::Android7.timing(), Inactive);
    // No advance follows, since that would pass through PRE_IDLE unseen.
    rig.policy.handle(Event::Step(Light), rig.now);
    assert_eq!(rig.light(), Idle);
}

#[test]
fn idle_steps_to_a_window_with_a_network() {
    let mut rig = Rig::in_light(Idle);
    assert_eq!(rig.run_until(|rig| rig.light() != Idle), minutes(5));
    assert_eq!(rig.light_and_timer(), (IdleMaintenance, Some(minutes(1))));
}

#[test]
fn idle_waits_for_a_network_for_the_grown_length() {
    let mut rig = Rig::in_light(Idle);
    rig.send(Event::Network(false));
    rig.run_for(minutes(5));
    assert_eq!(rig.light_and_timer(), (WaitingForNetwork, Some(minutes(10))));
}

#[test]
fn waiting_for_network_opens_the_window_on_connecting() {
    let mut rig = Rig::in_light(WaitingForNetwork);
    rig.send(Event::Network(true));
    assert_eq!(rig.light_and_timer(), (IdleMaintenance, Some(minutes(1))));
}

#[test]
fn waiting_for_network_opens_the_window_in_the_end_without_one() {
    let mut rig = Rig::in_light(WaitingForNetwork);
    assert_eq!(rig.run_until(|rig| rig.light() != WaitingForNetwork), minutes(10));
    assert_eq!(rig.light_and_timer(), (IdleMaintenance, Some(minutes(1))));
}

#[test]
fn connecting_opens_no_window_before_it_is_due() {
    let mut rig = Rig::in_light(Idle);
    rig.send(Event::Network(false));
    rig.send(Event::Network(true));
    assert_eq!(rig.light(), Idle);
}

#[test]
fn a_window_steps_back_to_idle() {
    let mut rig = Rig::in_light(IdleMaintenance);
    rig.step(Light);
    assert_eq!(rig.light_and_timer(), (Idle, Some(minutes(10))));
}

#[test]
fn deep_idle_overrides_every_state() {
    for mut rig in RESTING_LIGHT_STATES.map(Rig::in_light).into_iter().chain([in_pre_idle()]) {
        rig.force_idle(Deep).unwrap();
        assert_eq!(rig.light_and_timer(), (Override, None));
    }
}

#[test]
fn deep_idle_overrides_a_disabled_machine() {
    let mut rig = Rig::in_use(android_14());
    rig.set_enabled(Light, false);
    rig.force_idle(Deep).unwrap();
    assert_eq!(rig.light(), Override);
}

#[test]
fn override_lasts_through_deep_windows() {
    let mut rig = Rig::in_deep(DeepState::IdleMaintenance);
    assert_eq!(rig.light_and_timer(), (Override, None));
    rig.step(Deep);
    assert_eq!(rig.light_and_timer(), (Override, None));
}

#[test]
fn motion_takes_override_to_inactive() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.send(Event::Motion);
    assert_eq!(rig.light_and_timer(), (Inactive, Some(minutes(4))));
}

#[test]
fn motion_leaves_every_other_state_alone() {
    for state in RESTING_LIGHT_STATES {
        let mut rig = Rig::in_light(state);
        rig.run_for(seconds(1));
        let before = rig.light_and_timer();
        rig.send(Event::Motion);
        assert_eq!(rig.light_and_timer(), before);
    }
}

#[test]
fn active_and_override_ignore_a_step() {
    for (deep, light) in [BOTH_ACTIVE, DEEP_IDLE] {
        let mut rig = Rig::in_deep(deep);
        rig.step(Light);
        assert_eq!(rig.light_and_timer(), (light, None));
    }
}

#[test]
fn an_alarm_clock_reset_goes_on_to_inactive() {
    for state in RESTING_LIGHT_STATES {
        let mut rig = Rig::in_light(state);
        rig.run_for(seconds(1));
        rig.set_alarm_clock(minutes(30));
        rig.step(Deep);
        assert_eq!(rig.light_and_timer(), (Inactive, Some(minutes(4))), "from {state:?}");
    }
}

#[test]
fn the_machines_run_side_by_side_until_deep_idle() {
    let mut rig = Rig::resting(android_14(), MotionSource::Stationary);
    assert_eq!(rig.lengths_of(Phase::LightIdle), [5, 10, 15, 15].map(minutes));
    assert_eq!(rig.deep(), DeepState::IdlePending);
    rig.run_until(|rig| rig.light() == Override);
    assert_eq!(rig.deep_and_timer(), (DeepState::Idle, Some(hours(1))));
}

#[test]
fn idle_length_doubles_up_to_fifteen_minutes() {
    for profile in [Profile::Android14, Profile::Android7] {
        let mut rig = Rig::in_light_with(profile.timing(), Idle);
        assert_eq!(rig.lengths_of(Phase::LightIdle), [5, 10, 15, 15].map(minutes));
    }
}

#[test]
fn idle_length_can_grow_linearly() {
    let timing =
        Timing { light_idle_increase_linearly: true, light_max_idle_to: minutes(30), ..android_14() };
    let mut rig = Rig::in_light_with(timing, Idle);
    assert_eq!(rig.lengths_of(Phase::LightIdle), [5, 10, 15, 20, 25, 30, 30].map(minutes));
}

#[test]
fn an_idle_factor_below_one_counts_as_one() {
    let mut rig = Rig::in_light_with(Timing { light_idle_factor: 0.5, ..android_14() }, Idle);
    assert_eq!(rig.lengths_of(Phase::LightIdle), [minutes(5); 3]);
}

#[test]
fn short_windows_save_up_budget_to_the_maximum() {
    let mut rig = Rig::in_light(Idle);
    let budgets = [5; 7].map(|used| spend_window(&mut rig, seconds(used)));
    assert_eq!(budgets, [60, 115, 170, 225, 280, 300, 300].map(seconds));
}

#[test]
fn long_windows_spend_budget_down_to_the_minimum() {
    let mut rig = Rig::in_light(Idle);
    let budgets = [5, 5, 100, 600, 5, 5].map(|used| spend_window(&mut rig, seconds(used)));
    assert_eq!(budgets, [60, 115, 170, 130, 60, 115].map(seconds));
}

#[test]
fn waking_forfeits_the_saved_budget() {
    let mut rig = Rig::in_light(Idle);
    spend_window(&mut rig, seconds(5));
    rig.send(Event::UserInput);
    assert_eq!(spend_window(&mut rig, seconds(5)), seconds(60));
}
