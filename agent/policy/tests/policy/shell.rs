//! What Android's shell commands do to the machines.

use dozed_policy::Machine::{Deep, Light};
use dozed_policy::{DeepState, Event, ForceError, LightState, Machine, Phase, Profile};

use crate::rig::*;

fn states_stepped_through<const N: usize>(machine: Machine) -> [&'static str; N] {
    let mut rig = Rig::in_deep(DeepState::Inactive);
    std::array::from_fn(|_| {
        rig.step(machine);
        rig.controller().state_name(machine)
    })
}

#[test]
fn step_deep_takes_one_step() {
    assert_eq!(
        states_stepped_through(Deep),
        ["IDLE_PENDING", "SENSING", "LOCATING", "IDLE", "IDLE_MAINTENANCE", "IDLE"]
    );
}

#[test]
fn step_light_takes_one_step() {
    assert_eq!(states_stepped_through(Light), ["IDLE", "IDLE_MAINTENANCE", "IDLE"]);
}

#[test]
fn force_idle_works_on_a_lit_charging_device_with_no_sensor() {
    for (machine, phase) in [(Deep, Phase::DeepIdle), (Light, Phase::LightIdle)] {
        let mut rig = Rig::booted(android_14());
        assert_eq!(rig.force_idle(machine), Ok(()));
        assert_eq!(rig.phase(), phase);
        assert!(rig.controller().forced());
    }
}

#[test]
fn force_idle_deep_works_from_every_state() {
    for state in RESTING_DEEP_STATES {
        let mut rig = Rig::in_deep(state);
        assert_eq!(rig.force_idle(Deep), Ok(()), "from {state:?}");
        assert_eq!(rig.states(), DEEP_IDLE, "from {state:?}");
    }
}

#[test]
fn force_idle_light_works_from_every_state_despite_running_work() {
    for state in RESTING_LIGHT_STATES {
        let mut rig = Rig::in_light_with(Profile::Android7.timing(), state);
        rig.run_job(true);
        assert_eq!(rig.force_idle(Light), Ok(()), "from {state:?}");
        assert_eq!(rig.light(), LightState::Idle, "from {state:?}");
    }
}

#[test]
fn force_idle_deep_fails_when_disabled() {
    let mut rig = Rig::in_use(android_14());
    rig.set_enabled(Deep, false);
    assert_eq!(rig.force_idle(Deep), Err(ForceError::NotEnabled));
    assert_eq!((rig.states(), rig.controller().forced()), (BOTH_ACTIVE, false));
}

#[test]
fn force_idle_deep_stops_at_inactive_near_an_alarm_clock() {
    let mut rig = Rig::in_use(android_14());
    rig.set_alarm_clock(minutes(20));
    assert_eq!(rig.force_idle(Deep), Err(ForceError::StoppedAt("INACTIVE")));
    assert_eq!((rig.states(), rig.controller().forced()), (BOTH_ACTIVE, false));
}

#[test]
fn force_idle_stops_at_active_in_an_emergency_call() {
    for machine in [Deep, Light] {
        let mut rig = Rig::in_deep(DeepState::Inactive);
        rig.send(Event::EmergencyCall(true));
        assert_eq!(rig.force_idle(machine), Err(ForceError::StoppedAt("ACTIVE")));
        assert_eq!((rig.states(), rig.controller().forced()), (BOTH_ACTIVE, false));
    }
}

#[test]
fn force_idle_light_stops_at_active_when_disabled() {
    let mut rig = Rig::in_use(android_14());
    rig.set_enabled(Light, false);
    assert_eq!(rig.force_idle(Light), Err(ForceError::StoppedAt("ACTIVE")));
    assert_eq!((rig.states(), rig.controller().forced()), (BOTH_ACTIVE, false));
}

#[test]
fn force_idle_light_stops_at_override_in_deep_idle() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    assert_eq!(rig.force_idle(Light), Err(ForceError::StoppedAt("OVERRIDE")));
    assert_eq!((rig.states(), rig.controller().forced()), (DEEP_IDLE, false));
}

#[test]
fn force_inactive_runs_the_rest_check_on_a_device_in_use() {
    let mut rig = Rig::booted(android_14());
    rig.force_inactive();
    assert_eq!((rig.states(), rig.controller().forced()), (BOTH_INACTIVE, true));
}

#[test]
fn force_inactive_does_not_end_idle() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.force_inactive();
    assert_eq!(rig.states(), DEEP_IDLE);
}

#[test]
fn force_active_wakes_and_outlasts_the_screen_going_off() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.force_active();
    rig.send(Event::Screen(true));
    rig.send(Event::Screen(false));
    assert_eq!((rig.states(), rig.controller().forced()), (BOTH_ACTIVE, true));
}

#[test]
fn unforce_wakes_if_the_screen_is_on_or_the_device_charges() {
    for event in [Event::Screen(true), Event::Charging(true)] {
        let mut rig = Rig::in_deep(DeepState::Inactive);
        rig.force_idle(Deep).unwrap();
        rig.send(event);
        rig.unforce();
        assert_eq!((rig.states(), rig.controller().forced()), (BOTH_ACTIVE, false), "{event:?}");
    }
}

#[test]
fn unforce_leaves_an_unused_device_idle() {
    let mut rig = Rig::in_deep(DeepState::Inactive);
    rig.force_idle(Deep).unwrap();
    rig.unforce();
    assert_eq!((rig.states(), rig.controller().forced()), (DEEP_IDLE, false));
}

#[test]
fn unforce_does_nothing_unless_forced() {
    let mut timing = android_14();
    timing.wait_for_unlock = true;
    let mut rig = Rig::in_deep_with(timing, DeepState::Idle);
    rig.send(Event::Locked(true));
    rig.send(Event::Screen(true));
    rig.unforce();
    assert_eq!(rig.states(), DEEP_IDLE);
}

#[test]
fn disabling_either_machine_wakes_both_with_no_rest_check() {
    for (machine, other) in [(Deep, Light), (Light, Deep)] {
        let mut rig = Rig::in_deep(DeepState::Idle);
        assert!(rig.set_enabled(machine, false));
        assert_eq!(rig.states(), BOTH_ACTIVE);
        assert!(!rig.controller().enabled(machine) && rig.controller().enabled(other));
    }
}

#[test]
fn disabling_twice_changes_nothing() {
    let mut rig = Rig::in_use(android_14());
    rig.set_enabled(Deep, false);
    rig.send(Event::Screen(false));
    assert!(!rig.set_enabled(Deep, false));
    assert_eq!(rig.states(), (DeepState::Active, LightState::Inactive));
}

#[test]
fn enabling_runs_the_rest_check() {
    for machine in [Deep, Light] {
        let mut rig = Rig::in_deep(DeepState::Idle);
        rig.set_enabled(machine, false);
        assert!(rig.set_enabled(machine, true));
        assert_eq!(rig.states(), BOTH_INACTIVE);
    }
}

#[test]
fn enabling_twice_changes_nothing() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.set_enabled(Deep, false);
    assert!(!rig.set_enabled(Light, true));
    assert_eq!(rig.states(), BOTH_ACTIVE);
}

#[test]
fn motion_in_active_runs_no_rest_check() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.force_active();
    rig.send(Event::Motion);
    assert_eq!(rig.states(), BOTH_ACTIVE);
}
