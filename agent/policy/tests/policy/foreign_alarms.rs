//! Alarms that the system arms, where they are moved or slept through.

use std::time::Duration;

use dozed_policy::{BootTime, CLOCK_HOLD, DeepState, ForeignAlarm, ForeignAlarms};

use crate::rig::*;

fn at(minute: u64) -> BootTime {
    BootTime::after_boot(minutes(minute))
}

fn one_at(due: BootTime) -> Vec<ForeignAlarm> {
    vec![ForeignAlarm { armer: "helper".into(), due }]
}

/// Sets an alarm 30 min ahead each minute, and says each time whether it counts as an alarm clock.
fn put_off(alarms: &mut ForeignAlarms, is_in_use: bool) -> [bool; 6] {
    [0, 1, 2, 3, 4, 5].map(|minute| {
        let twice = [one_at(at(minute + 30)), one_at(at(minute + 30))].concat();
        assert!(!alarms.set_pending(twice, is_in_use, at(minute)));
        alarms.next_alarm_clock().is_some()
    })
}

#[test]
fn an_alarm_that_is_always_put_off_counts_only_when_it_fires() {
    let mut alarms = ForeignAlarms::default();
    assert_eq!(put_off(&mut alarms, false), [true, true, true, false, false, false]);
    assert!(alarms.set_pending(Vec::new(), false, at(35)));
    assert_eq!(alarms.awaiting_ring_since(), Some(at(35)));
}

#[test]
fn the_user_may_change_an_alarm_any_number_of_times() {
    assert_eq!(put_off(&mut ForeignAlarms::default(), true), [true; 6]);
}

#[test]
fn an_unsteady_reading_or_a_cancelled_neighbour_puts_nothing_off() {
    let mut alarms = ForeignAlarms::default();
    for minute in 0..20 {
        let neighbour = if minute % 2 == 0 { one_at(at(60)) } else { Vec::new() };
        let due = at(90) + Duration::from_millis(minute);
        alarms.set_pending([neighbour, one_at(due)].concat(), false, at(minute));
        assert!(alarms.next_alarm_clock().is_some(), "in minute {minute}");
    }
}

#[test]
fn a_look_that_was_slept_through_is_over_and_hides_no_later_alarm() {
    for (woken, attended) in [(at(100), None), (at(200), Some(at(200)))] {
        let mut alarms = ForeignAlarms::default();
        alarms.set_pending(one_at(at(10)), false, at(9));
        alarms.set_pending(one_at(at(200)), false, at(10));
        assert_eq!(alarms.awaiting_ring_since(), Some(at(10)));
        alarms.set_pending(one_at(at(200)), false, woken);
        assert_eq!(alarms.awaiting_ring_since(), attended);
    }
}

#[test]
fn an_alarm_during_a_look_gets_a_whole_look_of_its_own() {
    let (mut alarms, second) = (ForeignAlarms::default(), at(10) + seconds(15));
    alarms.set_pending(one_at(at(10)), false, at(9));
    alarms.set_pending(one_at(second), false, at(10));
    alarms.set_pending(Vec::new(), false, second);
    alarms.observe(false, at(10) + seconds(25));
    assert_eq!(alarms.awaiting_ring_since(), Some(second));
}

#[test]
fn a_ring_that_is_resumed_ends_when_it_would_have() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.set_rule(CLOCK_APP, CLOCK);
    let due = rig.now - minutes(2);
    let resume = |rig: &mut Rig| {
        rig.change(|policy, _| [APP, CLOCK_APP].map(|app| policy.resume_ring(app, due)));
        rig.policy.rings().collect::<Vec<_>>()
    };
    assert_eq!(resume(&mut rig), [(CLOCK_APP, due)]);
    assert!(!rig.verdict(APP).frozen && !rig.verdict(CLOCK_APP).network_blocked);
    rig.run_to(due + CLOCK_HOLD);
    assert_eq!(resume(&mut rig), []);
}
