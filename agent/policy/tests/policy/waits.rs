//! Help for those who wait on a restricted app, and the freezing of one that spins.

use std::time::Duration;

use dozed_policy::{Allowance, AppId, Awake, HELP_BUDGET, LONGEST_HELP, Machine, Phase, Resource, Wait};

use crate::rig::*;

const OTHER: AppId = AppId { number: 1501 };
const LOOK: Duration = Duration::from_millis(500);

fn wait(waiter: AppId, holder: AppId, resource: Resource) -> Wait {
    Wait { holder, waiter, process: "backup".into(), resource, id: waiter.number.into(), is_certain: true }
}

fn see(rig: &mut Rig, waits: &[Wait]) {
    rig.change(|policy, now| policy.observe_waits(&[APP, OTHER].into(), waits, now));
}

fn runs(rig: &Rig) -> [bool; 2] {
    [APP, OTHER].map(|app| !rig.verdict(app).frozen)
}

/// How long the app runs in `span`, while each look finds the wait that `found` gives for its number.
fn help_in(rig: &mut Rig, span: Duration, found: impl Fn(u64) -> Option<Wait>) -> Duration {
    let look = |number| {
        see(rig, &Vec::from_iter(found(number)));
        let ran = runs(rig)[0];
        rig.jump_to(rig.now + LOOK);
        if ran { LOOK } else { Duration::ZERO }
    };
    (0..2 * span.as_secs()).map(look).sum()
}

#[test]
fn an_app_runs_and_the_device_stays_awake_for_as_long_as_root_waits() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.run_for(minutes(1));
    let before = rig.verdict(APP);
    see(&mut rig, &[wait(AppId::ROOT, APP, Resource::Lock)]);
    assert_eq!(rig.verdict(APP), dozed_policy::Verdict { frozen: false, ..before });
    assert_eq!((runs(&rig), rig.objection()), ([true, false], Some(Awake::Working(APP, Allowance::Awaited))));
    see(&mut rig, &[]);
    assert_eq!((rig.verdict(APP), rig.objection()), (before, None));
}

#[test]
fn help_passes_along_a_chain_but_not_round_a_circle() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    let circle =
        [wait(APP, OTHER, Resource::Lock), wait(OTHER, APP, Resource::Lock), wait(APP, APP, Resource::Lock)];
    see(&mut rig, &[&circle[..], &[wait(AppId::ROOT, APP, Resource::Reader)]].concat());
    assert_eq!(runs(&rig), [true, true]);
    see(&mut rig, &circle);
    assert_eq!(runs(&rig), [false, false]);
}

#[test]
fn only_a_server_gets_the_network_and_only_for_a_client_that_has_it() {
    let is_online = |phase, waiter, resource| {
        let mut rig = Rig::in_phase(phase);
        rig.set_rule(OTHER, CLOCK);
        see(&mut rig, &[wait(waiter, APP, resource)]);
        assert!(runs(&rig)[0]);
        !rig.verdict(APP).network_blocked
    };
    assert!(is_online(Phase::DeepIdle, AppId::ROOT, Resource::Answer));
    assert!(is_online(Phase::LightIdle, AppId::ROOT, Resource::Mount));
    assert!(!is_online(Phase::DeepIdle, AppId::ROOT, Resource::Child));
    assert!(!is_online(Phase::DeepIdle, OTHER, Resource::Answer));
    assert!(!is_online(Phase::DeepIdle, APP, Resource::Mount));
}

#[test]
fn a_wait_that_never_ends_is_helped_once_though_a_look_misses_it() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    let reader = Wait { is_certain: false, ..wait(AppId::ROOT, APP, Resource::Writer) };
    let found = |look| (look < 200 || look % 7 > 0).then(|| reader.clone());
    assert_eq!(help_in(&mut rig, minutes(20), found), LONGEST_HELP);
}

#[test]
fn a_wait_that_is_past_help_is_listed_until_its_holder_has_ended() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    let lock = wait(AppId::ROOT, APP, Resource::Lock);
    help_in(&mut rig, minutes(2), |_| Some(lock.clone()));
    assert_eq!(rig.policy.waits().collect::<Vec<_>>(), [(&lock, false)]);
    rig.change(|policy, now| policy.observe_waits(&[OTHER].into(), &[], now));
    assert_eq!(rig.policy.waits().count(), 0);
}

#[test]
fn each_request_on_a_standing_connection_is_served() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    let open = |is_certain| Some(Wait { is_certain, ..wait(AppId::ROOT, APP, Resource::Answer) });
    help_in(&mut rig, minutes(2), |_| open(false));
    assert_eq!(help_in(&mut rig, minutes(10), |look| open(look % 120 == 0)), 10 * seconds(2));
}

#[test]
fn ever_new_waits_get_a_twentieth_of_the_time_and_never_nothing_for_a_minute() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    let new = |id| Some(Wait { id, ..wait(AppId::ROOT, APP, Resource::Lock) });
    assert!(help_in(&mut rig, minutes(40), new) <= HELP_BUDGET + minutes(2) + LOOK);
    assert!((0..10).all(|_| !help_in(&mut rig, seconds(30), new).is_zero()));
}

#[test]
fn an_app_that_spins_is_frozen_until_the_window() {
    let mut rig = Rig::in_phase(Phase::LightIdle);
    for (counts, awake) in [([900, 0], 100), ([6900, 30], 130)] {
        assert!(rig.policy.wants_denials(seconds(awake)));
        let denials = [APP, OTHER].into_iter().zip(counts).collect();
        rig.change(|policy, _| policy.observe_denials(denials, seconds(awake)));
    }
    assert_eq!((runs(&rig), rig.plan().restrictions.defers), ([false, true], true));
    rig.step(Machine::Light);
    rig.step(Machine::Light);
    assert_eq!((rig.phase(), runs(&rig)), (Phase::LightIdle, [true, true]));
}
