//! The check of connections in a window or a turn.

use std::time::Duration;

use dozed_policy::{AppId, AppRule, Connection, ConnectionActions, Event, Phase};

use crate::rig::*;
use crate::turns::{has_turn, reach};

const SYSTEM: AppId = AppId { number: 0 };

fn connection(id: u64, app: AppId) -> Connection {
    let round_trip = Duration::from_millis(50);
    Connection {
        id,
        app,
        source: [192, 0, 2, 1].into(),
        received: 9,
        sent: 9,
        unanswered: 0,
        round_trip,
        peer_is_ahead: false,
    }
}

/// A light window has just opened.
fn in_window(connections: &[Connection]) -> Rig {
    let mut rig = Rig::in_phase(Phase::LightIdle);
    rig.connections = connections.into();
    rig.sleep();
    rig
}

fn in_turn(connections: &[Connection]) -> Rig {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.set_rule(APP, reach(minutes(10)));
    rig.connections = connections.into();
    rig.sleep();
    rig
}

fn ordered(rig: &Rig, kind: impl Fn(&ConnectionActions) -> Vec<u64>) -> Vec<u64> {
    rig.actions.iter().flat_map(|(_, actions)| kind(actions)).collect()
}

fn probed(rig: &Rig) -> Vec<u64> {
    ordered(rig, |actions| actions.probe.iter().copied().collect())
}

fn closed(rig: &Rig) -> Vec<u64> {
    ordered(rig, |actions| actions.close.iter().copied().collect())
}

fn until_idle(rig: &mut Rig) -> Duration {
    rig.run_until(|rig| rig.phase().is_idle() && !has_turn(rig, APP))
}

#[test]
fn a_live_connection_is_probed_once_and_the_system_s_never() {
    let mut rig = in_window(&[connection(1, APP), connection(2, SYSTEM)]);
    rig.connections[0].received += 1;
    assert_eq!(until_idle(&mut rig), seconds(5));
    assert_eq!((probed(&rig), closed(&rig)), (vec![1], vec![]));
}

#[test]
fn a_turn_probes_only_its_own_apps_and_those_of_the_system_with_a_reach() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.set_rule(SYSTEM, AppRule { reach: Some(minutes(10)), ..AppRule::SYSTEM });
    rig.connections = vec![connection(1, APP), connection(2, SYSTEM)];
    rig.sleep();
    assert_eq!(probed(&rig), [2]);
}

/// Leaves the probes of the first connection unanswered, and gives the whole seconds until it is closed.
fn time_to_close(rig: &mut Rig) -> u64 {
    (rig.connections[0].sent, rig.connections[0].unanswered) = (rig.connections[0].sent + 3, 3);
    rig.actions.clear();
    rig.run_until(|rig| !closed(rig).is_empty()).as_secs()
}

#[test]
fn silence_is_death_soon_if_another_connection_shows_that_the_path_works() {
    for (source, after) in [([192, 0, 2, 1], 4), ([10, 0, 0, 1], 45)] {
        let mut rig =
            in_window(&[connection(1, APP), Connection { source: source.into(), ..connection(2, APP) }]);
        rig.connections[1].received += 1;
        assert_eq!((time_to_close(&mut rig), closed(&rig)), (after, vec![1]));
    }
}

#[test]
fn the_probe_timeout_shrinks_behind_a_silent_nat_and_grows_on_a_slow_path() {
    let mut rig = in_turn(&[connection(1, APP)]);
    let next_turn = |rig: &mut Rig| {
        rig.connections = vec![connection(rig.connections[0].id + 1, APP)];
        until_idle(rig);
        rig.sleep();
    };
    for expected in [45, 22, 11, 8, 8] {
        assert_eq!(time_to_close(&mut rig), expected);
        next_turn(&mut rig);
    }
    rig.connections[0].unanswered = 3;
    rig.run_for(seconds(7));
    rig.connections[0].received += 1;
    rig.run_for(seconds(1));
    next_turn(&mut rig);
    assert_eq!(time_to_close(&mut rig), 14);
}

#[test]
fn a_connection_that_could_not_be_probed_is_not_closed() {
    let mut rig = in_window(&[connection(1, APP)]);
    assert!(until_idle(&mut rig) < seconds(9));
    assert_eq!(closed(&rig), [0; 0]);
}

#[test]
fn nothing_is_closed_while_the_link_is_down() {
    let mut rig = in_turn(&[connection(1, APP)]);
    (rig.connections[0].sent, rig.connections[0].unanswered) = (12, 3);
    rig.send(Event::Network(false));
    rig.run_for(seconds(40));
    rig.send(Event::Network(true));
    rig.run_for(seconds(1));
    assert!(has_turn(&rig, APP));
    rig.connections[0].received += 1;
    until_idle(&mut rig);
    assert_eq!(closed(&rig), [0; 0]);
}

#[test]
fn a_peer_that_is_ahead_is_waited_for_even_past_the_window() {
    let mut rig = Rig::in_phase(Phase::LightIdle);
    rig.set_rule(APP, reach(minutes(10)));
    rig.connections = vec![Connection { peer_is_ahead: true, ..connection(1, APP) }];
    rig.sleep();
    rig.connections[0].received += 1;
    rig.run_for(seconds(100));
    assert!(rig.phase() == Phase::LightIdle && has_turn(&rig, APP));
    rig.connections[0].peer_is_ahead = false;
    assert!(until_idle(&mut rig) <= seconds(1));
    assert_eq!(closed(&rig), [0; 0]);
}

#[test]
fn an_app_is_told_once_and_has_time_to_reconnect() {
    let mut rig = in_turn(&[connection(1, APP)]);
    rig.connections.clear();
    rig.run_for(seconds(20));
    assert!(has_turn(&rig, APP));
    assert_eq!(rig.actions.iter().filter(|(_, actions)| actions.announce).count(), 1);
    rig.connections.push(connection(2, APP));
    rig.transfer(APP, 200);
    assert_eq!(until_idle(&mut rig), seconds(3));
    assert_eq!(probed(&rig), [1]);
}

#[test]
fn a_slow_app_is_waited_for_as_long_as_it_has_needed() {
    let mut rig = in_turn(&[connection(1, APP)]);
    rig.connections.clear();
    assert_eq!(until_idle(&mut rig).as_secs(), 35);
    rig.sleep();
    rig.run_for(seconds(25));
    rig.connections.push(connection(2, APP));
    until_idle(&mut rig);
    rig.sleep();
    rig.connections.clear();
    rig.run_for(seconds(61));
    assert!(has_turn(&rig, APP));
}

#[test]
fn an_app_that_never_reconnects_is_given_up() {
    let mut rig = in_turn(&[connection(1, APP)]);
    rig.connections.clear();
    let turn = |_| {
        let length = until_idle(&mut rig).as_secs();
        rig.sleep();
        length
    };
    assert_eq!([(); 4].map(turn), [35, 35, 5, 2]);
}

#[test]
fn connections_are_checked_when_the_user_comes_back() {
    let mut rig = Rig::in_phase(Phase::LightIdle);
    rig.connections = vec![connection(1, APP)];
    rig.send(Event::Screen(true));
    assert_eq!(probed(&rig), [1]);
    (rig.connections[0].sent, rig.connections[0].unanswered) = (12, 3);
    rig.run_for(minutes(2));
    assert_eq!(closed(&rig), [0; 0], "the app has time to find out");
}

#[test]
fn that_check_waits_for_the_link() {
    let mut rig = Rig::in_phase(Phase::LightIdle);
    rig.connections = vec![connection(1, APP)];
    rig.change(|policy, now| policy.handle(Event::Resumed, now));
    rig.send(Event::Network(false));
    rig.send(Event::Screen(true));
    rig.run_for(seconds(20));
    assert_eq!(probed(&rig), [0; 0]);
    rig.send(Event::Network(true));
    assert_eq!(probed(&rig), [1]);
}

#[test]
fn deep_idle_leaves_the_connections_of_an_app_with_a_reach_open() {
    assert_eq!(in_turn(&[]).plan().restrictions.keep_connections, [APP].into());
}
