//! A device with a virtual clock, driven as the agent drives the policy.

use std::collections::BTreeMap;
use std::time::Duration;

use dozed_policy::{
    Activity, AlarmClass, AppId, AppRule, Awake, BootTime, Connection, Controller, DeepState, Event,
    ForceError, LightState, LocationSource, Machine, MotionSource, Orders, Phase, Policy, Profile, Timing,
    Traffic, Verdict,
};

/// Turns a machine that spins into a failure rather than a hang.
const STEP_LIMIT: usize = 10_000;

pub const TICK: Duration = Duration::from_millis(1);
pub const APP: AppId = AppId { number: 1500 };
pub const CLOCK_APP: AppId = AppId { number: 1506 };
pub const CLOCK: AppRule = AppRule { alarms: AlarmClass::Clock, ..AppRule::PLAIN };
pub const WHILE_IDLE: AppRule = AppRule { alarms: AlarmClass::WhileIdle, ..AppRule::PLAIN };

pub const BOTH_ACTIVE: (DeepState, LightState) = (DeepState::Active, LightState::Active);
pub const BOTH_INACTIVE: (DeepState, LightState) = (DeepState::Inactive, LightState::Inactive);
pub const DEEP_IDLE: (DeepState, LightState) = (DeepState::Idle, LightState::Override);

/// Every state after ACTIVE.
pub const RESTING_DEEP_STATES: [DeepState; 7] = [
    DeepState::Inactive,
    DeepState::IdlePending,
    DeepState::Sensing,
    DeepState::Locating,
    DeepState::Idle,
    DeepState::IdleMaintenance,
    DeepState::QuickDozeDelay,
];

/// Every state in which the light machine has a timer on Android 14.
pub const RESTING_LIGHT_STATES: [LightState; 4] =
    [LightState::Inactive, LightState::Idle, LightState::WaitingForNetwork, LightState::IdleMaintenance];

pub const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub const fn minutes(count: u64) -> Duration {
    seconds(60 * count)
}

pub const fn hours(count: u64) -> Duration {
    minutes(60 * count)
}

pub fn android_14() -> Timing {
    Profile::Android14.timing()
}

#[derive(Clone, Debug)]
pub struct Rig {
    pub policy: Policy,
    pub now: BootTime,
    /// What the policy sees when it looks.
    pub connections: Vec<Connection>,
    pub activity: Activity,
    pub traffic: BTreeMap<AppId, Traffic>,
    /// All that it has ordered, and when.
    pub orders: Vec<(BootTime, Orders)>,
}

impl Rig {
    pub fn booted(timing: Timing) -> Self {
        // Not zero, so that a length mistaken for an instant shows.
        let now = BootTime::after_boot(seconds(1234));
        let (connections, activity, traffic, orders) = Default::default();
        Self { policy: Policy::new(timing), now, connections, activity, traffic, orders }
    }

    /// On battery with the screen on, with a motion sensor and a satellite receiver.
    pub fn in_use(timing: Timing) -> Self {
        let mut rig = Self::booted(timing);
        rig.send(Event::MotionSource(MotionSource::Sensor));
        rig.send(Event::LocationSource(LocationSource::Precise));
        rig.send(Event::Charging(false));
        rig
    }

    /// The screen has just gone off.
    pub fn resting(timing: Timing, motion: MotionSource) -> Self {
        let mut rig = Self::in_use(timing);
        rig.send(Event::MotionSource(motion));
        rig.send(Event::Screen(false));
        rig
    }

    /// The deep machine has just entered `state`.
    pub fn in_deep(state: DeepState) -> Self {
        Self::in_deep_with(android_14(), state)
    }

    pub fn in_deep_with(timing: Timing, state: DeepState) -> Self {
        let mut rig = Self::in_use(timing);
        rig.send(Event::QuickDoze(state == DeepState::QuickDozeDelay));
        rig.send(Event::Screen(state == DeepState::Active));
        rig.repeat_until(|rig| rig.deep() == state, |rig| rig.step(Machine::Deep));
        rig
    }

    /// The light machine has just entered `state`. With no sensor, the deep one stays out of its way.
    pub fn in_light(state: LightState) -> Self {
        Self::in_light_with(android_14(), state)
    }

    pub fn in_light_with(timing: Timing, state: LightState) -> Self {
        let mut rig = Self::resting(timing, MotionSource::Missing);
        rig.send(Event::Network(state != LightState::WaitingForNetwork));
        rig.run_until(|rig| rig.light() == state);
        rig
    }

    pub fn in_phase(phase: Phase) -> Self {
        match phase {
            Phase::Normal => Self::in_light(LightState::Inactive),
            Phase::LightIdle => Self::in_light(LightState::Idle),
            Phase::LightWindow => Self::in_light(LightState::IdleMaintenance),
            Phase::DeepIdle => Self::in_deep(DeepState::Idle),
            Phase::DeepWindow => Self::in_deep(DeepState::IdleMaintenance),
        }
    }

    /// Light idle has just begun, on a device with no motion sensor.
    pub fn idle_under(profile: Profile) -> Self {
        let mut rig = Self::resting(profile.timing(), MotionSource::Missing);
        rig.set_profile(profile);
        rig.run_until(|rig| rig.phase() == Phase::LightIdle);
        rig
    }

    pub fn objection(&self) -> Option<Awake> {
        self.policy.objection_to_sleep(self.now)
    }

    /// Goes on until the device may sleep.
    pub fn time_until_sleep(&mut self) -> Duration {
        let start = self.now;
        let next = |rig: &mut Self| rig.policy.plan_sleep(rig.now).next.expect("no deadline is left");
        self.repeat_until(
            |rig| rig.objection().is_none(),
            |rig| {
                let next = next(rig);
                rig.jump_to(next);
            },
        );
        self.now.since(start)
    }

    /// Sleeps as soon as it may, until the agent's timer.
    pub fn sleep(&mut self) {
        self.sleep_with_link(true);
    }

    pub fn sleep_with_link(&mut self, is_up_at_resume: bool) {
        self.time_until_sleep();
        self.now = self.policy.deadlines().wake.expect("nothing wakes the device");
        self.policy.resumed(self.now);
        self.send(Event::Network(is_up_at_resume));
    }

    pub fn transfer(&mut self, app: AppId, bytes: u64) {
        let traffic = self.traffic.entry(app).or_default();
        *traffic = Traffic { bytes: traffic.bytes + bytes, last_packet: self.now };
        self.pass();
    }

    pub fn controller(&self) -> &Controller {
        &self.policy.controller
    }

    pub fn deep(&self) -> DeepState {
        self.controller().deep()
    }

    pub fn light(&self) -> LightState {
        self.controller().light()
    }

    pub fn states(&self) -> (DeepState, LightState) {
        (self.deep(), self.light())
    }

    pub fn phase(&self) -> Phase {
        self.policy.restrictions().phase
    }

    /// The time left on a machine's timer.
    pub fn timer(&self, machine: Machine) -> Option<Duration> {
        self.controller().next_step(machine).map(|due| due.since(self.now))
    }

    pub fn deep_and_timer(&self) -> (DeepState, Option<Duration>) {
        (self.deep(), self.timer(Machine::Deep))
    }

    pub fn light_and_timer(&self) -> (LightState, Option<Duration>) {
        (self.light(), self.timer(Machine::Light))
    }

    pub fn verdict(&self, app: AppId) -> Verdict {
        self.policy.restrictions().on(app)
    }

    pub fn holds_alarm(&self, app: AppId, due: BootTime) -> bool {
        self.verdict(app).alarms.is_some_and(|hold| hold.holds(due))
    }

    /// Makes a change and then advances, as the agent does.
    pub fn change<T>(&mut self, change: impl FnOnce(&mut Policy, BootTime) -> T) -> T {
        let result = change(&mut self.policy, self.now);
        self.pass();
        result
    }

    /// Advances, and shows the policy what it asks to see.
    pub fn pass(&mut self) {
        let (policy, now) = (&mut self.policy, self.now);
        policy.observe_traffic(&self.traffic, now);
        policy.advance(now);
        if policy.wants_activity(now) {
            policy.observe_activity(&self.activity, now);
        }
        if policy.wants_connections(now) {
            let orders = policy.observe_connections(&self.connections, now);
            self.orders.extend((orders != Orders::default()).then_some((now, orders)));
        }
        policy.advance(now);
    }

    pub fn send(&mut self, event: Event) {
        self.change(|policy, now| policy.controller.handle(event, now));
    }

    pub fn step(&mut self, machine: Machine) {
        self.change(|policy, now| policy.controller.step(machine, now));
    }

    pub fn force_idle(&mut self, machine: Machine) -> Result<(), ForceError> {
        self.change(|policy, now| policy.controller.force_idle(machine, now))
    }

    pub fn force_inactive(&mut self) {
        self.change(|policy, now| policy.controller.force_inactive(now));
    }

    pub fn force_active(&mut self) {
        self.change(|policy, _| policy.controller.force_active());
    }

    pub fn unforce(&mut self) {
        self.change(|policy, _| policy.controller.unforce());
    }

    pub fn set_enabled(&mut self, machine: Machine, enabled: bool) -> bool {
        self.change(|policy, now| policy.controller.set_enabled(machine, enabled, now))
    }

    pub fn set_timing(&mut self, timing: Timing) {
        self.change(|policy, now| policy.controller.set_timing(timing, now));
    }

    pub fn set_profile(&mut self, profile: Profile) {
        self.policy.adaptive = profile == Profile::Adaptive;
        self.set_timing(profile.timing());
    }

    pub fn set_rule(&mut self, app: AppId, rule: AppRule) {
        let mut apps = self.policy.apps().clone();
        apps.insert(app, rule);
        self.change(|policy, _| policy.set_apps(apps));
    }

    pub fn grant(&mut self, app: AppId, length: Duration) {
        self.change(|policy, now| policy.grant(app, length, "shell", now));
    }

    /// Returns when the alarm is due.
    pub fn set_alarm(&mut self, app: AppId, after: Duration) -> BootTime {
        let due = self.now + after;
        self.change(|policy, _| policy.set_next_alarm(app, Some(due)));
        due
    }

    pub fn set_alarm_clock(&mut self, after: Duration) -> BootTime {
        self.set_rule(CLOCK_APP, CLOCK);
        self.set_alarm(CLOCK_APP, after)
    }

    /// Skips any deadlines on the way.
    pub fn jump_to(&mut self, moment: BootTime) {
        self.now = self.now.max(moment);
        self.pass();
    }

    /// Meets every deadline on the way, as on a device that stays awake.
    pub fn run_to(&mut self, end: BootTime) {
        self.run_until(|rig| rig.policy.deadlines().next.is_none_or(|next| next > end));
        self.jump_to(end);
    }

    pub fn run_for(&mut self, length: Duration) {
        self.run_to(self.now + length);
    }

    /// Goes from deadline to deadline, and returns the time that took.
    pub fn run_until(&mut self, done: impl Fn(&Self) -> bool) -> Duration {
        let start = self.now;
        self.repeat_until(done, |rig| rig.jump_to(rig.policy.deadlines().next.expect("no deadline is left")));
        self.now.since(start)
    }

    /// Runs through the next `N` spells of `phase`, and returns how long each lasted.
    pub fn lengths_of<const N: usize>(&mut self, phase: Phase) -> [Duration; N] {
        std::array::from_fn(|_| {
            self.run_until(|rig| rig.phase() == phase);
            self.run_until(|rig| rig.phase() != phase)
        })
    }

    fn repeat_until(&mut self, done: impl Fn(&Self) -> bool, act: impl Fn(&mut Self)) {
        for _ in 0..STEP_LIMIT {
            if done(self) {
                return;
            }
            act(self);
        }
        panic!("not there after {STEP_LIMIT} steps: {self:#?}");
    }
}
