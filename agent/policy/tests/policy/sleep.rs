//! Freezing, and when the device may be suspended.

use dozed_policy::{
    AppId, AppRule, Awake, Block, BootTime, CLOCK_LEAD, Event, Pacing, Phase, Route, SleepConditions,
    SleepEvent, SleepPlan, SuspendMethod, Verdict,
};

use crate::rig::*;

fn phone() -> SleepConditions {
    SleepConditions {
        timer_wakes: true,
        has_display: true,
        network_wakes: true,
        ..SleepConditions::default()
    }
}

fn decision(rig: &Rig, method: SuspendMethod, conditions: &SleepConditions) -> Result<Route, Awake> {
    let mut rig = rig.clone();
    rig.policy.set_sleep_conditions(conditions.clone());
    rig.configure(|settings| settings.suspend = method);
    rig.plan().sleep.suspend
}

#[test]
fn only_deep_idle_freezes_and_only_idle_suspends() {
    for phase in [Phase::Normal, Phase::LightIdle, Phase::LightWindow, Phase::DeepIdle, Phase::DeepWindow] {
        let rig = Rig::in_phase(phase);
        assert_eq!(rig.verdict(APP).frozen, phase == Phase::DeepIdle, "{phase:?}");
        assert_eq!(decision(&rig, SuspendMethod::Auto, &phone()).is_ok(), phase.is_idle(), "{phase:?}");
    }
}

#[test]
fn without_freezing_the_other_restrictions_hold() {
    let mut for_one = Rig::in_phase(Phase::DeepIdle);
    for_one.set_rule(APP, AppRule { freezable: false, ..AppRule::PLAIN });
    let mut for_all = Rig::in_phase(Phase::DeepIdle);
    for_all.configure(|settings| settings.freezes = false);
    for verdict in [for_one.verdict(APP), for_all.verdict(APP)] {
        assert!(
            !verdict.frozen
                && verdict.network_blocked
                && verdict.wakelocks_ignored
                && verdict.alarms.is_some()
        );
    }
}

#[test]
fn forced_idle_neither_freezes_nor_suspends_with_the_screen_lit() {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.force_inactive();
    rig.policy.handle(Event::Screen(true), rig.now);
    assert!(rig.verdict(APP).network_blocked && !rig.verdict(APP).frozen);
    assert_eq!(decision(&rig, SuspendMethod::Kernel, &phone()), Err(Awake::ScreenOn));
}

#[test]
fn naming_a_method_overrules_only_the_cautions_of_auto() {
    let rig = Rig::in_phase(Phase::DeepIdle);
    for (conditions, reason, overruled) in [
        (SleepConditions { has_display: false, ..phone() }, Awake::NoDisplay, true),
        (SleepConditions { rival: Some("other".into()), ..phone() }, Awake::Rival("other".into()), true),
        (SleepConditions { has_modem_that_cannot_wake: true, ..phone() }, Awake::ModemCannotWake, true),
        (SleepConditions { clock_that_cannot_wake: Some(APP), ..phone() }, Awake::ClockCannotWake(APP), true),
        (SleepConditions { timer_wakes: false, ..phone() }, Awake::NoWakeTimer, false),
        (SleepConditions { remote_login: true, ..phone() }, Awake::RemoteLogin, false),
        (
            SleepConditions { inhibitors: vec![(AppId::ROOT, "backup".into())], ..phone() },
            Awake::Inhibited("backup".into()),
            false,
        ),
    ] {
        assert_eq!(decision(&rig, SuspendMethod::Auto, &conditions), Err(reason.clone()));
        let expected = if overruled { Ok(Route::Kernel) } else { Err(reason) };
        assert_eq!(decision(&rig, SuspendMethod::Kernel, &conditions), expected);
    }
}

#[test]
fn auto_goes_through_logind_where_there_is_one() {
    assert_eq!(SleepConditions { has_logind: true, ..phone() }.route(SuspendMethod::Auto), Ok(Route::Logind));
    assert_eq!(phone().route(SuspendMethod::Logind), Err(Awake::NoLogind));
    assert_eq!(phone().route(SuspendMethod::Off), Err(Awake::TurnedOff));
}

#[test]
fn failures_back_off_and_a_real_sleep_forgives_them() {
    let (mut pacing, mut now) = (Pacing::default(), BootTime::BOOT);
    for expected in [5, 10, 20, 40, 80, 160, 300, 300] {
        pacing.attempted(seconds(1), now);
        assert_eq!(pacing.pause_ends(now), Some(now + seconds(expected)));
        now = now + seconds(expected);
    }
    pacing.attempted(seconds(60), now);
    assert_eq!((pacing.failures(), pacing.pause_ends(now)), (0, None));
}

/// A device in deep idle, which the agent may suspend in these conditions.
fn on(conditions: SleepConditions) -> Rig {
    let mut rig = Rig::in_phase(Phase::DeepIdle);
    rig.policy.set_sleep_conditions(conditions);
    rig
}

fn plan_after(rig: &mut Rig, events: &[SleepEvent]) -> SleepPlan {
    rig.change(|policy, now| events.iter().for_each(|&event| policy.handle(Event::Sleep(event), now)));
    rig.plan().sleep
}

#[test]
fn the_agent_wakes_the_device_from_its_own_sleep_and_not_from_the_user_s() {
    let mut rig = on(phone());
    let window = Some(rig.now + hours(1));
    assert_eq!(plan_after(&mut rig.clone(), &[SleepEvent::Attempting, SleepEvent::Announced]).wake, window);
    assert_eq!(plan_after(&mut rig, &[SleepEvent::Announced]).wake, None);
    let held_until = |rig: &Rig| rig.plan().restrictions.default.alarms.map(|hold| hold.until);
    assert!(held_until(&rig) > window);

    let alarm = rig.set_alarm_clock(hours(5));
    assert_eq!(plan_after(&mut rig, &[]).wake, Some(alarm - CLOCK_LEAD));
    rig.configure(|settings| settings.wakes_user_sleep = true);
    assert_eq!((plan_after(&mut rig, &[]).wake, held_until(&rig)), (window, window));
}

#[test]
fn another_power_manager_s_sleep_is_the_user_s_only_while_the_lid_is_closed() {
    let mut rig = on(SleepConditions { rival: Some("other".into()), ..phone() });
    assert!(plan_after(&mut rig, &[SleepEvent::Announced, SleepEvent::Ended]).wake.is_some());
    let closing = [SleepEvent::Lid(Some(true)), SleepEvent::Announced, SleepEvent::Ended];
    assert_eq!(plan_after(&mut rig, &closing).wake, None);
    assert!(plan_after(&mut rig, &[SleepEvent::Lid(Some(false))]).wake.is_some());
}

#[test]
fn a_wakelock_keeps_another_power_manager_from_cutting_a_turn_short() {
    for (rival, stays_awake) in [(None, false), (Some("other".into()), true)] {
        let mut rig = on(SleepConditions { rival, ..phone() });
        rig.set_rule(APP, crate::turns::reach(minutes(10)));
        assert!(!plan_after(&mut rig, &[]).stay_awake);
        rig.sleep();
        assert_eq!(plan_after(&mut rig, &[]).stay_awake, stays_awake);
    }
}

#[test]
fn a_call_stops_any_sleep_and_an_alarm_does_until_the_user_has_touched_the_device() {
    let mut rig = on(phone());
    rig.send(Event::Call(true));
    let plan = plan_after(&mut rig, &[SleepEvent::Announced, SleepEvent::Touched]);
    assert!(plan.veto && plan.stay_awake && plan.block == Some(Block::Call));

    let mut rig = on(phone());
    rig.set_alarm_clock(seconds(10));
    rig.run_for(seconds(11));
    assert!(plan_after(&mut rig, &[SleepEvent::Announced]).veto);
    let plan = plan_after(&mut rig, &[SleepEvent::Touched]);
    assert!(!plan.veto && plan.block == Some(Block::AlarmClock));
}

#[test]
fn without_a_guardian_only_the_network_is_blocked() {
    let mut rig = on(phone());
    rig.send(Event::Guardian(false));
    let verdict = rig.plan().restrictions.default;
    assert_eq!(verdict, Verdict { network_blocked: true, ..Verdict::default() });
}
