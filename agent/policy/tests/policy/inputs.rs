//! The inputs that both machines share: what lets a device rest, and what wakes it.

use dozed_policy::{DeepState, Event, LightState, Machine, MotionSource, Phase, Timing};

use crate::rig::*;

fn waiting_for_unlock() -> Timing {
    Timing { wait_for_unlock: true, ..android_14() }
}

fn assert_countdown_starts(rig: &Rig) {
    assert_eq!(rig.deep_and_timer(), (DeepState::Inactive, Some(minutes(30))));
    assert_eq!(rig.light_and_timer(), (LightState::Inactive, Some(minutes(4))));
}

#[test]
fn boot_is_active_and_assumes_screen_charger_and_network() {
    let rig = Rig::booted(android_14());
    let inputs = rig.controller().inputs();
    assert_eq!(rig.states(), BOTH_ACTIVE);
    assert!(inputs.screen_on && inputs.charging && inputs.network);
    assert!(rig.controller().enabled(Machine::Deep) && rig.controller().enabled(Machine::Light));
    assert_eq!(rig.policy.deadlines().next, None);
}

#[test]
fn screen_off_on_battery_starts_the_countdown() {
    let mut rig = Rig::in_use(android_14());
    assert_eq!(rig.states(), BOTH_ACTIVE);
    rig.send(Event::Screen(false));
    assert_countdown_starts(&rig);
}

#[test]
fn a_charger_keeps_a_dark_device_active_until_it_is_unplugged() {
    let mut rig = Rig::in_use(android_14());
    rig.send(Event::Charging(true));
    rig.send(Event::Screen(false));
    rig.run_for(hours(24));
    assert_eq!(rig.states(), BOTH_ACTIVE);
    rig.send(Event::Charging(false));
    assert_countdown_starts(&rig);
}

#[test]
fn an_emergency_call_keeps_a_dark_device_active_until_it_ends() {
    let mut rig = Rig::in_use(android_14());
    rig.send(Event::EmergencyCall(true));
    rig.send(Event::Screen(false));
    assert_eq!(rig.states(), BOTH_ACTIVE);
    rig.send(Event::EmergencyCall(false));
    assert_countdown_starts(&rig);
}

#[test]
fn screen_charger_and_emergency_call_wake_from_every_state() {
    for event in [Event::Screen(true), Event::Charging(true), Event::EmergencyCall(true)] {
        let deep = RESTING_DEEP_STATES.map(Rig::in_deep);
        for mut rig in deep.into_iter().chain(RESTING_LIGHT_STATES.map(Rig::in_light)) {
            let from = rig.states();
            rig.send(event);
            assert_eq!(rig.states(), BOTH_ACTIVE, "{event:?} in {from:?}");
            assert_eq!(rig.policy.deadlines().next, None, "{event:?} in {from:?}");
        }
    }
}

#[test]
fn a_cell_broadcast_starts_the_countdown_again_unless_it_only_names_the_area() {
    for phase in [Phase::LightIdle, Phase::DeepIdle] {
        for channel in [None, Some(919), Some(4370)] {
            let mut rig = Rig::in_phase(phase);
            rig.send(Event::CellBroadcast { channel: Some(50) });
            assert_eq!(rig.phase(), phase);
            rig.send(Event::CellBroadcast { channel });
            assert_eq!(rig.states(), BOTH_INACTIVE, "{channel:?} in {phase:?}");
            assert_eq!(rig.timer(Machine::Light), Some(minutes(4)));
        }
    }
}

#[test]
fn waking_resets_both_back_offs() {
    let mut rig = Rig::resting(android_14(), MotionSource::Stationary);
    for _ in 0..2 {
        assert_eq!(rig.lengths_of(Phase::LightIdle), [5, 10].map(minutes));
        assert_eq!(rig.lengths_of(Phase::DeepIdle), [1, 2].map(hours));
        rig.send(Event::Screen(true));
        rig.send(Event::Screen(false));
    }
}

#[test]
fn input_on_a_dark_device_starts_the_countdown_again() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.send(Event::UserInput);
    assert_countdown_starts(&rig);
}

#[test]
fn a_repeated_report_does_not_run_the_rest_check() {
    let mut rig = Rig::in_deep(DeepState::Inactive);
    rig.set_enabled(Machine::Light, false);
    for event in [Event::Screen(false), Event::Charging(false), Event::EmergencyCall(false)] {
        rig.send(event);
        assert_eq!(rig.states(), BOTH_ACTIVE, "{event:?}");
    }
}

/// Android waits for the unlock by default.
#[test]
fn a_lit_screen_wakes_a_locked_device() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.send(Event::Locked(true));
    rig.send(Event::Screen(true));
    assert_eq!(rig.states(), BOTH_ACTIVE);
}

#[test]
fn with_wait_for_unlock_the_unlock_wakes_and_the_screen_does_not() {
    let mut rig = Rig::in_deep_with(waiting_for_unlock(), DeepState::Idle);
    rig.send(Event::Locked(true));
    rig.send(Event::Screen(true));
    assert_eq!(rig.states(), DEEP_IDLE);
    rig.send(Event::Locked(false));
    assert_eq!(rig.states(), BOTH_ACTIVE);
}

#[test]
fn unlocking_a_dark_device_does_not_wake_it() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.send(Event::Locked(true));
    rig.send(Event::Locked(false));
    assert_eq!(rig.states(), DEEP_IDLE);
}

#[test]
fn locking_does_not_run_the_rest_check() {
    let mut rig = Rig::in_use(waiting_for_unlock());
    rig.send(Event::Locked(true));
    assert_eq!(rig.states(), BOTH_ACTIVE);
}

#[test]
fn a_lit_locked_device_may_rest_only_with_wait_for_unlock() {
    for (timing, states) in [(waiting_for_unlock(), BOTH_INACTIVE), (android_14(), BOTH_ACTIVE)] {
        let mut rig = Rig::booted(timing);
        rig.send(Event::Locked(true));
        rig.send(Event::Charging(false));
        assert_eq!(rig.states(), states);
    }
}

#[test]
fn forced_records_screen_lock_and_charger_but_does_not_act_on_them() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.force_inactive();
    let screen = [Event::Screen(true), Event::Locked(true), Event::Locked(false), Event::Locked(true)];
    for event in screen.into_iter().chain([Event::Charging(true), Event::UserInput]) {
        rig.send(event);
        assert_eq!(rig.states(), DEEP_IDLE, "{event:?}");
    }
    let inputs = rig.controller().inputs();
    assert!(inputs.screen_on && inputs.locked && inputs.charging);
}

#[test]
fn timers_still_act_when_forced() {
    let mut rig = Rig::booted(android_14());
    rig.force_idle(Machine::Deep).unwrap();
    assert_eq!(rig.lengths_of(Phase::DeepIdle), [1, 2].map(hours));
}

#[test]
fn motion_still_acts_when_forced() {
    let mut rig = Rig::in_use(android_14());
    rig.force_idle(Machine::Deep).unwrap();
    rig.send(Event::Motion);
    assert_eq!(rig.states(), BOTH_INACTIVE);
    assert!(rig.controller().forced());
}

#[test]
fn the_alarm_clock_rule_still_acts_when_forced() {
    let mut rig = Rig::in_use(android_14());
    rig.force_idle(Machine::Deep).unwrap();
    let alarm = rig.set_alarm_clock(minutes(20));
    rig.run_to(alarm);
    assert_eq!(rig.states(), BOTH_INACTIVE);
}

#[test]
fn quick_doze_waits_for_the_device_to_rest() {
    let mut rig = Rig::in_use(android_14());
    rig.send(Event::PowerSaver(true));
    assert_eq!(rig.states(), BOTH_ACTIVE);
    rig.send(Event::Screen(false));
    assert_eq!(rig.states(), (DeepState::QuickDozeDelay, LightState::Inactive));
}

#[test]
fn changed_timings_restart_the_countdown() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.set_timing(Timing { idle_to: hours(2), ..android_14() });
    assert_countdown_starts(&rig);
}

#[test]
fn unchanged_timings_leave_idle_alone() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.set_timing(android_14());
    assert_eq!(rig.states(), DEEP_IDLE);
}

#[test]
fn changed_timings_wait_for_the_next_step_when_forced() {
    let mut rig = Rig::in_use(android_14());
    rig.force_idle(Machine::Deep).unwrap();
    rig.set_timing(Timing { min_deep_maintenance_time: seconds(7), ..android_14() });
    assert_eq!(rig.deep_and_timer(), (DeepState::Idle, Some(hours(1))));
    assert_eq!(rig.lengths_of(Phase::DeepWindow), [seconds(7)]);
}

#[test]
fn a_pause_keeps_the_device_active_and_awake_whatever_else_happens() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.send(Event::Pause(minutes(60)));
    for event in [Event::Screen(true), Event::Screen(false), Event::UserInput, Event::Motion, Event::Unforce]
    {
        rig.send(event);
        rig.run_for(minutes(11));
        // A user who looks at the screen may still suspend.
        let block = (event != Event::Screen(true)).then_some(dozed_policy::Block::Pause);
        assert_eq!((rig.states(), rig.plan().sleep.block), (BOTH_ACTIVE, block));
        assert!(rig.plan().sleep.stay_awake);
    }
    rig.run_for(minutes(5));
    assert_eq!((rig.states(), rig.plan().sleep.block), (BOTH_INACTIVE, None));

    rig.force_idle(Machine::Deep).unwrap();
    rig.send(Event::Pause(minutes(1)));
    assert_eq!(rig.states(), BOTH_ACTIVE);
    rig.send(Event::Pause(minutes(0)));
    assert_eq!(rig.states(), BOTH_INACTIVE);
}
