//! Turns, and the wait for a link.

use std::time::Duration;

use dozed_policy::{AppId, AppRule, Awake, Bucket, Event, LightState, Machine, Phase, Profile};

use crate::rig::*;

const OTHER: AppId = AppId { number: 1501 };

pub fn reach(every: Duration) -> AppRule {
    AppRule { reach: Some(every), ..AppRule::PLAIN }
}

pub fn has_turn(rig: &Rig, app: AppId) -> bool {
    rig.policy.apps_in_turn().any(|other| other == app)
}

/// The minutes after which each of the next wake-ups comes, with who is online in it.
fn wakes(rig: &mut Rig, count: usize) -> Vec<(u64, [bool; 2])> {
    let start = rig.now;
    let wake = |_| {
        rig.sleep();
        (rig.now.since(start).as_secs() / 60, [APP, OTHER].map(|app| !rig.verdict(app).network_blocked))
    };
    (0..count).map(wake).collect()
}

#[test]
fn a_turn_frees_its_app_alone_and_ends_when_it_is_quiet() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.set_rule(APP, reach(minutes(10)));
    assert_eq!(rig.run_until(|rig| has_turn(rig, APP)), minutes(9));
    assert!(rig.verdict(APP).is_free() && rig.verdict(OTHER).frozen);
    assert_eq!(rig.objection(), Some(Awake::Turn(APP)));
    rig.run_for(seconds(1));
    rig.transfer(APP, 60);
    rig.transfer(OTHER, 60);
    assert_eq!(rig.run_until(|rig| !has_turn(rig, APP)), seconds(3));
    assert!(rig.verdict(APP).frozen && rig.phase() == Phase::DeepIdle);
}

#[test]
fn chatter_keeps_a_turn_open_for_half_a_minute() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.set_rule(APP, reach(minutes(10)));
    rig.run_until(|rig| has_turn(rig, APP));
    let chatter = |_: &u64| {
        rig.transfer(APP, 60);
        rig.run_for(seconds(1));
        has_turn(&rig, APP)
    };
    assert_eq!((1..100).take_while(chatter).last(), Some(29));
}

#[test]
fn turns_share_wake_ups_with_each_other_and_with_windows() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.set_rule(APP, reach(minutes(20)));
    rig.set_rule(OTHER, reach(minutes(50)));
    let (one, both) = ([true, false], [true, true]);
    assert_eq!(wakes(&mut rig, 5), [(18, one), (36, both), (54, one), (60, both), (78, one)]);

    let mut rig = Rig::in_phase(Phase::LightIdle);
    rig.set_rule(APP, reach(minutes(10)));
    let minutes: Vec<u64> = wakes(&mut rig, 8).iter().map(|&(minute, _)| minute).collect();
    assert_eq!(minutes, [5, 14, 15, 24, 33, 42, 51, 60], "windows wait for turns, within their flex");
}

#[test]
fn an_app_in_standby_has_its_turns_while_the_device_is_in_use() {
    let mut rig = Rig::in_use(android_14());
    rig.set_rule(APP, reach(minutes(10)));
    rig.change(|policy, now| policy.set_bucket(APP, Some(Bucket::RARE), now));
    assert!(rig.verdict(APP).network_blocked);
    assert_eq!(rig.run_until(|rig| rig.verdict(APP).is_free()), minutes(9));
    assert_eq!(rig.run_until(|rig| rig.verdict(APP).network_blocked), seconds(2));
}

#[test]
fn unused_turns_and_the_longest_time_out_of_reach_are_counted() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.set_rule(APP, reach(minutes(10)));
    for is_used in [false, true, false, false] {
        rig.run_until(|rig| has_turn(rig, APP));
        if is_used {
            rig.transfer(APP, 60);
        }
        rig.run_until(|rig| !has_turn(rig, APP));
    }
    let reach = rig.policy.reaches()[&APP];
    assert_eq!(
        (reach.turns, reach.unused_turns, reach.unused_in_a_row, reach.longest_gap),
        (4, 3, 2, minutes(9))
    );
}

#[test]
fn adaptive_gives_the_allowlist_a_reach_unless_a_packet_can_wake_the_device() {
    let allowlisted = AppRule { allowlisted: true, ..AppRule::PLAIN };
    let reach_of = |profile, rule, network_wakes, link_drops: bool| {
        let mut rig = Rig::idle_under(profile);
        rig.set_conditions(|conditions| conditions.network_wakes = network_wakes);
        rig.set_rule(APP, rule);
        rig.sleep_with_link(!link_drops);
        rig.policy.reaches().get(&APP).map(|reach| reach.every)
    };
    assert_eq!(reach_of(Profile::Adaptive, allowlisted, false, false), Some(minutes(10)));
    assert_eq!(reach_of(Profile::Adaptive, allowlisted, true, false), None);
    assert_eq!(reach_of(Profile::Adaptive, allowlisted, true, true), Some(minutes(10)));
    assert_eq!(reach_of(Profile::Eager, allowlisted, false, false), None);
    assert_eq!(
        reach_of(Profile::Adaptive, AppRule { reach: Some(Duration::ZERO), ..allowlisted }, false, false),
        None
    );
}

#[test]
fn a_window_begins_when_the_link_is_back() {
    for (phase, window, length) in
        [(Phase::LightIdle, Phase::LightWindow, 5), (Phase::DeepIdle, Phase::DeepWindow, 30)]
    {
        let mut rig = Rig::in_phase(phase);
        rig.sleep_with_link(false);
        rig.run_for(seconds(40));
        assert_eq!((rig.phase(), rig.objection()), (phase, Some(Awake::LinkReturning)));
        rig.send(Event::Network(true));
        assert_eq!(rig.phase(), window);
        assert_eq!(rig.run_until(|rig| rig.phase() == phase), seconds(length));
    }
}

#[test]
fn a_link_that_is_seen_to_drop_only_in_the_window_is_waited_for_too() {
    let mut rig = Rig::in_phase(Phase::LightIdle);
    rig.sleep();
    rig.run_for(seconds(1));
    rig.send(Event::Network(false));
    rig.run_for(seconds(40));
    rig.send(Event::Network(true));
    assert_eq!(rig.run_until(|rig| rig.phase() == Phase::LightIdle), seconds(5));
}

#[test]
fn a_link_that_does_not_come_is_tried_again_with_a_back_off() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.sleep_with_link(false);
    assert_eq!(rig.run_until(|rig| rig.phase() == Phase::DeepWindow), minutes(1), "held alarms do not wait");
    let mut missed = rig.now;
    for pause in [2, 4, 8, 16, 32] {
        rig.sleep_with_link(false);
        assert_eq!((rig.now.since(missed), rig.objection()), (minutes(pause), Some(Awake::LinkReturning)));
        missed = rig.controller().link_wait_ends().unwrap();
    }
    rig.send(Event::Network(true));
    assert_eq!(rig.phase(), Phase::DeepWindow);
    rig.run_until(|rig| rig.phase() == Phase::DeepIdle);
    assert_eq!((rig.timer(Machine::Deep), rig.controller().link_retry()), (Some(hours(2)), None));
}

#[test]
fn in_a_long_outage_the_link_is_tried_once_in_each_reach() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.set_rule(APP, reach(minutes(10)));
    for _ in 0..30 {
        let before = rig.now;
        rig.sleep_with_link(false);
        assert!(rig.now.since(before) <= minutes(10));
    }
    assert_eq!(rig.run_until(|rig| rig.controller().link_retry().is_some()), seconds(30));
}

#[test]
fn a_link_that_was_down_before_idle_is_not_waited_for() {
    let mut rig = Rig::in_phase(Phase::Normal);
    rig.send(Event::Network(false));
    rig.run_until(|rig| rig.phase() == Phase::LightIdle);
    rig.sleep_with_link(false);
    assert_eq!((rig.light(), rig.objection()), (LightState::WaitingForNetwork, Some(Awake::Grace)));
    assert_eq!(rig.controller().link_retry(), None);
}

#[test]
fn a_turn_waits_for_the_link_and_the_next_wake_up_allows_for_that() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.set_rule(APP, reach(minutes(10)));
    rig.sleep_with_link(false);
    rig.run_for(seconds(40));
    assert!(!has_turn(&rig, APP));
    rig.send(Event::Network(true));
    assert_eq!(rig.run_until(|rig| !has_turn(rig, APP)), seconds(2));
    assert_eq!(rig.policy.deadlines().wake, Some(rig.now + minutes(9) - seconds(40)));
}

#[test]
fn a_process_that_starts_as_a_turn_ends_gets_one_more() {
    let mut rig = Rig::idle_under(Profile::Adaptive);
    rig.set_rule(APP, reach(minutes(2)));
    rig.run_until(|rig| rig.verdict(APP).is_free());
    rig.run_for(seconds(2) - TICK);
    rig.send(Event::Awaited { app: APP, pid: 7 });
    rig.run_for(seconds(1));
    assert!(rig.verdict(APP).is_free());
    rig.run_for(seconds(30));
    assert!(rig.verdict(APP).network_blocked && rig.policy.reaches()[&APP].turns == 2);
}
