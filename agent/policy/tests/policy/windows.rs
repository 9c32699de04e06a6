//! What each phase restricts, and when a maintenance window closes.

use std::time::Duration;

use dozed_policy::{DeepState, Event, LightState, Phase, QUIET_TIME, Timing};

use crate::rig::*;

/// Each kind of window, its hold, and the limit of the first one.
const WINDOWS: [(Phase, Duration, Duration); 2] =
    [(Phase::LightWindow, seconds(5), minutes(1)), (Phase::DeepWindow, seconds(30), minutes(5))];

/// In light IDLE, WAITING_FOR_NETWORK, deep IDLE, a light window and a deep window.
fn in_each_situation(restricted: impl Fn(&Rig) -> bool) -> [bool; 5] {
    [
        Rig::in_light(LightState::Idle),
        Rig::in_light(LightState::WaitingForNetwork),
        Rig::in_deep(DeepState::Idle),
        Rig::in_light(LightState::IdleMaintenance),
        Rig::in_deep(DeepState::IdleMaintenance),
    ]
    .map(|rig| restricted(&rig))
}

#[test]
fn the_network_is_blocked_in_light_and_deep_idle() {
    assert_eq!(in_each_situation(|rig| rig.verdict(APP).network_blocked), [true, true, true, false, false]);
}

#[test]
fn alarms_are_deferred_only_in_deep_idle() {
    let deferred = in_each_situation(|rig| rig.holds_alarm(APP, rig.now + seconds(1)));
    assert_eq!(deferred, [false, false, true, false, false]);
}

#[test]
fn wakelocks_are_ignored_only_in_deep_idle() {
    let ignored = in_each_situation(|rig| rig.verdict(APP).wakelocks_ignored);
    assert_eq!(ignored, [false, false, true, false, false]);
}

#[test]
fn nothing_is_restricted_on_the_way_to_idle() {
    use DeepState::*;
    for state in [Active, Inactive, IdlePending, Sensing, Locating, QuickDozeDelay] {
        assert!(Rig::in_deep(state).verdict(APP).is_free(), "{state:?}");
    }
}

#[test]
fn a_quiet_window_closes_when_its_hold_lapses() {
    for (window, hold, _) in WINDOWS {
        let mut rig = Rig::in_phase(window);
        assert_eq!(rig.policy.deadlines().wake, Some(rig.now + hold));
        assert_eq!(rig.lengths_of(window), [hold]);
        assert!(rig.phase().is_idle());
    }
}

#[test]
fn work_that_ends_early_does_not_shorten_the_hold() {
    for (window, hold, _) in WINDOWS {
        let mut rig = Rig::in_phase(window);
        rig.run_job(true);
        rig.run_for(seconds(1));
        rig.run_job(false);
        assert_eq!(rig.lengths_of(window), [hold - seconds(1)]);
    }
}

#[test]
fn a_window_closes_as_soon_as_work_ends() {
    for (window, hold, _) in WINDOWS {
        let mut rig = Rig::in_phase(window);
        rig.run_job(true);
        rig.run_for(hold + seconds(10));
        assert_eq!(rig.phase(), window);
        rig.run_job(false);
        assert!(rig.phase().is_idle());
    }
}

#[test]
fn work_holds_a_window_only_to_its_limit() {
    for (window, _, limit) in WINDOWS {
        let mut rig = Rig::in_phase(window);
        rig.run_job(true);
        assert_eq!(rig.lengths_of(window), [limit]);
    }
}

/// Android ignores traffic, since its apps say when their work is done.
#[test]
fn traffic_holds_a_window_for_the_quiet_time() {
    for (window, hold, _) in WINDOWS {
        let mut rig = Rig::in_phase(window);
        rig.run_for(hold - TICK);
        rig.send(Event::Traffic(rig.now));
        rig.send(Event::Traffic(rig.now - seconds(1)));
        assert_eq!(rig.lengths_of(window), [QUIET_TIME]);
    }
}

#[test]
fn traffic_holds_a_window_only_to_its_limit() {
    for (window, _, limit) in WINDOWS {
        let mut rig = Rig::in_phase(window);
        for _ in 0..limit.as_secs() {
            assert_eq!(rig.phase(), window);
            rig.send(Event::Traffic(rig.now));
            rig.run_for(seconds(1));
        }
        assert!(rig.phase().is_idle());
    }
}

#[test]
fn traffic_from_before_a_window_does_not_hold_it() {
    let timing = Timing { min_light_maintenance_time: seconds(1), ..android_14() };
    let mut rig = Rig::in_light_with(timing, LightState::IdleMaintenance);
    rig.send(Event::Traffic(rig.now - TICK));
    assert_eq!(rig.lengths_of(Phase::LightWindow), [seconds(1)]);
}

#[test]
fn traffic_stamped_in_the_future_counts_as_now() {
    let mut rig = Rig::in_phase(Phase::LightWindow);
    rig.run_for(seconds(4));
    rig.send(Event::Traffic(rig.now + hours(1)));
    assert_eq!(rig.lengths_of(Phase::LightWindow), [QUIET_TIME]);
}

#[test]
fn a_window_with_no_hold_still_lifts_the_restrictions() {
    let no_hold = Timing {
        min_light_maintenance_time: Duration::ZERO,
        min_deep_maintenance_time: Duration::ZERO,
        ..android_14()
    };
    let light = Rig::in_light_with(no_hold.clone(), LightState::Idle);
    for mut rig in [light, Rig::in_deep_with(no_hold, DeepState::Idle)] {
        rig.jump_to(rig.policy.deadlines().wake.unwrap());
        assert!(rig.verdict(APP).is_free(), "{:?}", rig.states());
        assert!(rig.run_until(|rig| rig.phase().is_idle()) < seconds(1));
    }
}
