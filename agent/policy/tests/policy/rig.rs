//! A device with a virtual clock, driven as the agent drives the policy.

use std::collections::BTreeMap;
use std::time::Duration;

use dozed_common::UidRange;
use dozed_policy::{
    Activity, AlarmClass, AppId, AppKeys, AppRule, Author, Awake, BootTime, Claim, Client, Connection,
    ConnectionActions, Controller, DeepState, Entry, Event, ForceError, GrantReason, Inventory, LightState,
    LocationSource, Machine, MotionSource, Origin, Phase, Plan, Policy, Profile, PushSettings, SaverSettings,
    Scope, Settings, SleepConditions, SuspendMethod, Timing, Traffic, Verdict,
};

/// Turns a machine that spins into a failure rather than a hang.
const STEP_LIMIT: usize = 10_000;

pub const TICK: Duration = Duration::from_millis(1);
pub const APP: AppId = AppId { number: 1500 };
pub const CLOCK_APP: AppId = AppId { number: 1506 };
pub const CLOCK: AppRule = AppRule { alarms: AlarmClass::Clock, ..AppRule::PLAIN };
pub const WHILE_IDLE: AppRule = AppRule { alarms: AlarmClass::WhileIdle, ..AppRule::PLAIN };

/// A connection of [`APP`]'s, and one of a shell's.
pub const CLIENT: Client = Client { serial: 1, app: APP, pid: 71 };
pub const SHELL: Client = Client { serial: 2, app: AppId::ROOT, pid: 72 };
const JOB: Client = Client { serial: 3, ..SHELL };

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

/// The defaults, but that the power-saver profile starts quick doze.
pub fn settings(timing: Timing) -> Settings {
    Settings {
        timing,
        adaptive: false,
        observes: false,
        is_stationary: false,
        quick_doze: SaverSettings { below_percent: 0, in_power_saver: true },
        freezes: true,
        standby: true,
        alarms: Default::default(),
        push: PushSettings::default(),
        hold_limit: hours(2),
        pauses_scans: true,
        forces_platform_idle: false,
        doze_after: None,
        suspend: SuspendMethod::Auto,
        takes_over: false,
        wakes_user_sleep: false,
        max_sleep: None,
        watchdog_pauses: false,
        assumes_wakeup: false,
        wakes_for_cron: None,
    }
}

#[derive(Clone, Debug)]
pub struct Rig {
    pub policy: Policy,
    pub now: BootTime,
    keys: BTreeMap<AppId, AppKeys>,
    /// The timing has changed while the state was forced, which leaves the running timers as they are.
    pub has_older_timers: bool,
    /// What the policy sees when it looks.
    pub connections: Vec<Connection>,
    pub activity: Activity,
    pub traffic: BTreeMap<AppId, Traffic>,
    /// All that it has ordered, and when.
    pub actions: Vec<(BootTime, ConnectionActions)>,
}

impl Rig {
    pub fn booted(timing: Timing) -> Self {
        // Not zero, so that a length mistaken for an instant shows.
        let now = BootTime::after_boot(seconds(1234));
        let (keys, has_older_timers, connections, activity, traffic, actions) = Default::default();
        let app_uids = UidRange { first: 1000, gap_first: 0, gap_last: 0 };
        let scope = Scope { app_uids, vital_uids: &[], power_manager: None };
        Self {
            policy: Policy::new(scope, settings(timing), now),
            now,
            keys,
            has_older_timers,
            connections,
            activity,
            traffic,
            actions,
        }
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
        rig.send(Event::PowerSaver(state == DeepState::QuickDozeDelay));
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

    pub fn plan(&self) -> Plan {
        self.policy.plan(self.now)
    }

    /// The first that would hold on any device.
    pub fn objection(&self) -> Option<Awake> {
        self.plan()
            .sleep
            .objections
            .into_iter()
            .map(|objection| objection.reason)
            .find(|it| !it.is_standing())
    }

    /// Goes on until the device may sleep.
    pub fn time_until_sleep(&mut self) -> Duration {
        let start = self.now;
        let next = |rig: &mut Self| rig.plan().sleep.next.expect("no deadline is left");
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
        self.policy.handle(Event::Resumed, self.now);
        self.send(Event::Network(is_up_at_resume));
    }

    pub fn transfer(&mut self, app: AppId, bytes: u64) {
        let traffic = self.traffic.entry(app).or_default();
        *traffic = Traffic { bytes: traffic.bytes + bytes, last_packet: self.now };
        self.pass();
    }

    pub fn controller(&self) -> &Controller {
        self.policy.controller()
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
        self.controller().phase()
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
        self.plan().restrictions.on(app)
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
            let actions = policy.observe_connections(&self.connections, now);
            self.actions.extend((actions != ConnectionActions::default()).then_some((now, actions)));
        }
        policy.advance(now);
    }

    pub fn send(&mut self, event: Event) {
        self.change(|policy, now| policy.handle(event, now));
    }

    pub fn step(&mut self, machine: Machine) {
        self.send(Event::Step(machine));
    }

    pub fn force_idle(&mut self, machine: Machine) -> Result<(), ForceError> {
        self.change(|policy, now| policy.force_idle(machine, now))
    }

    pub fn force_inactive(&mut self) {
        self.send(Event::ForceInactive);
    }

    pub fn force_active(&mut self) {
        self.send(Event::ForceActive);
    }

    pub fn unforce(&mut self) {
        self.send(Event::Unforce);
    }

    pub fn set_enabled(&mut self, machine: Machine, enabled: bool) -> bool {
        self.change(|policy, now| policy.set_enabled(machine, enabled, now))
    }

    pub fn configure(&mut self, change: impl FnOnce(&mut Settings)) {
        let mut settings = self.policy.settings().clone();
        change(&mut settings);
        self.has_older_timers |= self.controller().forced() && settings.timing != *self.controller().timing();
        self.change(|policy, now| policy.configure(settings, now));
    }

    pub fn set_timing(&mut self, timing: Timing) {
        self.configure(|settings| settings.timing = timing);
    }

    pub fn set_profile(&mut self, profile: Profile) {
        self.configure(|it| (it.timing, it.adaptive) = (profile.timing(), profile == Profile::Adaptive));
    }

    pub fn set_conditions(&mut self, change: impl FnOnce(&mut SleepConditions)) {
        let mut conditions = self.policy.sleep_conditions().clone();
        change(&mut conditions);
        self.policy.set_sleep_conditions(conditions);
    }

    pub fn set_rule(&mut self, app: AppId, rule: AppRule) {
        self.keys.insert(app, rule.into());
        let entry = |(&app, &keys)| Entry { app, keys, author: Author::Operator, origin: Origin::default() };
        let inventory = Inventory { entries: self.keys.iter().map(entry).collect(), ..Inventory::default() };
        self.change(|policy, _| policy.set_inventory(inventory));
    }

    /// Starts or ends a job that waits as a managed app's would.
    pub fn run_job(&mut self, runs: bool) {
        self.change(|policy, now| match runs {
            true => policy.claim(JOB, Claim::Job { defer: true }, now),
            false => policy.hang_up(JOB.serial, now),
        });
    }

    pub fn grant(&mut self, app: AppId, length: Duration) {
        self.change(|policy, now| policy.grant(app, length, GrantReason::Shell, now));
    }

    /// Returns when the alarm is due.
    pub fn set_alarm(&mut self, app: AppId, after: Duration) -> BootTime {
        let due = self.now + after;
        self.change(|policy, now| policy.observe_alarms([(app, Some(due))], now));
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
