//! What holds after any history. Each of these also shows that nothing panics.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::time::Duration;

use dozed_policy::{
    AlarmClass, AppId, AppPlan, AppRule, Awake, Block, BootTime, Bucket, Cause, DeepState, Event,
    ExemptionKind, LightState, Machine, Phase, Timing,
};

use crate::rig::*;
use crate::scenario::{Values, always, client};

/// The clock saturates here, so no window can have a length.
const END_OF_TIME: BootTime = BootTime::after_boot(Duration::MAX);
const APPS: [AppId; 2] = [APP, CLOCK_APP];

/// By Doze. App Standby goes on in use and in windows.
fn is_restricted(rig: &Rig) -> bool {
    let by_doze = |app| causes(rig.policy.app_plan(app)).any(|cause| cause != Cause::Standby);
    !rig.plan().restrictions.default.is_free() || APPS.into_iter().any(by_doze)
}

fn causes(plan: AppPlan) -> impl Iterator<Item = Cause> {
    [plan.network, plan.alarms.map(|(cause, _)| cause), plan.wakelocks, plan.frozen].into_iter().flatten()
}

/// Sleeps from wake-up to wake-up with no input, and says whether `done` came within `limit` of them.
fn sleeps_until(rig: &mut Rig, limit: usize, done: impl Fn(&Rig) -> bool) -> bool {
    for _ in 0..limit {
        match rig.policy.deadlines().wake {
            Some(wake) if !done(rig) => rig.jump_to(wake),
            _ => break,
        }
    }
    done(rig)
}

/// Without this the other properties could hold only because the histories get nowhere.
#[test]
fn the_histories_reach_every_state_unforced() {
    for values in [Values::Sane, Values::Extreme] {
        let seen = RefCell::new((BTreeSet::new(), BTreeSet::new()));
        always(values, |rig| {
            if !rig.controller().forced() {
                let (deep, light) = &mut *seen.borrow_mut();
                deep.insert(rig.deep().name());
                light.insert(rig.light().name());
            }
        });
        let (deep, light) = seen.into_inner();
        assert_eq!((deep.len(), light.len()), (8, 7), "{deep:?} {light:?}");
    }
}

#[test]
fn unless_forced_a_device_in_use_is_not_restricted() {
    always(Values::Extreme, |rig| {
        let (controller, inputs) = (rig.controller(), rig.controller().inputs());
        let lit = inputs.screen_on && !(inputs.locked && controller.timing().wait_for_unlock);
        if !controller.forced() && (lit || inputs.charging || inputs.emergency_call) {
            assert_eq!(rig.states(), BOTH_ACTIVE);
            assert!(!is_restricted(rig));
        }
    });
}

#[test]
fn a_restricted_device_always_has_a_next_window() {
    always(Values::Extreme, |rig| {
        let released = |rig: &Rig| !is_restricted(rig) || rig.now == END_OF_TIME;
        if released(rig) {
            return;
        }
        let mut rig = rig.clone();
        let timing = rig.controller().timing().clone();
        // The configuration refuses a shorter one.
        let parole_interval = timing.parole_interval.max(Duration::from_millis(100));
        rig.set_timing(Timing { parole_interval, ..timing.clone() });
        // Turns and paroles can go on for years before it. So they must advance for a while, and are then ended.
        for _ in 0..2 {
            let before = rig.now;
            if sleeps_until(&mut rig, 12, released) {
                return;
            }
            assert!(rig.now > before, "the wake-up stands still in {:?}", rig.states());
        }
        rig.set_timing(Timing { parole_interval: Duration::MAX, ..timing });
        for app in APPS {
            rig.set_rule(app, AppRule { reach: None, ..rig.policy.rule_of(app) });
        }
        assert!(sleeps_until(&mut rig, 1000, released), "stuck in {:?}", rig.states());
    });
}

#[test]
fn a_held_alarm_is_never_put_off_beyond_the_next_window() {
    always(Values::Extreme, |rig| {
        let own = APPS.into_iter().filter_map(|app| rig.policy.app_plan(app).alarms);
        let by_doze = own.filter(|&(cause, _)| cause != Cause::Standby).map(|(_, hold)| hold);
        for hold in by_doze.chain(rig.plan().restrictions.default.alarms) {
            if rig.phase() == Phase::LightIdle && rig.policy.settings().adaptive {
                let flex = rig
                    .controller()
                    .timing()
                    .light_max_idle_to_flex
                    .max(rig.controller().timing().light_idle_to_initial_flex);
                let window = rig.controller().next_step(Machine::Light);
                assert!(rig.has_older_timers || Some(hold.until) <= window.map(|due| due + flex));
            } else {
                assert_eq!(rig.phase(), Phase::DeepIdle);
                assert!(Some(hold.until) <= rig.controller().next_step(Machine::Deep));
            }
        }
    });
}

#[test]
fn an_app_with_a_reach_is_served_in_time_while_there_is_a_link() {
    always(Values::Sane, |rig| {
        let mut rig = rig.clone();
        rig.send(Event::Network(true));
        rig.set_rule(APP, crate::turns::reach(minutes(10)));
        let (limit, is_reached) = (rig.now + minutes(10), |rig: &Rig| rig.policy.reaches()[&APP].is_reached);
        let is_late = |rig: &Rig| rig.policy.deadlines().wake.is_none_or(|wake| wake > limit);
        if rig.controller().inputs().screen_on {
            return;
        }
        sleeps_until(&mut rig, 1000, |rig| is_reached(rig) || is_late(rig));
        assert!(is_reached(&rig) && rig.verdict(APP).is_free());
    });
}

#[test]
fn the_wake_up_is_never_before_the_next_deadline() {
    always(Values::Extreme, |rig| {
        let deadlines = rig.policy.deadlines();
        assert!(deadlines.wake.is_none_or(|wake| deadlines.next.is_some_and(|next| next <= wake)));
    });
}

#[test]
fn no_deadline_stays_in_the_past() {
    always(Values::Sane, |rig| {
        let mut rig = rig.clone();
        rig.pass();
        assert!(rig.policy.deadlines().next.is_none_or(|next| next > rig.now));
    });
}

#[test]
fn a_clocks_alarms_and_wakelocks_are_never_touched() {
    always(Values::Extreme, |rig| {
        for (&app, _) in rig.policy.apps().iter().filter(|(_, rule)| rule.alarms == AlarmClass::Clock) {
            assert_eq!(rig.verdict(app).alarms, None);
            assert!(!rig.verdict(app).wakelocks_ignored);
        }
    });
}

#[test]
fn a_sleeping_device_is_out_of_deep_idle_and_the_clock_online_when_it_rings() {
    always(Values::Sane, |rig| {
        for after in [seconds(1), minutes(7)] {
            let mut rig = rig.clone();
            let alarm = rig.set_alarm_clock(after);
            let last_wake_up_is_over =
                |rig: &Rig| rig.policy.deadlines().wake.is_none_or(|wake| wake > alarm);
            assert!(sleeps_until(&mut rig, 1000, last_wake_up_is_over));
            // No advance: the app must already be online when its own alarm wakes the device.
            assert!(!rig.verdict(CLOCK_APP).network_blocked);
            assert_ne!(rig.phase(), Phase::DeepIdle);
        }
    });
}

#[test]
fn light_is_overridden_exactly_while_deep_idles() {
    always(Values::Extreme, |rig| {
        let deep_idles = matches!(rig.deep(), DeepState::Idle | DeepState::IdleMaintenance);
        assert_eq!(rig.light() == LightState::Override, deep_idles, "{:?}", rig.states());
    });
}

#[test]
fn a_disabled_machine_never_runs() {
    always(Values::Extreme, |rig| {
        let enabled = |machine| rig.controller().enabled(machine);
        assert!(enabled(Machine::Deep) || rig.deep() == DeepState::Active);
        assert!(enabled(Machine::Light) || matches!(rig.light(), LightState::Active | LightState::Override));
    });
}

#[test]
fn the_histories_reach_standby_pushes_holds_calls_and_turns() {
    let seen = RefCell::new(BTreeSet::new());
    always(Values::Sane, |rig| {
        let reasons =
            rig.plan().sleep.objections.into_iter().map(|objection| format!("{:?}", objection.reason));
        let plans = APPS.map(|app| format!("{:?}", rig.policy.app_plan(app).network));
        let held = rig.policy.is_holding(client(APP)) && rig.phase().is_idle();
        seen.borrow_mut().extend(reasons.chain(plans).chain(held.then(|| "Hold".into())));
    });
    let seen = seen.into_inner();
    for wanted in ["Standby", "Grant(Push)", "Hold", "Foreground", "Call", "Turn", "Message"] {
        assert!(seen.iter().any(|text| text.contains(wanted)), "{wanted} is not in {seen:?}");
    }
}

#[test]
fn in_a_call_nothing_is_frozen_and_nobody_may_suspend() {
    always(Values::Extreme, |rig| {
        if rig.policy.sensed().in_call {
            let plan = rig.plan();
            assert!(plan.restrictions.verdicts().all(|verdict| !verdict.frozen));
            assert!(plan.sleep.suspend.is_err() && plan.sleep.stay_awake);
            assert_eq!(plan.sleep.block, Some(Block::Call));
        }
    });
}

#[test]
fn an_app_with_a_hold_a_push_or_a_turn_is_online_and_runs_and_the_device_stays_up() {
    always(Values::Extreme, |rig| {
        let has_time = [ExemptionKind::Foreground, ExemptionKind::Temporary];
        let exemptions = rig.policy.exemptions().into_iter().filter(|it| has_time.contains(&it.kind));
        for app in exemptions.map(|exemption| exemption.app).chain(rig.policy.apps_in_turn()) {
            let verdict = rig.verdict(app);
            assert!(!verdict.network_blocked && !verdict.frozen && !verdict.wakelocks_ignored);
            let objects = |reason: &Awake| reason.app() == Some(app) || *reason == Awake::NotIdle;
            assert!(rig.plan().sleep.objections.iter().any(|objection| objects(&objection.reason)));
        }
    });
}

#[test]
fn standby_spares_the_exempt_and_a_charging_device_and_always_has_an_end() {
    always(Values::Extreme, |rig| {
        for app in APPS {
            let (rule, standby) = (rig.policy.rule_of(app), rig.policy.standby_plan(app));
            if causes(rig.policy.app_plan(app)).any(|cause| cause == Cause::Standby) {
                assert!(rule.managed && !rule.allowlisted && rule.alarms != AlarmClass::Clock);
                assert!(!rig.controller().inputs().charging && standby.bucket > Bucket::ACTIVE);
                assert!(standby.bucket < Bucket::RARE || standby.next_parole.is_some());
            }
        }
    });
}

#[test]
fn a_hold_cannot_keep_an_idle_device_up_beyond_its_limit() {
    always(Values::Sane, |rig| {
        let mut rig = rig.clone();
        rig.jump_to(rig.now + rig.policy.settings().hold_limit);
        assert!(APPS.into_iter().all(|app| !rig.policy.is_holding(client(app))));
    });
}
