//! App Standby, and what lets an app work in spite of it and of Doze.

use std::time::Duration;

use dozed_policy::{
    Allowance, Awake, Bucket, Claim, DeepState, Event, LightState, Machine, MotionSource, Phase, Profile,
    Pushed, Timing, Use,
};

use crate::rig::{APP, CLIENT, Rig, SHELL, android_14, hours, minutes, seconds};

/// On battery with the screen lit, and a shell that reports use.
fn following(timing: Timing) -> Rig {
    let mut rig = Rig::in_use(timing);
    rig.send(Event::MotionSource(MotionSource::Stationary));
    rig.change(|policy, now| {
        policy.claim(SHELL, Claim::InFront(None), now);
        policy.report_use(APP, Use::Interaction, now);
    });
    rig
}

fn pinned(bucket: Bucket) -> Rig {
    let mut rig = following(android_14());
    rig.change(|policy, now| policy.set_bucket(APP, Some(bucket), now));
    rig
}

fn bucket(rig: &Rig) -> u8 {
    rig.policy.standby().bucket(APP).unwrap().0
}

#[test]
fn an_app_drops_at_android_s_times() {
    let mut rig = following(android_14());
    let mut passed = Duration::ZERO;
    for (after, before, then) in [(12, 10, 20), (24, 20, 30), (48, 30, 40), (8 * 24, 40, 45)] {
        rig.run_for(hours(after) - passed - seconds(1));
        assert_eq!(bucket(&rig), before);
        rig.run_for(seconds(1));
        assert_eq!(bucket(&rig), then);
        passed = hours(after);
    }
    rig.change(|policy, now| policy.report_use(APP, Use::Interaction, now));
    assert_eq!(bucket(&rig), 10);
}

#[test]
fn android_7_has_one_step() {
    let mut rig = following(Profile::Android7.timing());
    rig.run_for(hours(47));
    assert_eq!(bucket(&rig), 10);
    rig.run_for(hours(1));
    assert_eq!(bucket(&rig), 40);
}

#[test]
fn both_clocks_must_be_reached() {
    let mut rig = following(android_14());
    rig.send(Event::Charging(true));
    rig.send(Event::Screen(false));
    rig.run_for(hours(100));
    assert_eq!(bucket(&rig), 20);
    rig.send(Event::Screen(true));
    rig.run_for(hours(2));
    assert_eq!(bucket(&rig), 40);
}

#[test]
fn time_in_doze_and_a_lit_panel_in_sleep_do_not_count() {
    let mut rig = following(android_14());
    rig.send(Event::Screen(false));
    rig.run_for(hours(30 * 24));
    assert_eq!(rig.policy.standby().clocks().elapsed, minutes(4));
    rig.send(Event::Screen(true));
    rig.now = rig.now + hours(9);
    rig.send(Event::Slept(hours(8)));
    assert_eq!(rig.policy.standby().clocks().screen_on, hours(1));
}

#[test]
fn where_use_cannot_be_seen_no_app_loses_the_network_on_a_lit_screen() {
    let mut rig = following(android_14());
    rig.run_for(hours(50));
    assert!(rig.verdict(APP).network_blocked);
    rig.change(|policy, now| policy.hang_up(SHELL.serial, now));
    assert!(rig.verdict(APP).is_free());

    let mut rig = following(android_14());
    rig.change(|policy, now| policy.claim(SHELL, Claim::InFront(Some(APP)), now));
    rig.run_for(hours(500));
    assert_eq!(bucket(&rig), 10);
}

#[test]
fn a_seen_notification_holds_an_app_active_while_its_clocks_run() {
    let mut rig = following(android_14());
    rig.run_for(hours(50));
    rig.change(|policy, now| policy.report_use(APP, Use::Notification, now));
    rig.run_for(hours(12) - seconds(1));
    assert_eq!(bucket(&rig), 10);
    rig.run_for(seconds(1));
    assert_eq!(bucket(&rig), 40);
}

#[test]
fn parole_comes_daily_from_a_day_after_also_in_deep_idle_and_while_charging() {
    let mut rig = pinned(Bucket::RARE);
    rig.send(Event::Screen(false));
    let mut free_minutes = Vec::new();
    for minute in 1..=3 * 1440 + 20 {
        rig.run_for(minutes(1));
        free_minutes.extend((!rig.verdict(APP).network_blocked).then_some(minute));
    }
    assert_eq!(
        free_minutes,
        [1, 2, 3].map(|day| day * 1440..day * 1440 + 10).into_iter().flatten().collect::<Vec<_>>()
    );
    rig.send(Event::Charging(true));
    assert!(rig.verdict(APP).is_free() && bucket(&rig) == 40);
}

#[test]
fn a_parole_wakes_the_device_and_lets_it_sleep_once_the_app_is_quiet() {
    let mut rig = pinned(Bucket::RARE);
    let parole = rig.now + hours(24);
    rig.send(Event::Screen(false));
    rig.run_for(hours(23));
    assert_eq!((rig.phase(), rig.policy.deadlines().wake), (Phase::DeepIdle, Some(parole)));
    rig.run_for(hours(1) + seconds(29));
    rig.send(Event::Traffic(rig.now));
    rig.run_for(seconds(2));
    assert_eq!(rig.objection(), Some(Awake::Working(APP, Allowance::Parole)));
    rig.run_for(seconds(1));
    assert_eq!(rig.objection(), None);
}

#[test]
fn each_bucket_has_android_s_quota() {
    for (bucket, in_two_hours) in [(10, 120), (20, 20), (30, 4), (40, 2), (45, 1), (50, 0)] {
        let mut rig = pinned(Bucket(bucket));
        let (mut due, mut fired) = (rig.now + minutes(1), 0);
        for _ in 0..120 {
            rig.change(|policy, now| policy.observe_alarms([(APP, Some(due))], now));
            rig.run_for(minutes(1));
            if !rig.holds_alarm(APP, due) {
                (due, fired) = (rig.now + minutes(1), fired + 1);
            }
        }
        assert_eq!(fired, in_two_hours, "bucket {bucket}");
    }
}

#[test]
fn foreground_work_frees_an_app_keeps_the_device_awake_and_is_use() {
    let mut rig = pinned(Bucket::RARE);
    rig.send(Event::Charging(true));
    rig.change(|policy, now| policy.hold(CLIENT, Some(minutes(5)), now)).unwrap();
    rig.send(Event::Charging(false));
    rig.force_idle(Machine::Deep).unwrap();
    rig.send(Event::Screen(false));
    assert!(rig.verdict(APP).is_free() && rig.policy.is_restricted(APP) && bucket(&rig) == 10);
    assert_eq!(rig.objection(), Some(Awake::Foreground(APP)));
    rig.run_for(minutes(5));
    assert!(rig.verdict(APP).frozen);
}

#[test]
fn a_call_thaws_apps_and_leaves_their_network_blocked() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.send(Event::Call(true));
    assert!(!rig.verdict(APP).frozen && rig.verdict(APP).network_blocked);
    assert_eq!(rig.objection(), Some(Awake::Call));
}

#[test]
fn a_job_keeps_a_window_open_up_to_its_budget_unless_its_app_is_in_standby() {
    let job = CLIENT;
    for (bucket, open_for) in [(Bucket::ACTIVE, minutes(1)), (Bucket::RARE, seconds(5))] {
        let mut rig = pinned(bucket);
        rig.send(Event::Screen(false));
        rig.run_until(|rig| rig.light() == LightState::Idle);
        rig.change(|policy, now| policy.claim(job, Claim::Job { defer: false }, now));
        assert!(!rig.policy.may_work(job));
        rig.run_until(|rig| rig.light() == LightState::IdleMaintenance);
        let opened = rig.now;
        assert_eq!(rig.policy.may_work(job), bucket == Bucket::ACTIVE);
        rig.run_until(|rig| rig.light() == LightState::Idle);
        assert_eq!(rig.now.since(opened), open_for);
    }
}

#[test]
fn a_normal_push_in_deep_idle_reaches_an_app_in_standby_in_the_window() {
    let mut rig = pinned(Bucket::RARE);
    rig.send(Event::Screen(false));
    rig.run_until(|rig| rig.deep() == DeepState::Idle);
    assert_eq!(rig.change(|policy, now| policy.push(APP, false, now)), Pushed::Waits);
    assert!(rig.verdict(APP).frozen);
    rig.run_until(|rig| rig.deep() == DeepState::IdleMaintenance);
    assert!(!rig.verdict(APP).network_blocked);
}

#[test]
fn a_push_over_the_limit_reaches_an_app_in_standby_in_the_window() {
    let mut rig = pinned(Bucket::RARE);
    rig.configure(|settings| settings.push.most_per_hour = 1);
    for expected in [Pushed::Granted, Pushed::OverLimit] {
        assert_eq!(rig.change(|policy, now| policy.push(APP, true, now)), expected);
        rig.run_for(seconds(20));
        assert!(rig.verdict(APP).network_blocked);
    }
    rig.send(Event::Screen(false));
    rig.run_until(|rig| rig.phase().is_window());
    assert!(!rig.verdict(APP).network_blocked);
}

#[test]
fn pushes_are_limited_by_the_hour_and_only_where_they_cost() {
    let push = |rig: &mut Rig| rig.change(|policy, now| policy.push(APP, true, now));
    let mut rig = following(Timing { idle_to: hours(5), ..android_14() });
    assert!((0..100).all(|_| push(&mut rig) == Pushed::Granted));
    rig.force_idle(Machine::Deep).unwrap();
    for _ in 0..60 {
        rig.run_for(seconds(20));
        assert_eq!(push(&mut rig), Pushed::Granted);
    }
    rig.run_for(seconds(20));
    assert_eq!(push(&mut rig), Pushed::OverLimit);
    rig.run_for(hours(1));
    assert_eq!((push(&mut rig), rig.deep()), (Pushed::Granted, DeepState::Idle));
}
