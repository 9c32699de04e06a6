//! What each exemption spares an app.

use dozed_policy::{
    AppId, AppRule, CLOCK_HOLD, CLOCK_LEAD, DeepState, Event, LightState, Machine, Phase, Timing,
};

use crate::rig::*;

const OTHER_APP: AppId = AppId { number: 1501 };
const ALLOWLISTED: AppRule = AppRule { allowlisted: true, ..AppRule::PLAIN };

#[derive(Debug, PartialEq)]
enum Denied {
    Network,
    Wakelocks,
    Alarms,
}
use Denied::*;

fn denied(rig: &Rig, app: AppId) -> Vec<Denied> {
    let verdict = rig.verdict(app);
    let alarms_wait = rig.holds_alarm(app, rig.now + seconds(1));
    [(verdict.network_blocked, Network), (verdict.wakelocks_ignored, Wakelocks), (alarms_wait, Alarms)]
        .into_iter()
        .filter_map(|(applies, what)| applies.then_some(what))
        .collect()
}

/// Also checks that nothing is denied outside idle, and that another app gains nothing.
#[track_caller]
fn assert_denied(exempt: impl Fn(&mut Rig), in_light_idle: &[Denied], in_deep_idle: &[Denied]) {
    for (phase, expected) in [
        (Phase::Normal, &[][..]),
        (Phase::LightIdle, in_light_idle),
        (Phase::LightWindow, &[]),
        (Phase::DeepIdle, in_deep_idle),
        (Phase::DeepWindow, &[]),
    ] {
        let mut rig = Rig::in_phase(phase);
        let plain = denied(&rig, OTHER_APP);
        exempt(&mut rig);
        assert_eq!(denied(&rig, APP), expected, "in {phase:?}");
        assert_eq!(denied(&rig, OTHER_APP), plain, "another app in {phase:?}");
    }
}

fn in_deep_idle_with(rule: AppRule) -> Rig {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.set_rule(APP, rule);
    rig
}

/// An alarm of the app has just fired, a minute into deep idle.
fn after_an_alarm(rule: AppRule) -> Rig {
    let mut rig = in_deep_idle_with(rule);
    let due = rig.set_alarm(APP, minutes(1));
    rig.run_to(due);
    assert!(!rig.holds_alarm(APP, due));
    rig
}

#[test]
fn a_plain_app_is_spared_nothing() {
    assert_denied(|rig| rig.set_rule(APP, AppRule::PLAIN), &[Network], &[Network, Wakelocks, Alarms]);
}

#[test]
fn a_plain_apps_alarms_wait_for_the_window_and_no_longer() {
    let rig = Rig::in_phase(Phase::DeepIdle);
    let window = rig.now + hours(1);
    assert_eq!(rig.verdict(APP).alarms.map(|hold| hold.until), Some(window));
    assert!(rig.holds_alarm(APP, window - TICK));
    assert!(!rig.holds_alarm(APP, window));
}

#[test]
fn a_system_app_is_spared_everything() {
    assert_denied(|rig| rig.set_rule(APP, AppRule::SYSTEM), &[], &[]);
}

#[test]
fn the_allowlist_spares_all_but_alarms() {
    assert_denied(|rig| rig.set_rule(APP, ALLOWLISTED), &[], &[Alarms]);
}

#[test]
fn leaving_the_allowlist_takes_effect_at_once() {
    let mut rig = in_deep_idle_with(ALLOWLISTED);
    rig.change(|policy, _| policy.set_inventory(Default::default()));
    assert_eq!(denied(&rig, APP), [Network, Wakelocks, Alarms]);
}

#[test]
fn a_grant_spares_all_but_alarms() {
    assert_denied(|rig| rig.grant(APP, seconds(10)), &[], &[Alarms]);
}

#[test]
fn a_grant_lasts_as_asked_up_to_the_maximum() {
    for (asked, given) in [(seconds(10), seconds(10)), (hours(1), minutes(5))] {
        let mut rig = Rig::in_phase(Phase::DeepIdle);
        rig.grant(APP, asked);
        assert_eq!(rig.run_until(|rig| rig.verdict(APP).network_blocked), given);
        assert!(rig.policy.grants().is_empty());
    }
}

#[test]
fn the_maximum_grant_is_settable() {
    let timing = Timing { max_temp_app_allowlist_duration_ms: seconds(7), ..android_14() };
    let mut rig = Rig::in_deep_with(timing, DeepState::Idle);
    rig.grant(APP, seconds(10));
    assert_eq!(rig.policy.grants()[&APP].until, rig.now + seconds(7));
}

#[test]
fn a_second_grant_replaces_the_end_but_never_brings_it_forward() {
    for (second, left) in [(seconds(60), seconds(60)), (seconds(5), seconds(40))] {
        let mut rig = Rig::in_phase(Phase::DeepIdle);
        rig.grant(APP, seconds(60));
        rig.run_for(seconds(20));
        rig.grant(APP, second);
        assert_eq!(rig.run_until(|rig| rig.verdict(APP).network_blocked), left);
    }
}

#[test]
fn a_grant_expires_during_sleep_without_waking_the_device() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.grant(APP, seconds(10));
    assert_eq!(rig.policy.deadlines().next, Some(rig.now + seconds(10)));
    assert_eq!(rig.policy.deadlines().wake, Some(rig.now + hours(1)));
    rig.jump_to(rig.now + minutes(30));
    assert_eq!(denied(&rig, APP), [Network, Wakelocks, Alarms]);
}

#[test]
fn a_grant_can_be_revoked() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.grant(APP, seconds(10));
    rig.change(|policy, _| policy.revoke(APP));
    assert_eq!(denied(&rig, APP), [Network, Wakelocks, Alarms]);
}

#[test]
fn while_idle_spares_only_the_next_alarm() {
    assert_denied(|rig| rig.set_rule(APP, WHILE_IDLE), &[Network], &[Network, Wakelocks]);
}

#[test]
fn a_while_idle_alarm_brings_ten_seconds_of_wakelocks_and_no_network() {
    let mut rig = after_an_alarm(WHILE_IDLE);
    assert_eq!(denied(&rig, APP), [Network, Alarms]);
    assert_eq!(rig.run_until(|rig| rig.verdict(APP).wakelocks_ignored), seconds(10));
    assert_eq!(rig.phase(), Phase::DeepIdle);
}

#[test]
fn while_idle_alarms_fire_fifteen_minutes_apart() {
    let mut rig = after_an_alarm(WHILE_IDLE);
    for _ in 0..2 {
        let due = rig.set_alarm(APP, minutes(1));
        assert_eq!(rig.policy.deadlines().wake, Some(rig.now + minutes(15)));
        assert_eq!(rig.run_until(|rig| !rig.holds_alarm(APP, due)), minutes(15));
        assert!(!rig.verdict(APP).wakelocks_ignored);
    }
}

#[test]
fn a_while_idle_alarm_within_its_quota_is_on_time() {
    let mut rig = after_an_alarm(WHILE_IDLE);
    let due = rig.set_alarm(APP, minutes(20));
    assert!(!rig.holds_alarm(APP, due));
    assert_eq!(rig.policy.deadlines().wake, Some(due));
}

#[test]
fn a_held_while_idle_alarm_fires_in_an_earlier_window() {
    let mut rig = in_deep_idle_with(WHILE_IDLE);
    let first = rig.set_alarm(APP, minutes(55));
    rig.run_to(first);
    let second = rig.set_alarm(APP, minutes(1));
    assert_eq!(rig.verdict(APP).alarms.map(|hold| hold.until), Some(rig.now + minutes(5)));
    assert_eq!(rig.run_until(|rig| !rig.holds_alarm(APP, second)), minutes(5));
}

#[test]
fn a_while_idle_alarm_in_light_idle_uses_no_quota() {
    let mut rig = Rig::in_phase(Phase::LightIdle);
    rig.set_rule(APP, WHILE_IDLE);
    let first = rig.set_alarm(APP, minutes(1));
    rig.run_to(first);
    let second = rig.set_alarm(APP, minutes(1));
    rig.force_idle(Machine::Deep).unwrap();
    assert!(!rig.holds_alarm(APP, second));
}

#[test]
fn reloading_the_rules_does_not_refill_the_quota() {
    let mut rig = after_an_alarm(WHILE_IDLE);
    rig.set_rule(OTHER_APP, ALLOWLISTED);
    assert!(rig.holds_alarm(APP, rig.now + minutes(1)));
}

#[test]
fn a_clock_is_spared_all_but_the_network() {
    assert_denied(|rig| rig.set_rule(APP, CLOCK), &[Network], &[Network]);
}

#[test]
fn a_clock_has_the_network_around_its_alarm() {
    let one_long_idle = Timing { light_idle_to: hours(1), ..android_14() };
    let mut rig = Rig::in_light_with(one_long_idle, LightState::Idle);
    let alarm = rig.set_alarm_clock(minutes(10));
    assert_eq!(rig.policy.deadlines().wake, Some(alarm - CLOCK_LEAD));
    rig.run_until(|rig| !rig.verdict(CLOCK_APP).network_blocked);
    assert_eq!(rig.now, alarm - CLOCK_LEAD);
    assert_eq!(denied(&rig, OTHER_APP), [Network]);
    rig.run_until(|rig| rig.verdict(CLOCK_APP).network_blocked);
    assert_eq!(rig.now, alarm + CLOCK_HOLD);
}

#[test]
fn a_snoozed_clock_is_online_again_for_its_next_alarm() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    for _ in 0..3 {
        let alarm = rig.set_alarm_clock(minutes(8));
        rig.run_to(alarm);
        assert_eq!(denied(&rig, CLOCK_APP), []);
    }
    assert_eq!(rig.phase(), Phase::LightIdle);
}

#[test]
fn only_clock_and_while_idle_apps_are_tracked() {
    let mut rig = in_deep_idle_with(WHILE_IDLE);
    rig.set_rule(OTHER_APP, ALLOWLISTED);
    rig.set_rule(CLOCK_APP, CLOCK);
    assert_eq!(rig.plan().restrictions.tracked.into_iter().collect::<Vec<_>>(), [APP, CLOCK_APP]);
}

#[test]
fn a_push_client_has_the_network_and_rationed_alarms() {
    let push_client = AppRule { allowlisted: true, ..WHILE_IDLE };
    assert_denied(|rig| rig.set_rule(APP, push_client), &[], &[]);
    assert_eq!(denied(&after_an_alarm(push_client), APP), [Alarms]);
}

#[test]
fn the_allowlist_or_a_grant_adds_the_network_to_a_clock() {
    assert_denied(|rig| rig.set_rule(APP, AppRule { allowlisted: true, ..CLOCK }), &[], &[]);
    let granted_clock = |rig: &mut Rig| {
        rig.set_rule(APP, CLOCK);
        rig.grant(APP, seconds(10));
    };
    assert_denied(granted_clock, &[], &[]);
}

#[test]
fn a_grant_takes_nothing_from_a_system_app() {
    let mut rig = after_an_alarm(AppRule { managed: false, ..WHILE_IDLE });
    rig.grant(APP, seconds(10));
    assert!(rig.verdict(APP).is_free());
}

#[test]
fn waking_frees_an_app_whose_alarm_is_held() {
    let mut rig = after_an_alarm(WHILE_IDLE);
    rig.send(Event::Screen(true));
    assert!(rig.verdict(APP).is_free());
}
