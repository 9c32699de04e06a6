//! Random histories of a device.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::OnceLock;
use std::time::Duration;

use dozed_policy::{
    AlarmClass, AppId, AppRule, BootTime, Bucket, Claim, Client, Event, LocationSource, Machine,
    MotionSource, Profile, Timing, Use, Value,
};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::rig::*;

const HISTORIES: u32 = 300;
const LONGEST_HISTORY: usize = 100;
const BUCKETS: &[Bucket] = &[Bucket::WORKING_SET, Bucket::RARE, Bucket::NEVER];
const USES: &[Use] = &[Use::Interaction, Use::Notification, Use::NotificationAction];

/// Which values the timings and the jumps of time take.
#[derive(Clone, Copy, PartialEq)]
pub enum Values {
    /// From a second to hours.
    Sane,
    /// Zero, the greatest, negative and not-a-number too.
    Extreme,
}

type History = Vec<Action>;

#[derive(Clone, Debug)]
enum Action {
    Send(Event),
    /// Screen off and unplugged in one go, or few histories would get as far as idle.
    PutDown,
    TrafficAgo(Duration),
    Step(Machine),
    ForceIdle(Machine),
    ForceInactive,
    ForceActive,
    Unforce,
    SetEnabled(Machine, bool),
    SetProfile(Profile),
    SetConstants(Vec<(&'static str, Value)>),
    SetRule(AppId, AppRule),
    Grant(AppId, Duration),
    Revoke(AppId),
    AlarmIn(AppId, Duration),
    AlarmAgo(AppId, Duration),
    CancelAlarm(AppId),
    RunJob(bool),
    /// With whether it is urgent.
    Push(AppId, bool),
    Hold(AppId, Duration),
    Play(AppId),
    HangUp(AppId),
    SetBucket(AppId, Bucket),
    Use(AppId, Use),
    Resume,
    Page(AppId),
    Jump(Duration),
    FollowDeadlines(usize),
}

impl Action {
    fn apply(self, rig: &mut Rig) {
        match self {
            Self::Send(event) => rig.send(event),
            Self::PutDown => {
                rig.send(Event::EmergencyCall(false));
                rig.send(Event::Charging(false));
                rig.send(Event::Screen(false));
            }
            Self::TrafficAgo(ago) => rig.send(Event::Traffic(rig.now - ago)),
            Self::Step(machine) => rig.step(machine),
            Self::ForceIdle(machine) => {
                let succeeded = rig.force_idle(machine).is_ok();
                assert!(!succeeded || rig.controller().forced());
            }
            Self::ForceInactive => rig.force_inactive(),
            Self::ForceActive => rig.force_active(),
            Self::Unforce => rig.unforce(),
            Self::SetEnabled(machine, enabled) => _ = rig.set_enabled(machine, enabled),
            Self::SetProfile(profile) => rig.set_profile(profile),
            Self::RunJob(runs) => rig.run_job(runs),
            Self::Push(app, is_urgent) => _ = rig.change(|policy, now| policy.push(app, is_urgent, now)),
            Self::Hold(app, length) => {
                _ = rig.change(|policy, now| policy.hold(client(app), Some(length), now))
            }
            Self::Play(app) => {
                rig.change(|policy, now| policy.claim(client(app), Claim::Playing([app].into()), now))
            }
            Self::HangUp(app) => rig.change(|policy, now| policy.hang_up(client(app).serial, now)),
            Self::SetBucket(app, bucket) => {
                rig.change(|policy, now| policy.set_bucket(app, Some(bucket), now))
            }
            Self::Use(app, kind) => rig.change(|policy, now| policy.report_use(app, kind, now)),
            Self::Resume => rig.change(|policy, now| policy.handle(Event::Resumed, now)),
            Self::Page(app) => rig.change(|policy, now| policy.handle(Event::Paged(app), now)),
            Self::SetConstants(values) => {
                let mut timing = rig.controller().timing().clone();
                for (key, value) in values {
                    (Timing::constant(key).unwrap().set)(&mut timing, value);
                }
                rig.set_timing(timing);
            }
            Self::SetRule(app, rule) => rig.set_rule(app, rule),
            Self::Grant(app, length) => rig.grant(app, length),
            Self::Revoke(app) => rig.change(|policy, _| policy.revoke(app)),
            Self::AlarmIn(app, after) => _ = rig.set_alarm(app, after),
            Self::AlarmAgo(app, ago) => {
                rig.change(|policy, now| policy.observe_alarms([(app, Some(now - ago))], now))
            }
            Self::CancelAlarm(app) => rig.change(|policy, now| policy.observe_alarms([(app, None)], now)),
            Self::Jump(length) => rig.jump_to(rig.now + length),
            Self::FollowDeadlines(count) => {
                for _ in 0..count {
                    rig.jump_to(rig.policy.deadlines().next.unwrap_or(BootTime::BOOT));
                }
            }
        }
    }
}

pub fn client(app: AppId) -> Client {
    Client { serial: app.number.into(), app, pid: 7 }
}

fn length(values: Values) -> BoxedStrategy<Duration> {
    let sane = prop_oneof![(1..90u64).prop_map(seconds), (1..400u64).prop_map(minutes)];
    match values {
        Values::Sane => sane.boxed(),
        Values::Extreme => prop_oneof![
            10 => sane,
            6 => Just(Duration::ZERO),
            1 => select(vec![Duration::from_nanos(1), hours(1_000_000), Duration::MAX]),
        ]
        .boxed(),
    }
}

fn constant(values: Values) -> impl Strategy<Value = (&'static str, Value)> {
    let mut numbers = vec![0.5, 1.0, 1.5, 2.0, 20.0];
    if values == Values::Extreme {
        numbers.extend([0.0, -1.0, f64::MAX, f64::INFINITY, f64::NAN]);
    }
    let choices = (0..Timing::CONSTANTS.len(), length(values), select(numbers), any::<bool>());
    choices.prop_map(|(index, length, number, on)| {
        let constant = &Timing::CONSTANTS[index];
        let value = match (constant.get)(&android_14()) {
            Value::Duration(_) => Value::Duration(length),
            Value::Number(_) => Value::Number(number),
            Value::Switch(_) => Value::Switch(on),
        };
        (constant.key, value)
    })
}

fn event() -> impl Strategy<Value = Event> {
    let mut events =
        vec![Event::UserInput, Event::Motion, Event::Sms, Event::CellBroadcast { channel: None }];
    for on in [true, false] {
        events.extend([Event::Screen, Event::Locked, Event::Charging, Event::Network].map(|event| event(on)));
        events.extend([Event::EmergencyCall, Event::PowerSaver, Event::Call].map(|event| event(on)));
        events.push(Event::Stillness { still: on });
    }
    let motion = [MotionSource::Sensor, MotionSource::Stationary, MotionSource::Missing];
    let location = [LocationSource::Off, LocationSource::Coarse, LocationSource::Precise];
    events.extend(motion.map(Event::MotionSource));
    events.extend(location.map(Event::LocationSource));
    events.extend([5.0, 500.0, f64::NAN].map(|accuracy_metres| Event::LocationFix { accuracy_metres }));
    select(events)
}

fn rule() -> impl Strategy<Value = AppRule> {
    let alarms = select(vec![AlarmClass::Deferred, AlarmClass::WhileIdle, AlarmClass::Clock]);
    let reach = select(vec![None, None, Some(minutes(1)), Some(minutes(10))]);
    (prop::bool::weighted(0.8), prop::bool::weighted(0.2), alarms, reach).prop_map(
        |(managed, allowlisted, alarms, reach)| AppRule {
            managed,
            allowlisted,
            alarms,
            reach,
            ..AppRule::PLAIN
        },
    )
}

fn action(values: Values) -> impl Strategy<Value = Action> {
    let machine = || select(vec![Machine::Deep, Machine::Light]);
    let app = || select(vec![APP, CLOCK_APP]);
    let length = || length(values);
    prop_oneof![
        24 => event().prop_map(Action::Send),
        8 => Just(Action::PutDown),
        2 => length().prop_map(Action::TrafficAgo),
        8 => machine().prop_map(Action::Step),
        3 => machine().prop_map(Action::ForceIdle),
        2 => select(vec![Action::ForceInactive, Action::ForceActive]),
        6 => Just(Action::Unforce),
        2 => (machine(), prop::bool::weighted(0.75)).prop_map(|(machine, on)| Action::SetEnabled(machine, on)),
        2 => Just(Action::SetProfile(Profile::Adaptive)),
        2 => any::<bool>().prop_map(Action::RunJob),
        3 => (app(), any::<bool>()).prop_map(|(app, is_urgent)| Action::Push(app, is_urgent)),
        2 => (app(), length()).prop_map(|(app, length)| Action::Hold(app, length)),
        1 => app().prop_map(Action::Play),
        3 => app().prop_map(Action::HangUp),
        3 => (app(), select(BUCKETS)).prop_map(|(app, bucket)| Action::SetBucket(app, bucket)),
        1 => (app(), select(USES)).prop_map(|(app, kind)| Action::Use(app, kind)),
        4 => Just(Action::Resume),
        1 => app().prop_map(Action::Page),
        1 => select(vec![Profile::Android14, Profile::Android7, Profile::Eager]).prop_map(Action::SetProfile),
        3 => prop::collection::vec(constant(values), 1..30).prop_map(Action::SetConstants),
        3 => (app(), rule()).prop_map(|(app, rule)| Action::SetRule(app, rule)),
        2 => (app(), length()).prop_map(|(app, length)| Action::Grant(app, length)),
        1 => app().prop_map(Action::Revoke),
        4 => (app(), length()).prop_map(|(app, after)| Action::AlarmIn(app, after)),
        1 => (app(), length()).prop_map(|(app, ago)| Action::AlarmAgo(app, ago)),
        1 => app().prop_map(Action::CancelAlarm),
        6 => length().prop_map(Action::Jump),
        14 => (1..12usize).prop_map(Action::FollowDeadlines),
    ]
}

/// The histories are the same in each run. If `test` panics, the shortest failing one is reported.
fn for_each_history(values: Values, test: impl Fn(&History)) {
    let config = Config {
        cases: HISTORIES,
        rng_seed: RngSeed::Fixed(0xD02E),
        failure_persistence: None,
        ..Config::default()
    };
    let histories = prop::collection::vec(action(values), 1..LONGEST_HISTORY);
    let outcome = TestRunner::new(config).run(&histories, |history| {
        test(&history);
        Ok(())
    });
    if let Err(failure) = outcome {
        panic!("{failure}");
    }
}

/// Making up histories takes far longer than replaying them, so the properties share them.
fn shared_histories(values: Values) -> &'static [History] {
    static SHARED: [OnceLock<Vec<History>>; 2] = [OnceLock::new(), OnceLock::new()];
    SHARED[values as usize].get_or_init(|| {
        let histories = RefCell::new(Vec::new());
        for_each_history(values, |history| histories.borrow_mut().push(history.clone()));
        histories.into_inner()
    })
}

/// Checks `property` after every action of every history.
pub fn always(values: Values, property: impl Fn(&Rig)) {
    let replay = |history: &History| {
        let mut rig = Rig::booted(android_14());
        rig.send(Event::MotionSource(MotionSource::Stationary));
        rig.set_rule(APP, WHILE_IDLE);
        rig.set_rule(CLOCK_APP, CLOCK);
        for action in history {
            action.clone().apply(&mut rig);
            property(&rig);
        }
    };
    if let Err(failure) = catch_unwind(AssertUnwindSafe(|| shared_histories(values).iter().for_each(replay)))
    {
        // Only the runner can shrink the history that failed.
        for_each_history(values, replay);
        resume_unwind(failure);
    }
}
