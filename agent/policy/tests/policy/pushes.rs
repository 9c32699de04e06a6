//! What pushes cost, and what becomes of one too many.

use dozed_policy::{Allowance, AppRule, Awake, DeepState, Machine, Pushed, Timing};

use crate::rig::*;

fn push(rig: &mut Rig) -> Pushed {
    rig.change(|policy, now| policy.push(APP, true, now))
}

fn in_long_deep_idle() -> Rig {
    Rig::in_deep_with(Timing { idle_to: hours(5), ..android_14() }, DeepState::Idle)
}

#[test]
fn a_burst_is_charged_only_the_time_that_it_adds() {
    let mut rig = in_long_deep_idle();
    for _ in 0..=200 {
        assert_eq!(push(&mut rig), Pushed::Granted);
        rig.run_for(seconds(1) / 10);
    }
    // That was 40 s, or two grants.
    let granted = (0..60).take_while(|_| {
        rig.run_for(seconds(30));
        push(&mut rig) == Pushed::Granted
    });
    assert_eq!(granted.count(), 58);
}

#[test]
fn a_steady_flood_gets_twenty_minutes_of_the_hour() {
    let mut rig = in_long_deep_idle();
    let online = (0..3000).filter(|_| {
        push(&mut rig);
        let is_online = !rig.verdict(APP).network_blocked;
        rig.run_for(seconds(1));
        is_online
    });
    assert_eq!(online.count(), 20 * 60);
}

#[test]
fn one_over_the_limit_gets_nothing_in_light_idle_either() {
    let mut rig = Rig::in_use(android_14());
    rig.configure(|settings| settings.push.most_per_hour = 1);
    rig.force_idle(Machine::Light).unwrap();
    assert_eq!(push(&mut rig), Pushed::Granted);
    rig.run_for(seconds(30));
    assert_eq!(push(&mut rig), Pushed::OverLimit);
    rig.run_for(seconds(1));
    assert!(rig.verdict(APP).network_blocked);
}

#[test]
fn an_unmanaged_app_keeps_the_device_awake_within_the_same_limit() {
    let mut rig = in_long_deep_idle();
    rig.configure(|settings| settings.push.most_per_hour = 1);
    rig.set_rule(APP, AppRule::SYSTEM);
    for expected in [Some(Awake::Working(APP, Allowance::Push)), None] {
        rig.change(|policy, now| policy.push(APP, true, now));
        rig.run_for(seconds(20) - TICK);
        assert_eq!(rig.objection(), expected);
        rig.run_for(TICK);
        assert_eq!(rig.objection(), None);
    }
}
